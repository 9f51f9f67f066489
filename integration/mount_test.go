package integration

import (
	"os"
	"strings"
	"syscall"
	"testing"
)

func (e *env) isMounted() bool {
	return strings.Contains(e.read("/proc/self/mountinfo"), " "+e.path("m")+" ")
}

func (e *env) isRunning(pid string) bool {
	stat, err := os.ReadFile("/proc/" + pid + "/stat")
	return err == nil && !strings.Contains(string(stat), ") Z ")
}

// killDaemon is kill -9, and clears the dead mount.
func (e *env) killDaemon(pid string) {
	e.Helper()
	e.must(syscall.Kill(e.number(pid), syscall.SIGKILL))
	e.eventually("the daemon's end", func() bool { return !e.isRunning(pid) })
	e.sh(`rowfs unmount m`)
}

func TestTheMainJob(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch()
	before := len(e.records("conf.db"))
	e.contains(e.sh(`grep -r 10.0.0.5 m`), "/options:remote_ip=10.0.0.5")
	e.sh(`echo 42 > m/Port/eth0/tag; vim -Nu NONE -i NONE -es -c '%s/"lab"/"hall"/' -c wq m/Bridge/br0.json`)
	e.agreesWithTool("conf.db")
	pid := e.status("pid")
	e.unmount()
	if e.isRunning(pid) || e.isMounted() {
		t.Error("the daemon or the mount is still there")
	}
	equal(e, "new records", len(e.records("conf.db"))-before, 2)
	e.contains(e.sh(`ovsdb-tool show-log conf.db`), "rowfs (", "wrote Port/eth0/tag", "wrote Bridge/br0.json")
	e.serve("db", "conf.db")
	e.prints(vsctl+`get Port eth0 tag -- get Bridge br0 external_ids:site`, "42\nhall\n")
}

func TestTreeShape(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch()
	id := strings.TrimSpace(e.sh(`jq -r ._uuid m/Port/eth0.json`))
	e.prints(`ls -A m | grep -c '^\.\|\.jsonl' || true`, "0\n")
	e.prints(`ls -A m/Port | grep -vc '^[0-9a-f-]\{36\}$' || true`, "0\n")
	e.prints(`diff -r m/Port/eth0 m/Port/`+id+`; cmp m/Port/eth0.json m/Port/`+strings.ToUpper(id)+`.json; stat -c %F m/Port/eth0`, "directory\n")
	e.prints(`cd m/Port/eth0; stat -c '%n %s %a' tag name trunks statistics`, "tag 3 640\nname 5 440\ntrunks 0 640\nstatistics 0 440\n")
	e.contains(e.read("m/Port/.schema"), "unique: name", "optional integer", "0 to 4095", "strong reference to Interface", "immutable")
	e.contains(e.read("m/.rowfs/help"), ".backrefs")
	e.prints(`jq -r .name m/.rowfs/schema.json`, "Open_vSwitch\n")
	e.has("m/.rowfs/errors", "")
	e.has("m/Open_vSwitch/only/next_cfg", "0\n")

	// A field's time is that of the last transaction that changed it.
	times := `cd m/Port; stat -c %.3Y eth0/name eth0/tag eth0 . vx1`
	before := strings.Fields(e.sh(times))
	e.sh(`echo 11 > m/Port/eth0/tag`)
	date := strings.TrimSpace(e.sh(`tail -n 1 conf.db | jq ._date | sed 's/...$/.&/'`))
	equal(e, "times", strings.Fields(e.sh(times)), []string{before[0], date, date, date, before[4]})
	e.unmount()
}

func TestSignalsUnmountABusyMount(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		e := newEnv(t)
		e.makeSwitch()
		daemon := e.start("rowfs", "mount", "conf.db", "m", "--foreground")
		e.shows("m/Port/eth0/tag", "10\n")
		open, err := os.Open(e.path("m/Port/eth0/name"))
		e.must(err)
		e.fails(`rowfs unmount m`, "is busy")
		e.sh(`echo 7 > m/Port/eth0/trunks; rm m/Port/eth0/tag`) // the unlink is still held
		e.must(daemon.Process.Signal(signal))
		equal(e, "exit code", e.wait(daemon), 0)
		equal(e, "mounted", e.isMounted(), false)
		_ = open.Close()
		e.serve("db", "conf.db")
		e.prints(vsctl+`get Port eth0 tag trunks`, "[]\n[7]\n")
	}
}

