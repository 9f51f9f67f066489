package integration

import (
	"strings"
	"testing"
)

func TestOVSDBConstraints(t *testing.T) {
	e := newEnv(t)
	e.mountShapes()
	e.sh(`cd m; echo '{"floor": 1, "desk": "x"}' > Item/a.json; echo '{"floor": 2, "desk": "x", "peer": "a"}' > Item/b.json
		echo '{"floor": 3}' > Item/c.json; echo '{"items": ["c"]}' > Watch/w.json; echo '{"mode": "on"}' > Config/first.json`)
	const nowhere = "99999999-9999-9999-9999-999999999999"
	for _, c := range []struct{ script, errno, explanation string }{
		{`echo abc > Item/a/floor`, einval, `table Item;(a);field floor;"abc" is not an integer`},
		{`echo 1.5 > Item/a/floor`, einval, "not a whole number"},
		{`echo 9223372036854775808 > Item/a/floor`, einval, "to 9223372036854775807"},
		{`echo 1,5 > Item/a/ratio`, einval, "ambiguous"},
		{`echo NaN > Item/a/reals`, einval, "cannot read"},
		{`echo 1.7976931348623157e308 > Item/a/reals`, einval, "cannot read"},
		{`echo 5e-324 > Item/a/reals`, einval, "cannot read"},
		{`echo yes > Item/a/flag`, einval, "true or false"},
		{`echo 123 > Item/a/token`, einval, "not a UUID"},
		{`printf 'a\0b\n' > Item/a/note`, einval, "NUL"},
		{`printf 'caf\xe9\n' > Item/a/note`, einval, "0xe9 is not UTF-8"},
		{`echo blue > Item/a/colour`, einval, `enum;one of "green", "red"`},
		{`echo 4=1 > Item/a/weights`, einval, "enum;one of 1, 2, 3"},
		{`echo 6 > Item/a/level`, einval, "range;1 to 5"},
		{`echo 10.5 > Item/a/ratio`, einval, "range;-10 to 10"},
		{`echo é > Item/a/code`, einval, "length;2 to 4 characters"},
		{`echo ééééé > Item/a/code`, einval, "has 5 characters"},
		{`seq 3 > Item/a/pair`, einval, "count;1 to 2"},
		{`cp /dev/null Item/a/pair`, einval, "count;0 item"},
		{`cp /dev/null Item/a/floor`, einval, "a value is required"},
		{`printf 'k=1\nk=2\n' > Item/a/labels`, einval, "given twice"},
		{`echo novalue > Item/a/labels`, einval, "not key=value"},
		{`echo ` + nowhere + ` > Item/a/peer`, einval, "strong reference;Item has no row"},
		{`echo ` + nowhere + ` >> Item/a/parts`, einval, "strong reference;Part has no row"},
		{`echo nobody > Item/a/peer`, einval, "name of a row of Item"},
		{`rmdir Item/a`, ebusy, "strong reference;field peer of Item/;(b)"},
		{`rmdir Item/c`, ebusy, "table Watch;weak reference"},
		{`echo ` + nowhere + ` | tee Watch/w/items`, einval, "weak reference"},
		{`mkdir Part/orphan`, einval, "garbage collection;rowfs txn"},
		{`echo b > Item/a/name`, eexist, `unique index;"b" already`},
		{`echo 2 > Item/a/floor`, eexist, "field floor, desk;unique index;(b)"},
		{`echo '{"mode": "off"}' > Config/second.json`, einval, "maxRows;at most 1"},
		{`echo 1 > Item/a/serial`, eperm, "field serial;immutable"},
		{`sed -i 's/"serial": 0/"serial": 1/' Item/a.json`, eperm, "immutable"},
		{`echo up > Item/a/state`, eperm, "ephemeral"},
		{`echo '{"colour": 5}' > Item/a.json`, einval, "field colour;optional string"},
		{`echo '{}' > Config/first.json`, einval, "field mode;enum"},
		{`echo x > Item.jsonl`, eperm, "derived"},
	} {
		e.sub(c.script, func(e *env) { e.refuses("cd m; "+c.script, c.errno, strings.Split(c.explanation, ";")...) })
	}
	// The server drops a dangling weak reference without a word, and so does a replay.
	e.commits(0, `echo `+nowhere+` > m/Item/a/friends`)
	e.commits(1, `echo -9223372036854775808 > m/Item/c/floor`)
	e.agreesWithTool("shapes.db")
	e.unmount()
}

