package integration

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// judged edits an export, and compares the records that OrientDB then imports with those before.
// want has every new or changed record; gone has the names of the deleted ones.
func judged(t *testing.T, edit func(*env), want []string, gone ...string) {
	t.Helper()
	for _, version := range orientVersions {
		t.Run(version, func(t *testing.T) {
			e := newEnv(t)
			e.makeExport(version)
			before := e.imported(version, "export.json.gz")
			e.mount("export.json.gz")
			edit(e)
			e.has("m/.rowfs/errors", "")
			e.unmount()
			e.sh(`gzip -t export.json.gz; rowfs check export.json.gz`)
			after := e.imported(version, "export.json.gz")
			var came, went []string
			for _, line := range difference(before, after) {
				_, name, _ := strings.Cut(line, "name=String:")
				name, _, _ = strings.Cut(strings.TrimSuffix(name, ")"), " ")
				if line[0] == '+' {
					came = append(came, line[1:])
				} else if name != "" && !strings.Contains(strings.Join(after, ""), "name=String:"+name) {
					went = append(went, name)
				}
			}
			slices.Sort(went)
			equal(e, "new and changed records", came, slices.Sorted(slices.Values(want)))
			equal(e, "deleted records", went, gone)
		})
	}
}

func TestOrientDBImportsEveryDeclaredType(t *testing.T) {
	judged(t, func(e *env) {
		for field, text := range map[string]string{
			"boolean": "TRUE", "byte": "-128", "short": "-32768", "integer": "2147483647", "long": "9007199254740993",
			"float": "120.3", "double": "1e-7", "decimal": "12345678901234567890.1230", "string": "say \"hi\" \\ é日😀\n#1:2",
			"binary": "\x00\xff\n", "date": "2024-05-01", "datetime": "2024-05-01 12:00:00.123+02:00", "link": "Thing/box",
			"embedded": "@class=Address\nzip=7\nstreet=Via Roma", "embeddedlist": "1\ntwo\n\"3\"\n4.5\ntrue\n[1,{\"k\":2}]",
			"embeddedset": "b\na\nb", "embeddedmap": "a=1\nx y=z\nbig=5000000000", "linklist": "Thing/box\nPerson/Ada\nThing/box",
			"linkset": "Thing/crate", "linkmap": "first=Person/Ada", "linkbag": "Thing/box\nThing/crate",
		} {
			e.write("m/Typed/all/a"+field, text)
		}
	}, []string{"Typed(abinary=bytes[0, -1, 10] aboolean=Boolean:true abyte=Byte:-128 adate=Date:1714521600000 adatetime=Date:1714557600123" +
		" adecimal=BigDecimal:12345678901234567890.1230 adouble=Double:1.0E-7 aembedded=Address(street=String:Via Roma zip=Long:7)" +
		" aembeddedlist=list[Integer:1, String:two, String:3, Double:4.5, Boolean:true, list[Integer:1, map{k=Integer:2}]]" +
		" aembeddedmap=map{a=Integer:1, big=Long:5000000000, x y=String:z} aembeddedset=set[String:a, String:b] afloat=Float:120.3" +
		" ainteger=Integer:2147483647 alink=->box alinkbag=bag[->box, ->crate] alinklist=list[->box, ->Ada, ->box] alinkmap=map{first=->Ada}" +
		` alinkset=set[->crate] along=Long:9007199254740993 ashort=Short:-32768 astring=String:say "hi" \ é日😀\n#1:2 name=String:all)`})
}