func TestAFailedMountLeavesNothing(t *testing.T) {
	e := newEnv(t)
	e.makeSwitch()
	e.sh(`mkdir -p data/deep; mv conf.db data/deep; rm .conf.db.~lock~; ln -s data alias; ln -s data/deep/conf.db link.db; touch plain`)
	before := e.sh(`find .`)
	e.fails(`rowfs mount data/deep/conf.db data`, "would hide the source")
	e.fails(`rowfs mount link.db alias/deep`, "would hide the source")
	e.fails(`rowfs mount link.db .`, "would hide the source")
	e.fails(`rowfs mount missing.db new/m`, "no such file")
	e.fails(`rowfs mount plain new/m`, "is empty")
	e.fails(`rowfs mount link.db plain`, "cannot be the mount point")
	e.fails(`rowfs mount unix:missing.sock new/m`, "missing.sock")
	e.fails(`rowfs unmount data`, "not a rowfs mount")
	equal(e, "files", e.sh(`find .`), before)
	e.mount("link.db")
	e.fails(`rowfs mount link.db m`, "mount already")
	equal(e, "the lock is beside the real file", e.exists("data/deep/.conf.db.~lock~"), true)
	e.unmount()
}

func TestUnmountClearsADeadMount(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch()
	e.killDaemon(e.status("pid"))
	equal(e, "mounted", e.isMounted(), false)
	e.mount("conf.db")
	equal(e, "mode", e.status("mode"), "read-write")
}

func TestTheLockKeepsOVSOut(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch()
	e.fails(`ovsdb-tool compact conf.db`, "lock")
	e.fails(`rowfs compact conf.db`, "in use by another rowfs")
	e.contains(e.sh(`rowfs mount conf.db second; rowfs unmount second`), "read-only: the file is in use by another rowfs")
	e.unmount()

	e.mount("conf.db", "--read-only")
	e.fails(`echo 1 > m/Port/eth0/tag`, erofs)
	e.fails(`rowfs txn m -- true`, "read-only")
	e.sh(`ovsdb-tool compact conf.db`)
}

func TestDemo(t *testing.T) {
	for _, format := range []string{"ovsdb", "orientdb"} {
		e := newEnv(t)
		e.contains(e.sh(`rowfs demo --format "$1" 'my m' | sed -n 's/^  //p' > try; grep -v unmount try > tour; bash -e tour || bash tour`, format), "rowfs (")
		source := strings.TrimSpace(e.sh(`sed -n 's/^source: //p' 'my m/.rowfs/status'`))
		if format == "ovsdb" {
			equal(e, "the example against ovsdb-tool", e.treeState("my m"), e.toolState(source))
		} else {
			equal(e, "records of the example", len(e.imported("2.2.37", source)), 6)
		}
		e.sh(`tail -n 1 try | bash`)
		equal(e, "the scratch copy is left", e.exists(source), false)
	}
}

func TestUsage(t *testing.T) {
	e := newEnv(t)
	for _, args := range []string{"", "frobnicate", "mount", "mount a b c", "mount --bogus a b", "mount a b --max-size=lots", "revert m x", "log m -n", "completion csh"} {
		_, code := e.try(`rowfs ` + args)
		equal(e, "exit code of rowfs "+args, code, 2)
	}
	e.contains(e.sh(`rowfs --version`), "rowfs version")
	e.contains(e.sh(`rowfs --help`), ".rowfs/help", "Exit codes")
	manual := e.sh(`rowfs man | MANWIDTH=200 man --warnings -l - 2>warnings`)
	e.has("warnings", "")
	for _, command := range strings.Fields("mount unmount demo txn log revert restore check repair compact completion man") {
		e.contains(e.sh(`rowfs "$1" x --help`, command), "Examples:", "rowfs "+command)
		e.contains(manual, "rowfs "+command)
	}
	e.prints(`source <(rowfs completion bash); COMP_WORDS=(rowfs re) COMP_CWORD=1; _rowfs; echo "${COMPREPLY[@]}"
		COMP_WORDS=(rowfs repair --re) COMP_CWORD=2; _rowfs; echo "${COMPREPLY[@]}"`, "revert restore repair\n--rehash\n")

	e.sh(`mkdir functions; rowfs completion zsh > functions/_rowfs; echo 'fpath=($PWD/functions $fpath); autoload compinit; compinit -u; PS1=ready:' > .zshrc`)
	zsh := e.inTerminal("zsh", "-d")
	zsh.expect("ready:")
	zsh.press("rowfs repair --re\t")
	zsh.expect("hash")
}
