package integration

import (
	"fmt"
	"strings"
	"testing"
)

func itemID(n int) string { return fmt.Sprintf("00000000-0000-0000-0000-%012d", n) }

func itemRecord(n int) string {
	return logRecord(fmt.Sprintf(`{"Item":{"%s":{"name":"i%d","floor":%[2]d}},"_date":1700000000000}`, itemID(n), n))
}

// servesWhole checks that the real server loads a file as rowfs shows it, and that what it then
// writes is still there after a restart.
func (e *env) servesWhole(file string) {
	e.Helper()
	e.sh(`rowfs check "$1"`, file)
	e.mount(file)
	equal(e, "mode", e.status("mode"), "read-write")
	want, schema := e.treeState("m"), e.schemaOf(file)
	e.unmount()
	server := e.serve("db", file)
	equal(e, "the server's state", e.serverState("db", schema), want)
	e.contains(e.transactor("db")(`["Shapes",{"op":"insert","table":"Item","row":{"name":"later","floor":99}}]`), "uuid")
	want = e.serverState("db", schema)
	server.kill()
	defer e.serve("db", file).kill()
	equal(e, "the server's state after a restart", e.serverState("db", schema), want)
}

func TestDamage(t *testing.T) {
	bad := func(row string) string { return logRecord(`{"Item":{"` + itemID(2) + `":` + row + `}}`) }
	for _, c := range []struct {
		name, middle string
		last         bool // nothing follows the damage
		shown, says  string
	}{
		{"torn tail", itemRecord(2)[:80], true, "i1", "torn tail"},
		{"torn header", "OVSDB JS", true, "i1", "torn tail"},
		{"zero-filled tail", strings.Repeat("\x00", 300), true, "i1", "zero-filled"},
		{"torn, then written on", itemRecord(2)[:80], false, "i1", "checksum"},
		{"bad hash", strings.Replace(itemRecord(2), "i2", "iX", 1), false, "i1", "checksum;--rehash"},
		{"huge length", "OVSDB JSON 999999999999999 " + strings.Repeat("0", 40) + "\n{\n", false, "i1", "torn tail"},
		{"bad JSON", logRecord(`{"Item":`), false, "i1", "JSON"},
		{"NUL in a comment", logRecord(`{"_comment":"\u0000"}`), false, "i1", `\u0000`},
		{"bad value", bad(`{"level":9}`), false, "i1 i3", "table Item, row " + itemID(2) + ", field level: range"},
		{"bad type", bad(`{"floor":"x"}`), false, "i1 i3", "field floor: type"},
		{"bad count", bad(`{"pair":["set",[]]}`), false, "i1 i3", "field pair: count"},
		{"unknown column", bad(`{"nope":1}`), false, "i1 i3", "field nope: unknown column"},
		{"unknown member", logRecord(`{"_who":"me"}`), false, "i1 i3", "table _who: unknown table"},
		{"missing row", bad(`null`), false, "i1 i3", "missing row"},
		{"broken reference", bad(`{"peer":["uuid","` + itemID(9) + `"]}`), false, "i1 i3", "field peer: strong reference"},
		{"broken index", bad(`{"name":"i1","floor":2}`), false, "i1 i3", "table Item, row " + itemID(2) + ";unique index"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			e := newEnv(t)
			good := e.sh(`ovsdb-tool create bad.db "$1"; cat bad.db`, shapesSchema) + itemRecord(1)
			log, repaired := good+c.middle, "i1\n"
			if !c.last {
				log, repaired = log+itemRecord(3), "i1 i3\n"
			}
			e.write("bad.db", log)
			says := append(strings.Split(c.says, ";"), fmt.Sprintf("record 2 at byte %d", len(good)))
			e.contains(e.mount("bad.db"), append(says, "read-only: the file is damaged")...)
			e.contains(e.read("m/.rowfs/status"), says...)
			e.prints(`cat m/Item/*/name | xargs`, c.shown+"\n")
			e.fails(`echo x > m/Item/i1/note`, erofs)
			e.write("served.db", log)
			server := e.serve("db", "served.db")
			equal(e, "the tree against the server", e.treeState("m"), e.serverState("db", e.schemaOf("bad.db")))
			server.kill()
			e.unmount()

			e.fails(`rowfs check bad.db`, says...)
			e.prints(`rowfs check --json bad.db | jq -c '[.ok, .problems[].record, .problems[].offset]' || true`, fmt.Sprintf("[false,2,%d]\n", len(good)))
			e.fails(`rowfs compact bad.db`, "rowfs repair")
			e.contains(e.sh(`rowfs repair --dry-run bad.db`), "dropped: record 2", "nothing was written")
			e.has("bad.db", log)
			e.contains(e.sh(`chmod 604 bad.db; rowfs repair bad.db`), "dropped: record 2", "1 dropped", "bad.db.before-repair")
			e.has("bad.db.before-repair", log)
			e.prints(`stat -c %a bad.db*; rowfs repair bad.db`, "604\n604\nbad.db: nothing to repair\n")
			e.prints(`rowfs mount bad.db m 2>/dev/null; cat m/Item/*/name | xargs; rowfs unmount m`, repaired)
			e.servesWhole("bad.db")
		})
	}
}