func TestOrientDBImportsUndeclaredFields(t *testing.T) {
	judged(t, func(e *env) {
		e.sh(`cd m/Thing; ada=$(jq -r '."@rid"' ../Person/Ada.json)
			echo 'Thing@b:-12b,s:7s,l:5l,f:1.5f,d:2.0d,c:1.10c,t:-1000t,day:86400000a,bin:_AAE=_,n:,to:'$ada',set:<1>,
				links:['$ada'],doc:(Address@zip:3l,geo:(lat:4.5f)),none:[]' > csv.csv
			mkdir text; cd text; echo 5 > i; echo 5000000000 > l; echo 0.5 > d; echo false > b; echo $ada > to; echo 007 > s; touch n
			echo 6 > ../box/count; rm ../box/note; echo 2024-05-01 > when; echo 12.50 > price; mv i renamed`)
		for field, kind := range map[string]string{"when": "datetime", "price": "DECIMAL", "l": "string"} {
			e.must(unix.Setxattr(e.path("m/Thing/text/"+field), "user.rowfs.type", []byte(kind), 0))
		}
		e.sh(`echo 12.50 > m/Thing/text/price; printf new > m/@files/*/value; printf 'x\0' > blob; mkdir m/@files/second; cp blob m/@files/second/value
			echo 2 > m/@default/loose/n; echo '{"code": 3, "mail": "eve@example.org", "boss": "Bob"}' > m/Person/Eve.json; rmdir m/Thing/crate`)
	}, []string{
		"(n=Integer:2 name=String:loose)", "blob[110, 101, 119]", "blob[120, 0]",
		"Person(boss=->Bob code=Long:3 mail=String:eve@example.org name=String:Eve state=String:new)",
		"Thing(count=Long:6 file=->blob[110, 101, 119] name=String:box)",
		"Thing(b=Byte:-12 bin=bytes[0, 1] c=BigDecimal:1.10 d=Double:2.0 day=Date:86400000 doc=Address(geo=(lat=Float:4.5) zip=Long:3) f=Float:1.5" +
			" l=Long:5 links=list[->Ada] n=null name=String:csv none=list[] s=Short:7 set=set[Integer:1] t=Date:-1000 to=->Ada)",
		"Thing(b=Boolean:false d=Double:0.5 l=String:5000000000 n=null name=String:text price=BigDecimal:12.50 renamed=Integer:5 s=String:007 to=->Ada when=Date:1714521600000)",
	}, "crate")
}

func TestOrientDBImportsTheGraph(t *testing.T) {
	t.Run("insert and re-point", func(t *testing.T) {
		judged(t, func(e *env) {
			e.sh(`cd m; mkdir City/Pula; rid() { jq '."@rid"' City/$1.json; }
				echo '{"out": '$(rid Pula)', "in": '$(rid Pula)'}' > Road/ring.json
				echo City/Bari > Road/north/out; echo City/Rome >> City/Pisa/out_Near`)
		}, []string{
			"City(in_Road=bag[->ring] name=String:Pula out_Road=bag[->ring])", "Road(in=->Pula name=String:ring out=->Pula)",
			"Road(in=->Pisa name=String:north out=->Bari)", "City(in_Near=bag[->Pisa] name=String:Rome out_Road=bag[->south])",
			"City(in_Near=bag[->Pisa] in_Road=bag[->south] name=String:Bari out_Road=bag[->north])",
			"City(in_Road=bag[->north] name=String:Pisa out_Near=bag[->Bari, ->Rome])",
		})
	})
	t.Run("delete an edge", func(t *testing.T) {
		judged(t, func(e *env) { e.commits(1, `rm -r m/Road/north`) }, []string{
			"City(in_Road=bag[] name=String:Pisa out_Near=bag[->Bari])", "City(name=String:Rome out_Road=bag[->south])",
		}, "north")
	})
	t.Run("delete a vertex", func(t *testing.T) {
		judged(t, func(e *env) { e.commits(1, `rmdir m/City/Bari`) }, []string{
			"City(in_Road=bag[->north] name=String:Pisa out_Near=bag[])", "City(name=String:Rome out_Road=bag[->north])",
		}, "Bari", "south")
	})
}

func TestJournalAndFold(t *testing.T) {
	for _, file := range []string{"export.json.gz", "export.json"} {
		t.Run(file, func(t *testing.T) {
			e := newEnv(t)
			e.makeExport(orientVersions[0])
			e.sh(`zcat export.json.gz | tee export.json > original; chmod 604 "$1"; ln -s "$1" link; cp "$1" before`, file)
			before := e.imported(orientVersions[0], file)
			e.mount("link", "--keep-journal")
			e.contains(e.sh(`rowfs mount link second; rowfs unmount second`), "read-only: the file is in use by another rowfs")
			e.fails(`rowfs compact link`, "in use")
			e.commits(2, `echo secret-between > m/Thing/box/note; seq -s, 40000 > m/Thing/crate/long`) // it spans members
			e.contains(e.status("unfolded edits"), "2;")
			e.killDaemon(e.status("pid"))

			e.sh(`cmp -n $(stat -c %s before) before "$1"; case $1 in *.gz) gzip -t "$1"; zcat "$1" | cmp - original;; esac`, file)
			equal(e, "the import of a journalled file", e.imported(orientVersions[0], file), before)
			e.fails(`rowfs check link`, "unfolded edits")
			e.mount("link", "--keep-journal")
			e.has("m/Thing/box/note", "secret-between\n")
			e.commits(1, `echo after > m/Thing/box/note`)
			e.unmount()
			e.contains(e.sh(`rowfs log link`), "3\t", "wrote Thing/box/note")

			e.sh(`rowfs compact link; rowfs check link; test -L link; zcat -f link > folded`)
			e.prints(`stat -Lc %a link; grep -ac 'secret-\|ROWFS' link folded || true`, "604\nlink:0\nfolded:0\n")
			e.prints(`split() { sed 's/{"@type":"[db]","@rid"/\n&/g' $1; }; diff <(split original) <(split folded) | grep '^>' | grep -o '"@version":[0-9]*\|"name":"[a-z]*"' || true`,
				"\"@version\":3\n\"name\":\"box\"\n\"@version\":2\n\"name\":\"crate\"\n")
			e.contains(strings.Join(e.imported(orientVersions[0], file), "\n"), "note=String:after", ",39999,40000 ")
		})
	}
}

