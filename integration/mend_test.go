package integration

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

const editSchema = `edit() { jq "$1" m/.rowfs/schema.json > edited; cp edited m/.rowfs/schema.json; }; `

func classFilter(name string) string { return `(.schema.classes[] | select(.name == "` + name + `"))` }

func propertyFilter(class, name string) string {
	return `(` + classFilter(class) + `.properties[] | select(.name == "` + name + `"))`
}

func TestEditingTheSchemaMendsAnExport(t *testing.T) {
	e := newEnv(t)
	e.makeExport(orientVersions[0])
	want := e.imported(orientVersions[0], "export.json.gz")
	e.write("bad.json", e.altered(e.sh(`zcat export.json.gz`), slices.Concat(
		alterations["an index type now dropped"].swaps, alterations["a missing superclass"].swaps, alterations["a limit that is no number"].swaps)...))
	e.sh(`cp bad.json before`)
	e.fails(`rowfs check bad.json`, "3 problem")
	e.mount("bad.json")
	e.commits(1, editSchema+`edit 'del(.indexes[] | select(.type == "FULLTEXT_HASH_INDEX"))'`)
	e.commits(1, vim+`-c '/"Nobody"/s//"V"/' -c wq m/.rowfs/schema.json`)
	e.commits(1, editSchema+`edit "$1"`, `del(`+classFilter("Thing")+`."super-classes")`)
	e.commits(1, `sed -i 's/"old"/"99"/' m/.rowfs/schema.json`)
	e.refuses(`echo 100 > m/Person/16:0/age`, einval, "maximum of 99")
	e.contains(e.sh(`rowfs log -p m | tr -s ' '`), "wrote .rowfs/schema.json", `- "max": "old"`, `+ "max": "99"`)
	e.prints(`grep -c FULLTEXT_HASH m/.rowfs/at/[01]/.rowfs/schema.json || true`, "m/.rowfs/at/0/.rowfs/schema.json:1\nm/.rowfs/at/1/.rowfs/schema.json:0\n")
	e.unmount()
	e.sh(`rowfs check bad.json; rest() { sed 's/"schema":.*"records"://; s/"brokenRids".*//' $1; }; cmp <(rest before) <(rest bad.json)`)
	equal(e, "the import", e.imported(orientVersions[0], "bad.json"), want)
}

func TestASchemaIsCheckedAgainstTheRecords(t *testing.T) {
	e := newEnv(t)
	e.mountExport()
	age := propertyFilter("Person", "age")
	for _, c := range []struct{ filter, errno, explanation string }{
		{age + `.max = "30"`, einval, "(Ada);maximum of 30"},
		{age + `.mandatory = true`, einval, "(Bob);mandatory"},
		{age + `.type = "LINK"`, einval, "age"},
		{`del(` + age + `)`, einval, "strict"},
		{`del(` + classFilter("Thing") + `)`, ebusy, "2 record(s)"},
		{`del(` + classFilter("Named") + `)`, einval, "superclass Named"},
		{classFilter("Thing") + `.abstract = true`, einval, "abstract"},
		{`(.indexes[] | select(.name == "Person.mail")).definition.stream.field = "state"`, eexist, "unique index"},
		{`.indexes[0].type = "FULLTEXT_HASH_INDEX"`, einval, "OrientDB 3 does not have"},
		{`.info.name = "other"`, eperm, "info"},
	} {
		e.sub(c.filter, func(e *env) {
			e.refuses(editSchema+`edit '`+c.filter+`'`, c.errno, strings.Split(c.explanation, ";")...)
		})
	}
	e.refuses(`head -n 40 m/.rowfs/schema.json > half; cp half m/.rowfs/schema.json`, einval, "syntax")
	e.commits(0, `jq -S . m/.rowfs/schema.json > sorted; cp sorted m/.rowfs/schema.json`)
	e.unmount()
}

func TestASchemaEditIsARecordOfTheJournal(t *testing.T) {
	e := newEnv(t)
	e.mountExport("--keep-journal")
	before := e.imported(orientVersions[0], "export.json.gz")
	e.sh(`cp m/.rowfs/schema.json original; mkdir follower; rowfs mount --read-only export.json.gz follower`)
	e.commits(4, editSchema+`echo 7 > m/Thing/box/count; edit "$1"; edit "$2"; echo 160 > m/Person/Ada/age`,
		`del(`+classFilter("Near")+`)`, `del(`+propertyFilter("Person", "age")+`.max)`)
	equal(e, "the dropped class is there", e.exists("m/Near"), false)
	e.shows("follower/Person/Ada/age", "160\n")
	e.sh(`rowfs unmount follower`)
	e.unmount()
	e.mount("export.json.gz", "--keep-journal")
	e.fails(`rowfs revert m 3`, "maximum of 150")
	e.commits(4, `for n in 4 2 3 1; do rowfs revert m $n; done`)
	e.sh(`diff <(jq -S '.schema.classes |= sort_by(.name)' original) <(jq -S '.schema.classes |= sort_by(.name)' m/.rowfs/schema.json); test -d m/Near`)
	e.unmount()
	e.sh(`rowfs compact export.json.gz; rowfs check export.json.gz`)
	equal(e, "the import", e.imported(orientVersions[0], "export.json.gz"), before)
}

