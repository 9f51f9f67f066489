package integration

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"
)

// victim is a file whose row has two fields that every edit sets alike.
type victim struct {
	file, row string
	text      func(n int) string
	judge     func(e *env) string // the real engine's view, with the number in it
}

func victims(e *env) []victim {
	e.sh(`ovsdb-tool create shapes.db "$1"`, shapesSchema)
	e.makeExport(orientVersions[0])
	e.sh(`gunzip -k export.json.gz`)
	// Edits differ in size, up to several pages and gzip members.
	padding := func(n int) string { return strings.Repeat("x", n%5*n%7*n%11*9000) }
	export := func(file string) victim {
		return victim{file, "m/Thing/v", func(n int) string { return fmt.Sprintf(`{"name":"v","floor":%d,"note":"%s %[1]d"}`, n, padding(n)) },
			func(e *env) string { return strings.Join(e.imported(orientVersions[0], file), "\n") }}
	}
	log := export("shapes.db")
	log.row, log.judge = "m/Item/v", func(e *env) string {
		defer e.serve("db", "shapes.db").kill()
		return fmt.Sprint(e.serverState("db", e.schemaOf("shapes.db")))
	}
	return []victim{log, export("export.json.gz"), export("export.json")}
}

// ROWFS_KILLS is how many kills there are in all; make soak sets it to 1,000.
func TestKillingTheDaemon(t *testing.T) {
	e := newEnv(t)
	kills, r, all := e.setting("ROWFS_KILLS", 24), e.random(), victims(e)
	acknowledged, repairs, unfolded := make([]int, len(all)), 0, 0
	for round := 0; round < kills && !t.Failed(); round++ {
		v, last := all[round%len(all)], &acknowledged[round%len(all)]
		e.mount(v.file)
		pid := e.status("pid")
		write := func() bool {
			err := e.save(v.row+".json", v.text(*last+1))
			if err == nil {
				*last++
			}
			return err == nil
		}
		if !write() {
			t.Fatal(e.lastRefusal())
		}
		folding, delay := round%2 == 1, time.Duration(r.IntN(20_000))*time.Microsecond
		if folding { // SIGTERM starts the fold at once, and that takes a few milliseconds
			e.must(syscall.Kill(e.number(pid), syscall.SIGTERM))
			delay /= 4
		}
		killed := make(chan error)
		time.AfterFunc(delay, func() { killed <- syscall.Kill(e.number(pid), syscall.SIGKILL) })
		for !folding && write() {
		}
		<-killed
		e.eventually("the daemon's end", func() bool { return !e.isRunning(pid) })
		e.eventually("the mount's end", func() bool {
			e.try(`rowfs unmount m`) // the daemon, or its fusermount3, may have got there first
			return !e.isMounted()
		})

		if e.mount(v.file); e.status("mode") != "read-write" {
			e.contains(e.status("mode"), "rowfs repair")
			e.sh(`rowfs unmount m; rowfs repair "$1"; rm "$1".before-repair`, v.file)
			e.mount(v.file)
			repairs++
		}
		if folding && v.file != "shapes.db" && e.lastTxn() > 0 {
			unfolded++
		}
		found := e.number(e.read(v.row + "/floor"))
		if found != *last && found != *last+1 || !strings.HasSuffix(e.read(v.row+"/note"), fmt.Sprintf(" %d\n", found)) {
			t.Fatalf("round %d: %s has edit %d, or half of it, after %d was acknowledged", round, v.file, found, *last)
		}
		*last = found
		e.sh(`rowfs unmount m; test -z "$(ls -A | grep rowfs-tmp)"`)
		e.contains(v.judge(e), fmt.Sprintf(" %d%s", found, map[bool]string{true: "]", false: ")"}[v.file == "shapes.db"]))
		e.sh(`rowfs compact "$1"`, v.file) // so that the log stays small
	}
	t.Logf("%d kills: %d before a fold had finished, %d needed a repair; edits acknowledged: %v", kills, unfolded, repairs, acknowledged)
}

func TestAFullDisk(t *testing.T) {
	needRoot(t)
	e := newEnv(t)
	e.sh(`mkdir disk; mount -t tmpfs -o size=256k tmpfs disk`)
	for _, v := range victims(e) {
		file := "disk/" + v.file
		e.sh(`rm -f disk/*; cp "$1" disk`, v.file)
		e.mount(file)
		e.write(v.row+".json", v.text(5))
		e.sh(`head -c 20000 /dev/urandom | base64 > large; cat /dev/zero > disk/filler || true`)
		e.refuses(`cp large `+v.row+`/note`, "No space left", "no space left")
		before := e.read(file)
		if v.file == "shapes.db" {
			e.sh(`rowfs unmount m`)
		} else {
			e.fails(`rowfs unmount m`, "no space left", "safe in the file's journal")
		}
		e.fails(`rowfs compact `+file, "no space left")
		e.sh(`truncate -s -1 disk/filler; truncate -s -4096 disk/filler; printf OVSDB >> "$1"; cat /dev/zero >> disk/filler || true`, file)
		e.fails(`rowfs repair `+file, "no space left")
		e.has(file, before+"OVSDB")
		e.sh(`rm disk/filler; rowfs repair "$1"; test -z "$(ls -A disk | grep rowfs-tmp)"`, file)
		e.mount(file)
		e.has(v.row+"/floor", "5\n")
		e.commits(1, `cp large "$1"/note`, v.row)
		e.unmount()
	}
}

