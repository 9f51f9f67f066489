package integration

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// views prints one value by every way that leads to it, so that each is in the kernel's caches.
const views = `cd m; id=$(jq -r ._uuid Port/eth0.json); cat Port/eth0/tag Port/$id/tag; stat -c %s Port/$id/tag; jq .tag Port/$id.json Port/eth0.json
	jq 'select(.name == "eth0").tag' Port.jsonl; grep -h "^Port/.*/tag:" .rowfs/dump | cut -d: -f2; grep -rh '' --include=tag Port; ls Port/.where/tag=7 | wc -l`

func viewsOf(tag int) string {
	line := fmt.Sprintln(tag)
	return line + line + fmt.Sprintln(len(line)) + strings.Repeat(line, 5) + map[bool]string{true: "1\n", false: "0\n"}[tag == 7]
}

func TestEveryViewShowsAWriteAtOnce(t *testing.T) {
	for _, flags := range [][]string{nil, {"--names"}} {
		e := newEnv(t)
		e.mountSwitch(flags...)
		id := strings.TrimSpace(e.sh(`jq -r ._uuid m/Port/eth0.json`))
		for i, script := range []string{
			`echo $1 > m/Port/eth0/tag`, `sed -i "s/\"tag\": [0-9]*/\"tag\": $1/" m/Port/eth0.json`, `rowfs txn m -- sh -c "echo $1 > Port/eth0/tag"`,
			`echo $1 > m/Port/eth0/t.tmp; mv m/Port/eth0/t.tmp m/Port/eth0/tag`, `sed -i "s/.*/$1/" m/Port/$2/tag`, `echo $1 > m/Port/$2/tag`,
		} {
			tag := []int{7, 1234}[i%2]
			e.sh(views)
			e.sh(script, strconv.Itoa(tag), id)
			equal(e, "after "+script, e.sh(views), viewsOf(tag))
		}
		// Without a process's start in between, which would hide a late invalidation.
		other := "m/Port/" + strings.TrimSpace(e.sh(`jq -r ._uuid m/Port/vx1.json`)) + "/tag"
		for i := range 300 {
			e.write("m/Port/vx1/"+[]string{"tag", "new.tmp"}[i%2], fmt.Sprintln(i))
			if i%2 == 1 {
				e.must(os.Rename(e.path("m/Port/vx1/new.tmp"), e.path("m/Port/vx1/tag")))
			}
			e.has(other, fmt.Sprintln(i))
		}
		e.sh(`ls -lR m >/dev/null; : > m/Bridge/br0/ports; rowfs log m -n 1`)
		equal(e, "rows", e.list("m/Port"), nil)
		equal(e, "a collected row is left", e.exists("m/Port/"+id) || e.exists("m/Port/"+id+"/name") || e.exists("m/Port/eth0"), false)
		e.sh(`rowfs revert m $1`, strconv.Itoa(e.lastTxn()))
		e.has("m/Port/"+id+"/name", "eth0\n")
		e.unmount()
	}
}

func TestAnOpenReaderKeepsOneValue(t *testing.T) {
	e := newEnv(t)
	e.mountShapes()
	e.sh(`mkdir m/Item/a; rowfs mount -r shapes.db follower`)
	id := e.list("m/Item")[0]
	value := func(i int) string { return strings.Repeat(string(rune('a'+i%26)), 1000+i%7*50_000) + "\n" }
	paths := []string{"m/Item/a/note", "m/Item/" + id + "/note", "follower/Item/" + id + "/note"}
	for i, path := range paths {
		e.write("m/Item/a/note", value(i+3))
		e.shows(path, value(i+3))
		file, err := os.Open(e.path(path))
		e.must(err)
		start := make([]byte, 10)
		_, err = io.ReadFull(file, start)
		e.must(err)
		e.write(paths[min(i, 1)], "short")
		e.shows(path, "short\n")
		rest, err := io.ReadAll(file)
		e.must(err)
		equal(e, "the reader of "+path+" has the old value", string(start)+string(rest) == value(i+3), true)
		e.must(file.Close())
	}

	var done atomic.Bool
	var readers sync.WaitGroup
	for _, path := range paths {
		readers.Go(func() {
			for !done.Load() {
				text := e.peek(path)
				if text != "short\n" && (len(text)%50_000 != 1001 || strings.Trim(text, text[:1]) != "\n") {
					e.Errorf("%s gave a torn value of %d bytes: %.80q", path, len(text), text)
					return
				}
			}
		})
	}
	for i := range 100 {
		e.write(paths[i/50], value(i))
	}
	done.Store(true)
	readers.Wait()
}

func TestAListingSurvivesDeletes(t *testing.T) {
	e := newEnv(t)
	var rows []string
	for i := range 3000 {
		rows = append(rows, fmt.Sprintf(`"%08x-0000-0000-0000-%012d":{}`, uint32(i/3*2654435761), i))
	}
	e.write("many.db", e.sh(`ovsdb-tool create many.db "$1"; cat many.db`, shapesSchema)+logRecord(`{"Spare":{`+strings.Join(rows, ",")+`}}`))
	e.mount("many.db")
	dir, err := os.Open(e.path("m/Spare"))
	e.must(err)
	defer func() { e.must(dir.Close()) }()
	seen := map[string]int{}
	for names, _ := dir.Readdirnames(100); len(names) > 0; names, _ = dir.Readdirnames(100) {
		for _, name := range names {
			seen[name]++
		}
		e.must(os.Remove(e.path("m/Spare/" + names[0])))
	}
	equal(e, "rows seen", len(seen), len(rows))
}