// What a replay does with records that rowfs would not write, but OVS reads.
func TestReplayAgreesWithTheTool(t *testing.T) {
	e := newEnv(t)
	e.sh(`ovsdb-tool create shapes.db "$1"`, shapesSchema)
	ids := strings.NewReplacer("@a", "aaaaaaaa-0000-0000-0000-000000000000", "@A", "AAAAAAAA-0000-0000-0000-000000000000",
		"@b", "00000000-0000-0000-0000-000000000000", "@p", "00000000-0000-0000-0000-000000000001",
		"@q", "00000000-0000-0000-0000-000000000002", "@r", "00000000-0000-0000-0000-000000000003")
	log := e.read("shapes.db")
	for _, body := range []string{
		`{}`,
		`{"Item":{"@A":{"name":["set",["a"]],"floor":9007199254740993,"pair":5,"ratio":1,"state":"kept"}},"_is_diff":true,"_date":1400000000}`,
		`{"Item":{"@a":{"pair":7,"level":2,"words":["set",["z","é",""]],"labels":["map",[["k","v"],["l","w"]]]}},"_is_diff":true}`,
		`{"_is_diff":true,"Item":{"@a":{"pair":5,"level":["set",[]],"words":["set",["z","y"]],"labels":["map",[["k","v"],["l","x"],["m=","\n"]]]}}}`,
		`{"Item":{"@a":{"single":["map",[["k",true]]],"floor":1e3,"floor":2.0,"serial":4}},"_comment":{"any":["JSON"]}}`,
		`{"Item":{"@a":{"single":["map",[["j",true]]]}},"_is_diff":true}`,
		"{ \"Item\" : {\n\"@b\" : { \"name\" : \"b\", \"friends\" : [ \"set\" , [ [ \"uuid\" , \"@a\" ] , [\"uuid\",\"@p\"] ] ] } } }",
		`{"Part":{"@p":{"name":"collected at once"}}}`,
		`{"Part":{"@p":{"next":["uuid","@q"]},"@q":{"next":["uuid","@p"]},"@r":{"next":["uuid","@r"]}}}`,
		`{"Part":{"@r":{"name":"held"}},"Item":{"@a":{"slots":["map",[["s",["uuid","@r"]]]]}},"Spare":{"@a":{"parts":["uuid","@r"]}}}`,
		`{"Config":{"@a":{}}}`,
		`{"Item":{"@a":null}}`,
	} {
		log += logRecord(ids.Replace(body))
		e.write("shapes.db", log)
		e.mount("shapes.db", "--read-only")
		equal(e, "problems after "+body, e.status("problems"), "0")
		e.agreesWithTool("shapes.db")
		e.unmount()
	}
	e.contains(e.sh(`rowfs log shapes.db`), "2\t2014-05-13T16:53:20Z", `{"any":["JSON"]}`)
}

