package integration

import (
	"slices"
	"strings"
	"testing"
)

// alteration changes the judge's export, as an editor or another version of OrientDB might have.
type alteration struct {
	// swaps has each old text and then its new one.
	swaps []string
	// says is what check must print. It must fail too, unless the export still imports whole.
	says string
	// imports means that OrientDB takes all of it. has is then part of what it holds, or else of what it
	// would hold if nothing were lost.
	imports bool
	has     string
}

func fatal(says string, swaps ...string) alteration { return alteration{swaps: swaps, says: says} }

func valid(swaps ...string) alteration { return alteration{swaps: swaps, imports: true} }

func (a alteration) holding(text string) alteration { a.has = text; return a }

func (a alteration) noting(text string) alteration { a.says = text; return a }

const (
	lastRecord    = `{"@type":"b","@rid":"#30:0"`
	boxCount      = `"count":5`
	thingClusters = `"cluster-ids":[20,21],`
	nameIndex     = `{"name":"Person.name","type":"UNIQUE","algorithm":"CELL_BTREE"`
	ageLimits     = `"type":"INTEGER","min":"0","max":"150"`
)

// withRecord adds a record, given the members after its RID.
func withRecord(rid, members string) []string {
	return []string{lastRecord, `{"@type":"d","@rid":"` + rid + `","@version":1,` + members + `},` + lastRecord}
}

func withFunction(name string) []string {
	return withRecord("#7:0", `"@class":"OFunction","name":"`+name+`","code":"return 1","language":"javascript"`)
}

func withEvent(rule string) []string {
	return append(withFunction("tick"), withRecord("#9:0", `"@class":"OSchedule","name":"event","rule":"`+rule+`","function":"#7:0"`)...)
}

func withSequence(members string) []string {
	return withRecord("#8:0", `"@class":"OSequence","name":"ids","start":0,"incr":1,`+members)
}

func inBox(members string) []string { return []string{boxCount, boxCount + "," + members} }

func mails(first, second string) []string {
	return []string{"ada@example.org", first, "bob@example.org", second}
}

var alterations = map[string]alteration{
	"a function":                 valid(withFunction("add_2")...).holding("OFunction add_2"),
	"a function's odd name":      fatal("function's name", withFunction("add two")...).holding("OFunction add two"),
	"a sequence":                 valid(withSequence(`"type":"ORDERED","value":5`)...).holding("OSequence ids"),
	"a sequence's odd type":      fatal("ORDERED or CACHED", withSequence(`"type":"RANDOM","value":5`)...).holding("OSequence ids"),
	"a cached sequence, unset":   fatal("needs a value", withSequence(`"type":"CACHED"`)...).holding("OSequence ids"),
	"an event":                   valid(withEvent("0 0 1 1 1 ?")...).holding("OSchedule event"),
	"an event's odd rule":        fatal("cron", withEvent("often")...).holding("OSchedule event"),
	"a plain password":           valid(withRecord("#6:9", `"@class":"OUser","name":"eve","password":"pw","status":"ACTIVE"`)...).holding("OUser eve").noting("plain text"),
	"a user without a password":  fatal("password", withRecord("#6:9", `"@class":"OUser","name":"eve","status":"ACTIVE"`)...).holding("OUser eve"),
	"keys with a final sigma":    fatal("unique index Person.mail", mails("ΟΔΟΣ", "οδος")...),
	"keys with a dotted I":       fatal("unique index Person.mail", mails("İ", "i\u0307")...),
	"keys that Java tells apart": valid(mails("İ", "i")...),
	"a contradicted letter":      fatal("@fieldTypes", inBox(`"doc":{"@type":"d","n":"five","@fieldTypes":"n=l"}`)...).holding("five"),
	"a letter that fits":         valid(inBox(`"doc":{"@type":"d","n":5,"@fieldTypes":"n=l"}`)...).holding("n=Long:5"),
	"a map key @type":            fatal("@type", `"name":"all"`, `"name":"all","aembeddedmap":{"k":1,"@type":"x"}`).holding("@type=String:x"),
	"a map key @version":         valid(`"name":"all"`, `"name":"all","aembeddedmap":{"k":1,"@version":2}`).holding("@version=Integer:2"),
	"a classless record linked":  valid(append(withRecord("#16:7", `"name":"plain"`), `"boss":"#16:0"`, `"boss":"#16:7"`)...).holding("boss=->plain"),
	"a link under OIdentity":     valid(`"linked-class":"Person"`, `"linked-class":"OIdentity"`, `"boss":"#16:0"`, `"boss":"#20:0"`).holding("boss=->box"),
	"Java's character classes":   valid(`[A-Za-z]\\w*`, `\\p{javaUpperCase}[a-z&&[^x]]*+`),

	"a missing superclass":       fatal("superclass Nobody", thingClusters, thingClusters+`"super-classes":["Nobody"],`),
	"a short name":               valid(thingClusters, thingClusters+`"short-name":"T",`),
	"a short name that clashes":  fatal("short name", thingClusters, thingClusters+`"short-name":"city",`),
	"a class's name not first":   fatal("name", `{"name":"Thing","default-cluster-id":20,`, `{"default-cluster-id":20,"name":"Thing",`),
	"a property's type first":    fatal("name", `"name":"age","type":"INTEGER"`, `"type":"INTEGER","name":"age"`),
	"a cluster's id first":       fatal("name", `"name":"thing","id":20`, `"id":20,"name":"thing"`),
	"an unknown type":            fatal("not a type", ageLimits, `"type":"NUMBER"`),
	"a limit that is no number":  fatal("is no max", ageLimits, `"type":"INTEGER","max":"old"`),
	"a linked class on a number": fatal("linked class", ageLimits, ageLimits+`,"linked-class":"Thing"`),
	"a shared cluster":           fatal("belongs to", `"cluster-ids":[20,21]`, `"cluster-ids":[20,21,22]`),
	"an index type now dropped":  fatal("FULLTEXT_HASH_INDEX", nameIndex, `{"name":"Person.name","type":"FULLTEXT_HASH_INDEX","algorithm":"HASH_INDEX"`),
	"an unknown algorithm":       fatal("algorithm", nameIndex, `{"name":"Person.name","type":"UNIQUE","algorithm":"MVRBTREE"`),
	"an index's odd name":        fatal("needs a name", nameIndex, strings.Replace(nameIndex, ".", " ", 1)),
	"an index of another type":   valid(nameIndex, `{"name":"Person.name","type":"NOTUNIQUE_HASH_INDEX","algorithm":"HASH_INDEX"`),
}