func TestANewRecordCapturesNoDanglingLink(t *testing.T) {
	e := newEnv(t)
	e.write("few.json", `{"records":[{"@type":"d","@rid":"#9:4","@class":"A","to":"#9:5"},{"@type":"d","@rid":"#9:1","@class":"A"}],"brokenRids":[#9:0]}`)
	e.mount("few.json")
	e.sh(`mkdir m/A/first; rmdir m/A/first; mkdir m/A/second`)
	equal(e, "RIDs", e.list("m/A"), []string{"9:1", "9:4", "9:7"})
	e.unmount()
}

func TestEditingRealExports(t *testing.T) {
	for name, version := range map[string]string{"types-2.2.37": "2.2.37", "types-3.2.34": "3.2.27", "types-1.7.10": "2.2.37"} {
		eachSample(t, func(e *env, _ string) {
			e.sh(`mv sample sample.gz`)
			before := e.imported(version, "sample.gz")
			e.mount("sample.gz")
			e.sh(`cd m; for row in Thing/* Person/*; do case $row in Thing/*) echo 1 > $row/added;; *) echo 77 > $row/age;; esac; done`)
			e.unmount()
			after := e.imported(version, "sample.gz")
			undo := strings.NewReplacer("added=Integer:1 ", "", "age=Integer:77", "", "age=Integer:36", "", "age=Integer:41", "")
			if len(difference(before, after)) < 20 {
				e.Error("the edits did not arrive")
			}
			for i := range before {
				before[i], after[i] = undo.Replace(before[i]), undo.Replace(after[i])
			}
			equal(e, "other changes", difference(before, after), nil)
		}, "orientdb-types/"+name+".json.gz")
	}
}

func TestExportsAsPeopleSaveThem(t *testing.T) {
	e := newEnv(t)
	e.makeExport(orientVersions[1])
	e.sh(`zcat export.json.gz > clean.json; rowfs mount -r clean.json m; cp m/.rowfs/dump want; rowfs unmount m`)
	for name, script := range map[string]string{
		"BOM": `printf '\xef\xbb\xbf'; cat clean.json`, "UTF-16": `iconv -t UTF-16 clean.json`, "indented": `jq . clean.json`,
		"CRLF and tabs": `jq --tab . clean.json | sed 's/$/\r/'`, "sorted keys": `jq -S . clean.json`,
		"two gzip members": `head -c 5000 clean.json | gzip; tail -c +5001 clean.json | gzip`,
	} {
		e.sub(name, func(e *env) {
			e.sh(`{ ` + script + `; } > variant`)
			e.mount("variant")
			// Maps keep the file's order, and jq drops the point of 0.0.
			e.sh(`diff <(grep -v '^@internal' want) <(grep -v '^@internal' m/.rowfs/dump)`)
			if name == "UTF-16" {
				e.contains(e.status("mode"), "read-only: the export is UTF-16")
			} else {
				e.commits(2, `echo 9 > m/Thing/box/count; rmdir m/Thing/crate`)
			}
			e.unmount()
		})
	}
}

func TestSortingARowFileChangesNothing(t *testing.T) {
	e := newEnv(t)
	e.mountExport()
	e.write("m/Thing/new.csv", `Thing@z:{"b":1,"a":[(y:2l,x:3s)]},c:1.10c`)
	e.commits(0, `jq -S 'del(.c)' m/Thing/new.json | sed 's/^{/{"c": 1.10,/' > sorted; cp sorted m/Thing/new.json`)
	e.has("m/Thing/new.csv", `Thing@name:"new",z:{"b":1,"a":[(y:2l,x:3s)]},c:1.10c`+"\n")
}