func TestExportConstraints(t *testing.T) {
	e := newEnv(t)
	e.mountExport()
	for _, c := range []struct{ script, errno, explanation string }{
		{`echo old > Person/Ada/age`, einval, `table Person;(Ada);field age;not an integer`},
		{`echo 3000000000 > Person/Ada/age`, einval, "to 2147483647"},
		{`echo abc > Thing/box/count`, einval, "type long"},
		{`echo 151 > Manager/Bob/age`, einval, "max;150"},
		{`echo -1 > Person/Ada/age`, einval, "min;0"},
		{`echo 1899-12-31 > Person/Ada/born`, einval, "min;1900-01-01"},
		{`echo 01/02/2024 > Person/Ada/born`, einval, "ambiguous"},
		{`echo 2024-02-01 10:00:00 > Person/Ada/born`, einval, "time of day"},
		{`echo A > Person/Ada/name`, einval, "min;1 character"},
		{`echo 'Ada L' > Manager/Bob/name`, einval, `regexp;[A-Za-z]\w*`},
		{`cp /dev/null Person/Ada/name`, einval, "not null"},
		{`sed -i '/"name"/d' Person/Ada.json`, einval, "field name;mandatory"},
		{`echo '{}' > Person/"$(ls Person | cut -d: -f1)":7.json`, einval, "mandatory"},
		{`seq 4 > Person/Ada/scores`, einval, "max;4 item"},
		{`echo 70000 > Person/Ada/scores`, einval, "to 32767"},
		{`echo 5 > Person/Ada/code`, eperm, "readonly"},
		{`sed -i s/code:1l/code:5l/ Person/Ada.csv`, eperm, "readonly"},
		{`echo x > Person/Ada/extra`, einval, "strict"},
		{`echo 'Person@name:"Eve",extra:1' > Person/Eve.csv`, einval, "strict class"},
		{`mkdir Named/Eve`, einval, "abstract class"},
		{`echo Thing/box > Person/Ada/boss`, einval, "linked class;not a Person"},
		{`echo Thing/box >> Person/Ada/friends`, einval, "linked class"},
		{`echo @class=Thing > Person/Ada/home`, einval, "linked class;not a Address"},
		{`echo zip=0 > Person/Ada/home`, einval, "in zip;minimum of 1"},
		{`echo '#200:5' > Thing/box/other`, einval, "dangling link;#200:5"},
		{`echo '{"deep": {"k": [{"@class": "Address", "to": "#200:5"}]}}' > Thing/new.json`, einval, "dangling link"},
		{`echo BOB@example.org > Person/Ada/mail`, eexist, "unique index Person.mail;(Bob)"},
		{`echo 2 > Person/Ada/desk`, eexist, "unique index Person.seat"},
		{`rmdir Person/Ada`, ebusy, "inbound link;field boss of Manager/;(Bob)"},
		{`rmdir @files/*`, ebusy, "field file of Thing/"},
		{`rmdir @internal/0:1`, eperm, "internal cluster"},
		{`mkdir Road/loose`, einval, "graph;out and in"},
		{`echo Thing/box > Road/north/in`, einval, "graph"},
		{`cp /dev/null City/Rome/out_Road`, einval, "graph;delete the edge"},
		{`echo Road/north | tee -a City/Bari/in_Road`, einval, "graph"},
		{`echo null >> City/Rome/out_Road`, einval, "null in bag"},
		{`echo NaN > Typed/all/adouble`, einval, "importer;NaN"},
		{`echo 'Thing@b:-100b' > Thing/new.csv`, einval, "importer;-100"},
		{`echo 'Thing@b:__' > Thing/new.csv`, einval, "importer;empty binary"},
		{`echo '#1:2' > Thing/box/note`, einval, "importer;imported as a link"},
		{`echo '#99999:01' > Thing/box/other`, einval, "importer;imported as a link"},
		{`echo '{"a": [12345678901234567890123]}' > Thing/new.json`, einval, "importer;would not come back"},
		{`jq '{a: [."@rid", 1]}' Thing/box.json > Thing/new.json`, einval, "importer;starts with a link"},
		{`echo 1 > 'Thing/box/a b'`, einval, "importer;field name"},
		{`echo 1 > Thing/box/@version`, einval, "importer;field name"},
		{`echo 'a"b=1' > Typed/all/aembeddedmap`, einval, "importer;map key"},
		{`echo 'Thing@a:[1,,2]' > Thing/new.csv`, einval, "line 1, column 12"},
		{`echo 'Person@a:1' > Thing/new.csv`, einval, "names the class"},
	} {
		e.sub(c.script, func(e *env) { e.refuses("cd m; "+c.script, c.errno, strings.Split(c.explanation, ";")...) })
	}
	equal(e, "unfolded edits", e.status("unfolded edits"), "0")
}

func TestAnOldViolationBlocksNoOtherEdit(t *testing.T) {
	e := newEnv(t)
	e.makeExport(orientVersions[0])
	e.sh(`zcat export.json.gz | sed 's/"age":36/"age":999,"stray":"#200:5"/; s/"mail":"bob@/"mail":"ADA@/' > bad.json`)
	e.mount("bad.json")
	e.commits(1, `echo 7 > m/Person/Ada/floor`)
	e.commits(1, `sed -i 's/"floor": 7/"floor": 8/' m/Person/Ada.json`)
	e.commits(1, `sed -i s/floor:8/floor:9/ m/Person/Ada.csv`)
	e.refuses(`echo 998 > m/Person/Ada/age`, einval, "max")
	e.unmount()
}
