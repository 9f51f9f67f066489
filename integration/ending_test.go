package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// busyScripts keep every kind of request in flight, and end when the mount does.
var busyScripts = []string{
	`for ($i = 0; open(F, ">", "$d/.t$$") && print(F $i % 4000) && close(F) && rename("$d/.t$$", "$d/tag"); $i++) {}`,
	`for ($i = 0; rename("$d/trunks", "$d/trunks~") && open(F, ">", "$d/trunks") && print(F $i % 4000) && close(F); $i++) {}`,
	`while (mkdir("m/QoS/q") && open(F, ">", "m/QoS/q/type") && print(F "x") && close(F) && rmdir("m/QoS/q")) {}`,
	`while (opendir(D, $d)) { for (readdir(D)) { open(F, "<", "$d/$_") && <F> } }`,
}

// isStuck reports whether a thread of a process is in uninterruptible sleep.
func isStuck(pid int) bool {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", pid))
	for _, thread := range threads {
		if stat, _ := os.ReadFile(thread); strings.Contains(string(stat), ") D ") {
			return true
		}
	}
	return false
}

// mustEnd aborts the mount's connection if a process does not end, so that the test can.
func (e *env) mustEnd(what string, p *process) {
	e.Helper()
	select {
	case <-p.ended:
	case <-time.After(30 * time.Second):
		stuck := isStuck(p.Process.Pid)
		_ = syscall.Unmount(e.path("m"), syscall.MNT_FORCE|syscall.MNT_DETACH) // which only root can
		e.Fatalf("%s: %s does not end (in uninterruptible sleep: %v)", what, p, stuck)
	}
}

// endBySignal checks that a signal ends the daemon and its clients, and that no mount is left.
func (e *env) endBySignal(round int, signal syscall.Signal, daemon *process, clients []*process) {
	e.Helper()
	e.must(daemon.Process.Signal(signal))
	for _, p := range append([]*process{daemon}, clients...) {
		e.mustEnd(fmt.Sprintf("round %d, %v", round, signal), p)
	}
	if signal == syscall.SIGTERM {
		equal(e, "the daemon's exit code", daemon.ProcessState.ExitCode(), 0)
	} else {
		e.sh(`rowfs unmount m`)
	}
	equal(e, "mounted", e.isMounted(), false)
}

// ROWFS_SIGNALS is how often each signal is sent; make soak sets it to 200.
func TestNoSignalLeavesAProcessStuck(t *testing.T) {
	e := newEnv(t)
	e.makeSwitch()
	r := e.random()
	row := "m/Port/" + strings.TrimSpace(e.sh(`cp conf.db fresh.db; rowfs mount -r conf.db m 2> /dev/null; jq -r ._uuid m/Port/eth0.json; rowfs unmount m`))
	for round := range 2 * e.setting("ROWFS_SIGNALS", 6) {
		signal := []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL}[round%2]
		e.sh(`cp fresh.db conf.db`)
		daemon := e.start("rowfs", "mount", "--foreground", "conf.db", "m")
		e.shows(row+"/tag", "10\n")
		before := e.lastTxn()
		var clients []*process
		for i, script := range append(busyScripts, busyScripts[0]) {
			clients = append(clients, e.start("perl", "-e", `$d = $ARGV[0]; `+script, []string{row, "m/Port/eth0"}[i%2]))
		}
		e.eventually("the writers", func() bool { return e.lastTxn() > before+10 })
		time.Sleep(time.Duration(r.IntN(50_000)) * time.Microsecond)
		e.endBySignal(round, signal, daemon, clients)
		if signal == syscall.SIGTERM {
			e.sh(`rowfs check conf.db`)
		}
	}
}

func TestUnmountSaysWhyItWaits(t *testing.T) {
	needRoot(t)
	e := newEnv(t)
	e.makeExport(orientVersions[0])
	e.write("script", `mkdir part
		waits() { rowfs unmount m 2> said & until grep -q waiting said; do sleep 0.05; done; "$@"; wait $!; cat said; }
		rowfs mount export.json.gz m; echo bound > m/Thing/box/note; mount --bind m/Thing part
		waits rowfs unmount part; zcat export.json.gz | grep -o bound
		rowfs mount export.json.gz m; unshare --mount sh -c 'touch unshared; exec sleep 100' & other=$!
		until test -e unshared; do sleep 0.05; done; waits kill $other | sed "s/process $other /process OTHER /"`)
	e.contains(e.sh(`unshare --mount --propagation private bash -eo pipefail script`),
		"a bind mount still has the tree on "+e.path("part"), "\nbound\n", "the mount namespace of process OTHER (sleep)")
}

func TestUnmountNamesNoPidOfAnotherNamespace(t *testing.T) {
	e := newEnv(t)
	e.makeSwitch()
	unmount := e.mountWithView("in a PID namespace", "conf.db")
	equal(e, "the daemon's own pid", e.status("pid"), "1")
	hint := e.fails(`cd m; rowfs unmount .`, "is busy")
	_, pid, _ := strings.Cut(hint, "(kill ")
	pid, _, _ = strings.Cut(pid, " ")
	e.contains(e.read("/proc/"+pid+"/cmdline"), "rowfs\x00mount\x00--foreground")
	if hint := e.fails(`cd m; unshare --pid --fork --mount-proc rowfs unmount .`, "is busy", "another PID namespace"); strings.Contains(hint, "kill") {
		t.Errorf("a pid is suggested: %s", hint)
	}
	unmount()
}