func TestAMalformedRecordIsNamed(t *testing.T) {
	e := newEnv(t)
	e.makeExport(orientVersions[0])
	clean := e.sh(`zcat export.json.gz`)
	for _, damage := range []string{`"crate" oops`, `"crate`, `["crate"`, "\"cr\xe2te\""} {
		e.write("bad.json", strings.Replace(clean, `"crate"`, damage, 1))
		rid := clean[strings.LastIndex(clean[:strings.Index(clean, `"crate"`)], `"@rid":"`)+8:]
		e.contains(e.mount("bad.json"), "malformed record: "+rid[:strings.IndexByte(rid, '"')], "byte ", "read-only: the export is damaged")
		e.prints(`cat m/Thing/*/name m/City/Bari/name; grep -c Person.mail m/Person/.schema`, "box\nBari\n1\n")
		e.unmount()
		e.fails(`rowfs compact bad.json`, "damaged")
	}
	e.sh(`head -c -300 export.json.gz > cut.gz`)
	e.contains(e.mount("cut.gz"), "gzip", "read-only")
	e.has("m/Person/Ada/age", "36\n")
}

func TestCheckOfAnExport(t *testing.T) {
	e := newEnv(t)
	e.makeExport(orientVersions[0])
	e.prints(`rowfs check export.json.gz --json | jq -c '[.ok, .problems]'`, "[true,[]]\n")
	for _, c := range []struct{ edit, says string }{
		{`s/"boss":"#[0-9:]*"/"boss":"#200:5"/`, "(Bob), field boss: dangling link"},
		{`s/"mail":"bob@/"mail":"ADA@/`, "(Ada), field mail: unique index Person.mail: Manager/;(Bob)"},
		{`s/"age":36/"age":"old"/`, "field age: type"},
		{`s/"count":5/"count":"five"/`, "field count: type;@fieldTypes"},
		{`s/"out_Near":\[/&null,/`, "field out_Near: null in bag"},
		{`s/"age":36/"age":999/`, "field age: max"},
		{`s/"name":"Ada",//`, "field name: mandatory"},
		{`s/"age":36/&,"stray":1/`, "field stray: strict class"},
		{`s/"count":5/&,"x":[NaN]/`, "importer: \"NaN\""},
		{`s/"brokenRids":\[\],//`, "importer: brokenRids"},
		{`s/"brokenRids"/"extra":1,&/`, "importer: the unknown section"},
		{`s/{"@type":"b","@rid":"#0:0"[^}]*}/&,&/`, "repeated RID"},
	} {
		e.sh(`zcat export.json.gz | sed "$1" > bad.json`, c.edit)
		e.fails(`rowfs check bad.json`, append(strings.Split(c.says, ";"), "byte ", "1 problem")...)
	}
}

func TestRepairOfAJournal(t *testing.T) {
	for _, file := range []string{"export.json.gz", "export.json"} {
		e := newEnv(t)
		e.makeExport(orientVersions[0])
		e.sh(`gunzip -k export.json.gz`)
		e.mount(file, "--keep-journal")
		second := e.sh(`echo 1 > m/Thing/box/count; stat -c %s "$1"; mkdir m/Thing/lost; jq -r '."@rid"' m/Thing/lost.json > m/Thing/box/to
			echo 2 > m/Thing/crate/count; echo 3 > m/Person/Ada/age`, file)
		e.unmount()
		e.sh(`printf '!' | dd of="$1" bs=1 seek=$(($2 + 120)) conv=notrunc; truncate -s -15 "$1"`, file, strings.TrimSpace(second))
		e.contains(e.mount(file), "record 2", "journal", "rowfs repair")
		e.prints(`cat m/Thing/box/count m/Thing/crate/count`, "1\n6\n")
		e.unmount()
		e.contains(e.sh(`rowfs repair "$1"`, file), "dropped: record 2", "dropped: record 3", "dangling link", "dropped: record 5", "2 record(s) kept")
		e.mount(file)
		e.prints(`cat m/Thing/box/count m/Thing/crate/count m/Person/Ada/age`, "1\n2\n36\n")
		e.unmount()
		e.contains(strings.Join(e.imported(orientVersions[0], file), "\n"), "Thing(count=Long:2 name=String:crate)")
	}
}