// capped runs rowfs with limits on its memory in MiB and on its processor time. The race detector
// needs more address space than any cap, so this is a build without it.
func (e *env) capped(memory int, args string) string {
	if !e.exists("plain/rowfs") {
		e.sh(`cd "$1"; go build -o "$2/" ./cmd/rowfs`, projectDir, e.path("plain"))
	}
	return fmt.Sprintf(`(ulimit -d %d -t 30; exec plain/rowfs %s)`, memory<<10, args)
}

func TestLimits(t *testing.T) {
	e := newEnv(t)
	e.sh(`ovsdb-tool create shapes.db "$1"`, shapesSchema)
	e.sh(e.capped(1500, "mount shapes.db m") + `; mkdir m/Item/a`)
	const efbig = "File too large"
	e.refuses(`head -c 70000000 /dev/zero | tr '\0' x > m/Item/a/note`, efbig, "64 MiB")
	e.refuses(`truncate -s 1T m/Item/a/note`, efbig, "64 MiB")
	e.refuses(`echo x | dd of=m/Item/a/.swap bs=1 seek=100G`, efbig, "64 MiB")
	e.refuses(`for i in $(seq 9); do truncate -s 60M m/Item/a/.swap$i; done`, "No space left", "512 MiB")
	e.fails(`rowfs txn m -- sh -ec 'for i in $(seq 9); do head -c 9000000 /dev/zero | tr "\0" $i > Item/a/note; done'`, "No space left")
	e.commits(1, `rm m/Item/a/.swap*; head -c 20000000 /dev/zero | tr '\0' x > m/Item/a/note`)
	deep := strings.Repeat("[", 1_000_000)
	e.write("deep", `{"words": `+deep)
	e.refuses(`cp deep m/Item/a.json`, einval, "limit of 1000")
	e.unmount()

	e.write("deep.json", `{"records":[{"@type":"d","@rid":"#9:0","@class":"A","a":`+deep+`},{"@type":"d","@rid":"#9:1","@class":"A"}]}`)
	e.fails(e.capped(300, "check deep.json"), "#9:0", "limit of 1000")
	e.write("deep.db", e.records("shapes.db")[0]+logRecord(`{"_comment":`+deep)+"OVSDB JSON 99999999999 "+strings.Repeat("0", 40)+"\n")
	e.fails(e.capped(300, "check deep.db"), "record 1", "limit of 1000")
	e.fails(e.capped(300, "check shapes.db --max-size 1M"), "--max-size")

	// Nine GiB of spaces, in a file of a few megabytes.
	e.sh(`head -c 64M /dev/zero | tr '\0' ' ' | gzip > spaces.gz; for start in '{"records":[' 'OVSDB JSON 9999999999 '; do
		{ echo "$start" | gzip; for i in $(seq 144); do cat spaces.gz; done; } > "bomb${#start}"; done`)
	for _, bomb := range []string{"bomb12", "bomb22"} {
		e.fails(e.capped(400, "mount "+bomb+" m"), "larger than the limit of 8589934592 bytes", "--max-size")
	}
}

