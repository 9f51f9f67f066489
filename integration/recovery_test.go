package integration

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
)

// makeNetwork has the real server write nb.db: a snapshot, and then transactions of all kinds.
func (e *env) makeNetwork() {
	e.sh(`ovsdb-tool create nb.db "$1"`, schemaFile("ovn-nb"))
	defer e.serve("db", "nb.db").kill()
	e.sh(`nb() { ovn-nbctl --db=unix:db.sock "$@"; }
		for s in $(seq 12); do
			nb ls-add s$s $(for p in $(seq 6); do echo -- lsp-add s$s p$s-$p -- lsp-set-addresses p$s-$p dynamic; done) -- acl-add s$s to-lport $s ip4 allow
			nb pg-add g$s p$s-1 p$s-2 -- create Address_Set name=a$s addresses=192.0.2.$s > /dev/null
			[ $s != 8 ] || ovs-appctl -t "$PWD/db.ctl" ovsdb-server/compact
		done
		for s in 2 10; do nb lsp-del p$s-1; nb lsp-add s$s late$s; nb set Logical_Switch_Port p$s-3 external_ids:k=v; nb ls-del s$((s + 1)); done`)
}

// harms take a log and a place in it after the schema.
var harms = map[string]func(r *rand.Rand, log string, at int) string{
	"a wrong byte": func(r *rand.Rand, log string, at int) string {
		return log[:at] + pick(r, strings.Split("\"{}[],:7x\x00\xff\n", "")) + log[at+1:]
	},
	"a block of zeros": func(r *rand.Rand, log string, at int) string {
		size := min(pick(r, []int{16, 512, 4096}), len(log)-at)
		return log[:at] + strings.Repeat("\x00", size) + log[at+size:]
	},
	"a missing stretch": func(r *rand.Rand, log string, at int) string { return log[:at] + log[min(at+1+r.IntN(900), len(log)):] },
	"stray text":        func(_ *rand.Rand, log string, at int) string { return log[:at] + "kernel: link is down\n" + log[at:] },
	"a torn end":        func(_ *rand.Rand, log string, at int) string { return log[:at] },
	"a lost start":      func(_ *rand.Rand, log string, at int) string { return log[at:] },
}

// rowText matches a row whose strings have no braces, which is most.
var rowText = regexp.MustCompile(`"([0-9a-f-]{36})":\{[^{}]*\}`)

func rowsOf(state ovsState) map[string]bool {
	rows := map[string]bool{}
	for path := range state {
		rows[strings.Split(path, "/")[1]] = true
	}
	return rows
}

// ROWFS_HARMS is the number of damaged copies of each log; make soak raises it.
func TestRepairAccountsForEveryLegibleRow(t *testing.T) {
	t.Run("a network", func(t *testing.T) {
		e := newEnv(t)
		e.makeNetwork()
		e.harmAndRepair("nb.db", e.setting("ROWFS_HARMS", 36))
	})
	eachSample(t, func(e *env, _ string) { e.harmAndRepair("sample", e.setting("ROWFS_HARMS", 6)) }, "ovsdb/vswitch-[78].[12]*.db", "ovsdb/ovnsb*.db")
}

func (e *env) harmAndRepair(file string, times int) {
	r, log, start := e.random(), e.read(file), len(e.records(file)[0])
	schema, original := e.schemaOf(file), rowsOf(e.toolState(file))
	kinds := []string{"a wrong byte", "a block of zeros", "a missing stretch", "stray text", "a torn end", "a lost start"}
	for n := 0; n < times && len(log) > start; n++ {
		kind, at, rehash := kinds[n%len(kinds)], start+r.IntN(max(len(log)-start-400, 1)), pick(r, []string{"false", "true"})
		damaged := harms[kind](r, log, at)
		e.sub(fmt.Sprintf("%s at %d", kind, at), func(e *env) {
			e.write("damaged.db", damaged)
			said := e.sh(`rm -f repaired.db; rowfs repair damaged.db --schema "$1" --rehash=$2 -o repaired.db`, file, rehash)
			e.has("damaged.db", damaged)
			server := e.serve("db", "repaired.db")
			served := e.serverState("db", schema)
			server.kill()
			e.sh(`rowfs check repaired.db; rowfs mount -r repaired.db m`)
			equal(e, "what the server loads", served, e.treeState("m"))
			e.unmount()
			kept := rowsOf(served)
			for _, row := range rowText.FindAllStringSubmatch(log, -1) {
				isNamed := regexp.MustCompile(`(?m)^dropped: .*row ` + row[1] + `( \(.*\))?(:|, field .*the row is dropped)`)
				if original[row[1]] && strings.Contains(damaged, row[0]) && !kept[row[1]] && !isNamed.MatchString(said) {
					e.Fatalf("%s is lost in silence:\n%s", row[0], said)
				}
			}
		})
	}
}

func TestOneBadValueCostsOneValue(t *testing.T) {
	e := newEnv(t)
	e.makeNetwork()
	want := e.toolState("nb.db")
	e.sh(`rowfs compact nb.db; sed -i 's/"priority":7\b/"priority":70000/' nb.db`)
	e.fails(`rowfs check nb.db`, "0 record(s) follow the damage", fmt.Sprintf("rows lost: %d\n", len(rowsOf(want))))
	e.contains(e.sh(`rowfs repair --rehash nb.db`), "field priority: range: 70000", "1 dropped value(s); 0 row(s) lost")
	for path, value := range want {
		if strings.HasSuffix(path, "/priority") && value[0] == "7" {
			want[path] = []string{"0"}
		}
	}
	equal(e, "the state", e.toolState("nb.db"), want)
}