func (e *env) altered(text string, swaps ...string) string {
	e.Helper()
	for swap := range slices.Chunk(swaps, 2) {
		e.contains(text, swap[0])
		text = strings.Replace(text, swap[0], swap[1], 1)
	}
	return text
}

// importsWhole reports whether OrientDB takes an export and then has that many records, and a text.
// After many faults it reports success, and has nothing.
func (e *env) importsWhole(file string, records int, text string) (bool, string) {
	e.Helper()
	command := "import"
	if strings.HasPrefix(text, "O") {
		command, records = "system", 1
	}
	lines, failure := e.judge(orientVersions[0], command+" "+e.path(file))
	content := strings.Join(lines, "\n")
	return len(lines) >= records && strings.Contains(content, text), failure + content
}

func TestCheckPredictsTheImport(t *testing.T) {
	e := newEnv(t)
	e.makeExport(orientVersions[0])
	clean, records := e.sh(`zcat export.json.gz`), len(e.imported(orientVersions[0], "export.json.gz"))
	for name, a := range alterations {
		e.sub(name, func(e *env) {
			e.write("altered.json", e.altered(clean, a.swaps...))
			if whole, answer := e.importsWhole("altered.json", records, a.has); whole != a.imports {
				e.Errorf("OrientDB imports it whole: %v\n%s", whole, answer)
			}
			report, code := e.try(`rowfs check altered.json`)
			e.contains(report, a.says)
			if (code == 0) != a.imports {
				e.Errorf("check exits with %d:\n%s", code, report)
			}
		})
	}
}

func TestAnEmbeddedVertexIsInvalid(t *testing.T) {
	e := newEnv(t)
	e.makeExport(orientVersions[0])
	e.write("vertex.json", e.altered(e.sh(`zcat export.json.gz`), `"name":"all"`, `"name":"all","aembedded":{"@type":"d","@class":"City"}`))
	e.fails(`rowfs check vertex.json`, "(all), field aembedded", "vertex")
	invalid, failure := e.judge(orientVersions[0], "audit "+e.path("vertex.json"))
	e.contains(failure+strings.Join(invalid, "\n"), "all: ", "vertex")
}

func TestAnIndexThatNeedsAPluginIsANote(t *testing.T) {
	e := newEnv(t)
	e.makeExport(orientVersions[0])
	e.write("lucene.json", e.altered(e.sh(`zcat export.json.gz`), nameIndex, `{"name":"Person.name","type":"FULLTEXT","algorithm":"LUCENE"`))
	e.contains(e.sh(`rowfs check lucene.json --json | jq -c '[.ok, .problems, .notes]'`), "[true,[],[{", "Person.name needs OrientDB's Lucene plugin")
	_, failure := e.tryImport(orientVersions[0], "lucene.json") // the judge has no plugins
	e.contains(failure, "LUCENE")
}

func TestWritesThatTheEngineAllows(t *testing.T) {
	judged(t, func(e *env) {
		e.sh(`echo '{"name": "Eve"}' > m/Person/Eve.json`)
		e.commits(1, `echo 3 > m/Person/Eve/code`) // the first value of a readonly property
	}, []string{"Person(code=Long:3 name=String:Eve state=String:new)"})
}

func TestWritesThatAnImportWouldLose(t *testing.T) {
	e := newEnv(t)
	e.mountExport()
	e.commits(2, `echo '{"name": "add", "code": "return 1", "language": "javascript"}' > m/OFunction/add.json; echo ΟΔΟΣ > m/Person/Ada/mail`)
	for _, c := range []struct{ script, errno, explanation string }{
		{`echo 'add two' > OFunction/add/name`, einval, "function's name"},
		{`echo '{"name": "ids", "type": "RANDOM"}' > OSequence/ids.json`, einval, "ORDERED or CACHED"},
		{`echo οδος > Manager/Bob/mail`, eexist, "unique index"},
		{`echo @class=City > Typed/all/aembedded`, einval, "vertex"},
		{`echo @type=x > Typed/all/aembeddedmap`, einval, "@type"},
	} {
		e.sub(c.script, func(e *env) { e.refuses("cd m; "+c.script, c.errno, c.explanation) })
	}
	e.unmount()
	whole, answer := e.importsWhole("export.json.gz", 1, "OFunction add")
	equal(e, answer, whole, true)
}