func TestAwkwardNames(t *testing.T) {
	e := newEnv(t)
	e.mountShapes("--names")
	long := strings.Repeat("é", 150)
	names := map[string]string{
		"a/b": "a%2Fb", ".": "%2E", "..": "%2E.", ".hidden": "%2Ehidden", "line\nbreak": "line%0Abreak", "50%": "50%25", "%2F": "%252F",
		"x": "x", "x.json": "x%2Ejson", "tag~": "tag~", " ": " ", "-rf": "-rf", ".schema": "%2Eschema", itemID(77): itemID(77),
		long + "1": "", long + "2": "", itemID(1): "",
	}
	i := 0
	for name := range names {
		if i++; name == itemID(1) {
			continue
		}
		e.write("m/Item/"+itemID(i+1)+".json", encodeJSON(map[string]any{"name": name, "floor": i, "labels": map[string]string{name: name}}))
	}
	e.write("m/Item/"+itemID(1)+".json", `{"name": "first", "floor": -1}`)
	e.write("m/Item/"+itemID(50)+".json", `{"name": "`+itemID(1)+`", "floor": -2}`) // another row's id is no name
	found := map[string]string{}
	for _, file := range e.list("m/Item") {
		name := strings.TrimSuffix(e.read("m/Item/"+file+"/name"), "\n")
		if found[name] = file; names[name] == "" {
			found[name] = ""
		}
		equal(e, "the row file of "+file, decodeJSON[struct{ Name string }](e, e.read("m/Item/"+file+".json")).Name, name)
		e.write("m/Item/first/friends", e.read("m/Item/first/friends")+decodeJSON[map[string]any](e, e.read("m/Item/"+file+".json"))["_uuid"].(string))
	}
	delete(found, "first")
	equal(e, "names and their files", found, names)
	e.has("m/Item/"+itemID(1)+"/name", "first\n")
	e.commits(0, `cd m/Item; for file in */labels */name first/friends; do cat "./$file" > ../../text; [ "${file##*/}" = name ] || echo >> ../../text; cp ../../text "./$file"; done`)
	e.sh(`cd m; grep -r '' * | LC_ALL=C sort | cmp - .rowfs/dump; mkdir Item/new%2Frow; grep -x new/row Item/new%2Frow/name`)
	e.unmount()

	e.write("odd.json", `{"records":[{"@type":"d","@rid":"#9:0","@class":"A/B.jsonl","x~":1,"#y#":2,".z":3,"4913":4,"a/b":5,"":6,"`+long+`":7}]}`)
	e.mount("odd.json")
	row := "m/A%2FB%2Ejsonl/9:0/"
	equal(e, "fields", len(e.list(row)), 7)
	for _, file := range e.list(row) {
		e.commits(1, `sed -i 's/$/0/' "$1"`, row+file)
	}
	e.commits(0, `echo backup > "$1"other~; rm "$1"other~`, row)
	e.commits(1, `sed -i 's/"x~"/"new~": 8, &/' "${1%/}.json"`, row)
	e.prints(`cat `+row+`* | sort -n | xargs`, "8 10 20 30 40 50 60 70\n")
	e.unmount()
}

func TestTextAsPeopleSaveIt(t *testing.T) {
	e := newEnv(t)
	e.mountShapes()
	e.sh(`echo '{"floor": 3, "flag": true, "note": "é\ntwo", "labels": {"a": "1", "b": "日"}, "words": ["x", "y"]}' > m/Item/a.json`)
	for name, filter := range map[string]string{
		"BOM": `{ printf '\xef\xbb\xbf'; cat; }`, "UTF-16LE": `iconv -t UTF-16`, "UTF-16BE": `{ printf '\xfe\xff'; iconv -t UTF-16BE; }`,
		"CRLF": `sed 's/$/\r/'`, "CRLF in UTF-16": `sed 's/$/\r/' | iconv -t UTF-16`, "no final LF": `head -c -1`,
	} {
		for _, file := range []string{"/floor", "/flag", "/note", "/labels", "/words", ".json"} {
			e.sub(name+" in "+file, func(e *env) { e.commits(0, `cat "$1" | `+filter+` > variant; cp variant "$1"`, "m/Item/a"+file) })
		}
	}
	e.commits(0, `cd m/Item; jq -S --tab . a.json > ../../v; cp ../../v a.json; echo ' TRUE ' > a/flag; printf '\n b = 日\n\na=1 \n' > a/labels; echo +3 > a/floor`)
	e.refuses(`printf '%s\n' 12345 | iconv -t UTF-16LE | tee m/Item/a/floor`, einval, "UTF-16")
	e.refuses(`echo 4 | iconv -t UTF-32 | tee m/Item/a/floor`, einval, "UTF-32")
}

func TestProgressAndInterruption(t *testing.T) {
	e := newEnv(t)
	e.sh(`{ echo '{"records":['; seq 600000 | sed 's/.*/{"@type":"d","@rid":"#9:&","@class":"A","n":&,"text":"& & & & & & & & & & & & & & & & & & &"},/'; echo ']}'; } | gzip -1 > large.gz`)
	if output := e.mount("large.gz", "--keep-journal"); strings.ContainsAny(output, "\r%") {
		t.Errorf("a pipe got a progress bar: %q", output)
	}
	e.sh(`echo 0 > m/A/9:5/n; rowfs unmount m`)
	before := e.read("large.gz")
	for _, c := range []struct{ stage, args string }{{"reading", "mount large.gz new"}, {"checking", "check large.gz"}, {"folding", "compact large.gz"}, {"reading", "repair large.gz"}} {
		terminal := e.inTerminal("rowfs", strings.Fields(c.args)...)
		terminal.expect(c.stage)
		terminal.press("\x03")
		equal(e, "exit code of "+c.args, terminal.exitCode(), 130)
		equal(e, "the file is unchanged after "+c.args, e.read("large.gz") == before, true)
		e.sh(`test ! -e new; test -z "$(ls -A | grep rowfs-tmp)"`)
	}
	e.mount("large.gz")
	terminal := e.inTerminal("rowfs", "unmount", "m")
	terminal.expect("folding")
	terminal.press("\x03")
	terminal.expect("safe in the file's journal")
	equal(e, "exit code of unmount", terminal.exitCode(), 130)
	e.sh(`rowfs compact large.gz`)
	e.prints(`zcat large.gz | grep -c '"n":0,'`, "1\n")
}