func TestLosingMostRowsTakesForce(t *testing.T) {
	e := newEnv(t)
	e.makeNetwork()
	e.sh(`rowfs compact nb.db; truncate -s $(($(head -n 3 nb.db | wc -c) + 3000)) nb.db; cp nb.db before`)
	e.fails(`rowfs repair nb.db`, "most of the file's rows would be lost", "--force")
	e.sh(`rowfs repair nb.db -o - > piped.db; cmp nb.db before; test ! -e nb.db.before-repair`)
	e.sh(`rowfs repair nb.db --force; cmp nb.db piped.db; cmp nb.db.before-repair before`)
	equal(e, "rows are kept", len(e.toolState("nb.db")) > 0, true)
}

func TestALogWithABadStart(t *testing.T) {
	e := newEnv(t)
	e.makeNetwork()
	e.sh(`{ echo Defaulted container nbdb; cat nb.db; } > stray.db; tail -c 9000 nb.db > end.db; tail -n 8 nb.db > records.db`)
	e.fails(`rowfs mount stray.db m`, "come before this OVSDB log", "rowfs repair")
	e.sh(`rowfs repair stray.db; cmp stray.db nb.db`)
	for _, file := range []string{"end.db", "records.db"} {
		e.fails(`rowfs check `+file, "start is cut off", "--schema")
		e.fails(`rowfs repair `+file, "--schema")
	}
	e.sh(`rowfs repair end.db --schema "$1" -o repaired.db; rowfs mount repaired.db m`, schemaFile("ovn-nb"))
	e.has("m/Logical_Switch_Port/p12-6/addresses", "dynamic\n")
}

func TestCompactWritesAPastState(t *testing.T) {
	e := newEnv(t)
	e.sh(`ovsdb-tool create x.db "$1"`, shapesSchema)
	e.write("past.db", e.read("x.db")+itemRecord(1)+itemRecord(2))
	e.write("x.db", e.read("past.db")+logRecord(`{"Item":{"`+itemID(1)+`":null},"_date":1800000000000}`))
	e.sh(`rowfs compact x.db --at 2 -o number.db; rowfs compact x.db --at 2025-01-01 -o - > time.db`)
	equal(e, "by number", e.toolState("number.db"), e.toolState("past.db"))
	equal(e, "by time", e.toolState("time.db"), e.toolState("past.db"))
	e.fails(`rowfs compact x.db --at 2`, "-o OUT")
	e.fails(`rowfs compact x.db --at 4 -o none.db`, "from 0 to 3")
	e.fails(`rowfs compact x.db --at 2001-01-01 -o none.db`, "starts after")
}

func TestAnUpgrade(t *testing.T) {
	e := newEnv(t)
	e.makeNetwork()
	e.sh(`jq 'del(.cksum, .tables.Port_Group) | .version = "99.0.0" | .tables.Logical_Switch.indexes = [["name"]]
		| .tables.ACL.columns.priority.type.key.maxInteger = 9' "$1" > new.ovsschema`, schemaFile("ovn-nb"))
	e.mount("nb.db")
	e.sh(`echo s1 | tee m/Logical_Switch/s2/name m/Logical_Switch/s4/name; rowfs unmount m; cp nb.db before`)
	said := e.fails(`rowfs check nb.db --schema new.ovsschema`, "range: 10 is", "range: 12 is", `has "s1" already`, "its 12 row(s) go", "4 problem(s)")
	e.fails(`rowfs compact nb.db --schema new.ovsschema`, "4 problem(s) block", "range: 10 is")
	e.sh(`cmp nb.db before; rowfs mount nb.db m; sed -i 's/^1[02]$/9/' m/ACL/*/priority`)
	for _, match := range regexp.MustCompile(`row (\S+) \(s1\), field name`).FindAllStringSubmatch(said, -1) {
		e.write("m/Logical_Switch/"+match[1]+"/name", match[1]+"\n")
	}
	e.unmount()
	e.sh(`rowfs check nb.db --schema new.ovsschema; ovsdb-tool compact nb.db theirs.db; ovsdb-tool convert theirs.db new.ovsschema; rowfs compact nb.db --schema new.ovsschema`)
	equal(e, "the converted state", e.toolState("nb.db"), e.toolState("theirs.db"))
	e.fails(`rowfs check nb.db --schema `+shapesSchema, "for the database Shapes")
}

func TestADiffThatOldReadersRefuseIsANote(t *testing.T) {
	e := newEnv(t)
	pair := func(items string) string {
		return logRecord(`{"Item":{"` + itemID(1) + `":{"pair":["set",[` + items + `]]}},"_is_diff":true}`)
	}
	e.write("x.db", e.sh(`ovsdb-tool create x.db "$1"; cat x.db`, shapesSchema)+pair("1,2")+pair("1,2,3,4"))
	e.contains(e.sh(`rowfs check x.db`), "note: record 2", "before 3.1.3", "rowfs compact")
	e.prints(`rowfs compact x.db; rowfs check x.db | grep -c note || true`, "0\n")
	equal(e, "the set", e.toolState("x.db")["Item/"+itemID(1)+"/pair"], []string{"3", "4"})
}
