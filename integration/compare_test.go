package integration

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
)

func TestDiffOfAllKindsOfSides(t *testing.T) {
	e := newEnv(t)
	e.makeSwitch()
	e.sh(`mv conf.db other.db`)
	e.serveSwitch()
	e.mount("unix:db.sock")
	exits := func(want int, arguments string, says ...string) {
		t.Helper()
		output, code := e.try(`rowfs diff ` + arguments)
		equal(e, "the exit code of "+arguments+"\n"+output, code, want)
		e.contains(output, says...)
	}
	exits(0, "conf.db unix:db.sock")
	exits(0, "m conf.db")
	exits(1, "other.db m --stat", "Port +")
	exits(0, "other.db m --names")
	e.sh(`echo 20 > m/Port/eth0/tag; echo new > m/Open_vSwitch/only/system_type; cp other.db other.db@1`)
	exits(1, "other.db@1 db.sock --names", "--- a/Port/eth0/tag\n", "-10\n+20\n", "+++ b/Open_vSwitch/only/system_type\n")
	exits(0, "m@0 m Bridge")
	exits(1, "m/.rowfs/at/0/Port m/Port", "+20")
	e.contains(e.sh(`rowfs txn m --dry-run -- sh -c 'echo 30 > Port/eth0/tag; rowfs diff "$0" . | sed s/^/got/' "$PWD/m"`), "got-20\ngot+30\n")
	exits(2, "conf.db missing.db", "missing.db")
	exits(2, "conf.db@99 conf.db", "neither a transaction")
	exits(2, "conf.db m Nothing", "neither side has")
}

func TestDumpPrintsWhatAMountHas(t *testing.T) {
	for name, setUp := range backends {
		t.Run(name, func(t *testing.T) {
			e := newEnv(t)
			s := setUp(e)
			source, row := e.status("source"), strings.TrimPrefix(s.row, "m/")
			e.sh(`rowfs mount -r --names "$1" named; table=${2%/*}
				for from in "$1" m; do
					rowfs dump "$from" | cmp - m/.rowfs/dump; rowfs dump --names "$from" | cmp - named/.rowfs/dump
					rowfs dump "$from" $table --jsonl | cmp - m/$table.jsonl
					rowfs dump --names "$from" $table | cmp - <(grep "^$table/" named/.rowfs/dump)
					rowfs dump --names "$from" "$2/$3" | cmp - <(cd named; grep -H '' "$2/$3")
				done; rowfs unmount named`, source, row, s.field)
			e.fails(`rowfs dump m Nothing`, "no table, row or field Nothing")
			e.fails(`rowfs dump m --jsonl`, "needs a table")
			table, _, _ := strings.Cut(row, "/")
			e.contains(e.read("m/.rowfs/status"), fmt.Sprintf("\ntable: %s %d rows ", table, len(e.list("m/"+table))))
		})
	}
}

func TestLogFollows(t *testing.T) {
	e := newEnv(t)
	e.serveSwitch()
	e.mount("unix:db.sock")
	sources := []string{"conf.db", "unix:db.sock", "m"}
	for i, source := range sources {
		follower := e.start("sh", "-c", `exec rowfs log --follow -p --names -n 1 "$0" > $1 2>&1`, source, fmt.Sprint("out", i))
		defer func() { _ = follower.Process.Signal(syscall.SIGINT) }()
	}
	allShow := func(text string) {
		for i := range sources {
			e.eventually(text+" from "+sources[i], func() bool { return strings.Contains(e.peek(fmt.Sprint("out", i)), text) })
		}
	}
	allShow("\t")
	e.sh(vsctl + `set Port eth0 tag=21`)
	allShow("+++ b/Port/eth0/tag\n@@ -1 +1 @@\n-10\n+21\n")
	e.sh(`ovs-appctl -t "$PWD/db.ctl" ovsdb-server/compact; ` + vsctl + `set Port eth0 tag=22`)
	allShow("-21\n+22\n")
	e.contains(e.read("out0"), "starts anew")
	e.prints(`rowfs log conf.db --since 1h | wc -l; rowfs log m --until 2020-01-01 | wc -l`, "2\n0\n")
	e.fails(`rowfs log unix:db.sock`, "--follow")
}

func TestATerminalGetsColoursAndNoControlCharacters(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch()
	e.write("m/Open_vSwitch/only/system_type", "a\x1b[2Jb\n")
	const diff = "rowfs diff m@1 m"
	e.inTerminal("env", "-u", "NO_COLOR", "TERM=xterm", "sh", "-c", diff).expect("\x1b[32m+a\\x1b[2Jb\x1b[0m")
	e.inTerminal("env", "NO_COLOR=1", "sh", "-c", diff).expect("\n+a\\x1b[2Jb\r")
	e.inTerminal("rowfs", "dump", "conf.db").expect(":a\\x1b[2Jb\r")
	e.contains(e.fails(diff), "\n+a\x1b[2Jb\n")
}