// A large first record is applied while it is still being read, so its faults come late.
func TestALargeSnapshot(t *testing.T) {
	e := newEnv(t)
	schema := e.sh(`ovsdb-tool create large.db "$1"; cat large.db`, shapesSchema)
	var rows []string
	for n := range 5000 {
		rows = append(rows, fmt.Sprintf(`"%s":{"name":"i%d","floor":%[2]d,"note":"%s"}`, itemID(n), n, strings.Repeat("x", 200)))
	}
	items := `{"Item":{` + strings.Join(rows, ",")
	for log, want := range map[string]string{
		logRecord(items + `},"_date":1600000000000}`):                           "5001 0\n1600000000\n",
		logRecord(items + `},"Item":{"` + itemID(0) + `":{"name":"i0"}}}`):      "2 0\n",
		logRecord(items + `,"` + itemID(0) + `":{"name":"i0","floor":-1}}}`):    "5001 0\n",
		logRecord(items + `,"` + itemID(7000) + `":{"name":"i1","floor":-1}}}`): "1 1\n",
		logRecord(items + `,"` + itemID(7000) + `":{"level":9}}}`):              "1 1\n",
		strings.Replace(logRecord(items+`}}`), "i4999", "i499x", 1):             "0 1\n",
	} {
		e.write("large.db", schema+log+itemRecord(6000))
		e.mount("large.db", "--read-only")
		e.prints(`sed -n 's/^rows: //p; s/^problems: //p' m/.rowfs/status | xargs; stat -c %Y m/Item/i0/name 2>&1 | grep -x 1600000000 || true`, want)
		e.unmount()
	}
	// A later large record may change rows too, and says only at its end that it is a diff.
	words := func(word string) string { return `"` + itemID(6000) + `":{"words":"` + word + `"}` }
	e.write("large.db", schema+itemRecord(6000)+logRecord(`{"Item":{`+words("a")+`}}`)+logRecord(`{"Item":{`+words("b")+`,`+strings.Join(rows, ",")+`},"_is_diff":true}`))
	e.mount("large.db", "--read-only")
	e.prints(`cat m/Item/i6000/words; rowfs log m -n 1`, "a\nb\n3\t-\tItem +5000 ~1\t\n")
}

func TestRehash(t *testing.T) {
	for name, edit := range map[string]string{
		"a longer value": `sed -i 's/"i2"/"edited"/'`, "a shorter record": `sed -i 's/"i2"/"edited"/; s/,"_date":1700000000000//'`,
		"CRLF": `sed -i 's/"i2"/"edited"/; s/$/\r/'`, "a BOM and blank lines": `sed -i 's/"i2"/"edited"/; 1s/^/\xef\xbb\xbf/; 2~2s/$/\n/'`,
		"the schema too, without a last LF": `perl -0pi -e 's/"i2"/"edited"/; s/1\.0\.0/1.0.10/; chop'`,
	} {
		t.Run(name, func(t *testing.T) {
			e := newEnv(t)
			e.write("edited.db", e.sh(`ovsdb-tool create edited.db "$1"; cat edited.db`, shapesSchema)+itemRecord(1)+itemRecord(2)+itemRecord(3))
			output, _ := e.try(edit + ` edited.db; rowfs mount edited.db m; rowfs unmount m`)
			e.contains(output, "rowfs repair --rehash")
			e.contains(e.sh(`rowfs repair --rehash edited.db`), "mended", "4 record(s) kept, 0 dropped")
			e.prints(`rowfs mount edited.db m 2>/dev/null; cat m/Item/*/name | xargs; rowfs unmount m`, "i1 edited i3\n")
			e.servesWhole("edited.db")
		})
	}
}

func TestCompact(t *testing.T) {
	e := newEnv(t)
	e.makeSwitch()
	want := e.toolState("conf.db")
	e.sh(`chmod 604 conf.db; ln -s conf.db link; gzip -k conf.db; rowfs compact link; test -L link`)
	equal(e, "records", len(e.records("conf.db")), 2)
	equal(e, "the state", e.toolState("conf.db"), want)
	e.prints(`stat -c %a conf.db; ls -A | grep -c tmp || true`, "604\n0\n")

	e.contains(e.mount("conf.db.gz"), "read-only: the log is gzipped")
	equal(e, "the gzipped log", e.treeState("m"), want)
	e.has("m/.rowfs/at/2/Port/eth0/tag", "10\n")
	e.fails(`rowfs compact conf.db.gz`, "-o OUT")
	e.fails(`rowfs compact conf.db.gz -o conf.db`, "exists")
	e.sh(`rowfs compact conf.db.gz -o plain.db`)
	equal(e, "the unpacked copy", e.toolState("plain.db"), want)
}

func TestOtherFilesAreNamed(t *testing.T) {
	e := newEnv(t)
	e.sh(`touch empty; mkdir dir; cp "$1" schema; printf 'PK\3\4data' > backup.zip; echo hello > text; echo '{"a": 1}' > json
		tar czf bundle.tgz text; mkfifo fifo; head -c 999 /dev/zero > zeros; echo 'OVSDB JSON 5 0' > header`, shapesSchema)
	for file, says := range map[string]string{
		"empty": "is empty", "dir": "is a directory", "schema": "ovsdb-tool create", "backup.zip": "BACKUP DATABASE", "text": "no known format",
		"json": "no OrientDB export", "bundle.tgz": "tar archive", "fifo": "not a regular file", "zeros": "NUL bytes", "header": "the schema cannot be read",
	} {
		equal(e, "lines about "+file, strings.Count(e.fails(`rowfs mount `+file+` m`, says), "\n"), 1)
		e.fails(`rowfs check --json `+file+` | jq -c "[.ok, (.problems | length)]"`, "[false,1]")
	}
}

func TestReadOnlyMedia(t *testing.T) {
	needRoot(t)
	e := newEnv(t)
	e.makeSwitch()
	e.sh(`mkdir media; mount -t tmpfs tmpfs media; cp conf.db media; mount -o remount,ro media; chmod 444 conf.db`)
	for _, file := range []string{"media/conf.db", "conf.db"} {
		e.contains(e.mount(file), "read-only: the file is not writable")
		e.has("m/Port/eth0/tag", "10\n")
		e.unmount()
	}
}