func TestFollowingAServer(t *testing.T) {
	e := newEnv(t)
	server := e.serveSwitch()
	e.contains(e.mount("conf.db"), fmt.Sprintf("read-only: the file is in use by ovsdb-server (pid %d)", server.Process.Pid))
	step := func(tag int, script string) {
		e.Helper()
		e.sh(views)
		e.sh(script+"; "+vsctl+`set Port eth0 tag=$1`, strconv.Itoa(tag))
		e.eventually("every view after "+script, func() bool {
			output, _ := e.try(views)
			return output == viewsOf(tag)
		})
		e.eventually("the tree after "+script, func() bool { return len(e.list("m/Port")) == strings.Count(e.sh(vsctl+`list-ports br0`), "\n")+1 })
		e.agreesWithTool("conf.db")
	}
	step(7, vsctl+`add-port br0 new`)
	step(1234, vsctl+`del-port new`)
	step(7, vsctl+`add-port br0 newer; ovs-appctl -t "$PWD/db.ctl" ovsdb-server/compact`)
	e.prints(`ls m/.rowfs/at | xargs; wc -l < m/.rowfs/log`, "0 1 2\n3\n")
	step(55, `jq 'del(.cksum, .tables.Port.columns.mac) | .version = "9.9.9" | .tables.Extra = {columns: {a: {type: "string"}}, isRoot: true}' "`+
		schemaFile("vswitch")+`" > new.ovsschema; ovsdb-client convert unix:db.sock new.ovsschema`)
	e.prints(`ls m | grep -c Extra; ls m/Port/* | grep -cx mac || true`, "1\n0\n")
	equal(e, "schema version", e.status("schema version"), "9.9.9")
	e.unmount()
	equal(e, "the lock file is left", e.exists(".conf.db.~lock~"), true)
}

func TestFollowingAFile(t *testing.T) {
	e := newEnv(t)
	start := e.sh(`ovsdb-tool create f.db "$1"; rm .f.db.~lock~; cat f.db`, shapesSchema)
	e.mount("f.db", "--read-only")
	names := func(want string) {
		e.Helper()
		e.eventually(want, func() bool {
			output, _ := e.try(`cat m/Item/*/name | xargs`)
			return output == want+"\n"
		})
	}
	e.must(e.appendTo("f.db", itemRecord(1)+itemRecord(2)[:70]))
	names("i1")
	e.contains(e.status("warning"), "torn tail")
	e.must(e.appendTo("f.db", itemRecord(2)[70:]))
	names("i1 i2")
	equal(e, "problems", e.status("problems"), "0")
	e.write("f.db", start+itemRecord(3)) // shorter, in place
	names("i3")
	e.must(os.WriteFile(e.path("other"), []byte(start+itemRecord(4)+itemRecord(5)), 0o644))
	e.sh(`dd if=other of=f.db conv=notrunc`) // longer, in place
	names("i4 i5")
	e.sh(`rm f.db`)
	e.eventually("a word on staleness", func() bool { return e.status("stale") != "" })
	names("i4 i5")
	e.write("f.db", start+itemRecord(6))
	names("i6")
	equal(e, "a read-only mount made a lock", e.exists(".f.db.~lock~"), false)
}

func TestFollowingAnExport(t *testing.T) {
	e := newEnv(t)
	e.mountExport()
	e.sh(`rowfs mount -r export.json.gz follower; ls -lR follower; echo 5 > m/Thing/box/added`)
	box := "follower/Thing/" + strings.Trim(e.sh(`jq -r '."@rid"' m/Thing/box.json`), "#\n")
	e.shows(box+"/added", "5\n")
	e.eventually("the listing", func() bool { return strings.Contains(strings.Join(e.list(box), " "), "added") })
	e.sh(`echo 6 > m/Thing/box/added; rowfs unmount m`)
	e.shows(box+"/added", "6\n")
}

func TestAWritableMountStopsWhenItsFileChanges(t *testing.T) {
	for _, backend := range []string{"log", "export"} {
		for says, script := range map[string]string{"replaced": `cp "$1" copy; mv copy "$1"`, "appended to": `printf 'OVSDB JS' >> "$1"`, "removed": `mv "$1" moved`} {
			e := newEnv(t)
			s := backends[backend](e)
			source := e.status("source")
			e.sh(script, source)
			before := e.peek(source)
			e.fails(`echo 1 | tee `+s.row+"/"+s.field, erofs)
			e.contains(e.lastRefusal()+e.status("mode"), "the file was "+says, "read-only")
			output, _ := e.try(`rowfs unmount m`)
			equal(e, "a word on the earlier edit's fold", strings.Contains(output, "not folded"), backend == "export")
			equal(e, "the file was left alone", e.peek(source) == before, true)
		}
	}
}