func TestATransactionSpansASchemaEdit(t *testing.T) {
	e := newEnv(t)
	e.mountExport()
	e.sh(`jq "$1" m/.rowfs/schema.json > edited`, propertyFilter("Person", "age")+`.max = "50"`)
	e.fails(`rowfs txn m -- sh -c 'echo 60 > Person/Ada/age; cp "$0"/edited "$0"/m/.rowfs/schema.json' "$PWD"`, "maximum of 50")
	e.has("m/Person/Ada/age", "36\n")
	e.commits(1, `rowfs txn m -- sh -c 'echo 40 > Person/Ada/age'`)
	e.unmount()
}

func TestRepairDropsMalformedRecords(t *testing.T) {
	e := newEnv(t)
	e.makeExport(orientVersions[0])
	clean, want := e.sh(`zcat export.json.gz`), e.imported(orientVersions[0], "export.json.gz")
	const nested = `"inner":{"@type":"b","@rid":"#30:7","value":"AAEC"}`
	e.write("bad.json", e.altered(clean, `"name":"crate"`, `"name":"crate" oops,`+nested, `"name":"Ada"`, `"name":"Ada`))
	e.sh(`gzip -k bad.json`)
	for _, file := range []string{"bad.json", "bad.json.gz"} {
		e.mount(file)
		equal(e, "blobs", e.list("m/@files"), []string{"30:0"})
		e.unmount()
		e.sh(`cp "$1" before; rowfs repair --dry-run "$1"; cmp "$1" before`, file)
		e.contains(e.sh(`rowfs repair "$1"`, file), "#16:0", "#21:0", "(Bob), field boss: dangling link", file+".dropped")
		e.contains(e.read(file+".dropped"), `"name":"crate" oops,`+nested, `"name":"Ada,`)
		e.mount(file)
		e.commits(1, `rm m/Manager/Bob/boss; rowfs txn m -- true`)
		e.unmount()
		e.sh(`rowfs check "$1"`, file)
		changes := strings.Join(difference(want, e.imported(orientVersions[0], file)), "\n")
		e.contains(changes, "-Person(", "-Thing(count=Long:6", "+Manager(code=")
		equal(e, "changed records", strings.Count(changes, "\n")+1, 4)
	}
}

func (e *env) normalizes(version, file string) {
	e.Helper()
	e.sh(`rowfs compact --normalize "$1" -o strict.json`, file)
	equal(e, "it is JSON", json.Valid([]byte(e.sh(`zcat -f strict.json`))), true)
	e.prints(`zcat -f strict.json | jq -c --stream 'select(length == 2)[0]' | sort | uniq -d`, "") // repeated keys
	equal(e, "the import", difference(e.imported(version, file), e.imported(version, "strict.json")), nil)
}

func TestNormalizeWritesStrictJSON(t *testing.T) {
	for _, version := range orientVersions {
		t.Run(version, func(t *testing.T) {
			e := newEnv(t)
			e.makeExport(version)
			e.normalizes(version, "export.json.gz")
		})
	}
	for name, version := range map[string]string{"types-2.2.37": "2.2.37", "types-3.2.34": "3.2.27", "types-3.1.20": "3.2.27"} {
		eachSample(t, func(e *env, _ string) {
			e.sh(`mv sample sample.gz`)
			e.normalizes(version, "sample.gz")
		}, "orientdb-types/"+name+".json.gz")
	}
}

func TestNormalizeRestoresTheImportersOrder(t *testing.T) {
	e := newEnv(t)
	e.makeExport(orientVersions[0])
	e.sh(`rowfs compact --normalize export.json.gz -o strict.json; zcat -f strict.json | jq -S . > sorted.json`)
	e.fails(`rowfs check sorted.json`, "out of order")
	e.sh(`rowfs compact --normalize sorted.json; rowfs check sorted.json`)
	equal(e, "the import", e.imported(orientVersions[0], "sorted.json"), e.imported(orientVersions[0], "export.json.gz"))

	e.write("nan.json", e.altered(e.sh(`zcat export.json.gz`), inBox(`"ratio":NaN`)...))
	e.fails(`cp nan.json before; rowfs compact --normalize nan.json`, "(box)", "ratio", "NaN")
	e.sh(`cmp nan.json before`)
}
