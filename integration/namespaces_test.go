package integration

// procViews mount the source $1 on m in the foreground, each with another view of its callers.
var procViews = map[string]string{
	"with proc": `exec rowfs mount --foreground --names "$1" m`,
	// Every caller arrives as pid 0.
	"in a PID namespace": `exec unshare --pid --fork --kill-child rowfs mount --foreground --names "$1" m`,
	// The daemon's own mount namespace has an empty /proc, and shares the test's directory.
	"without proc": `mount --bind m m; mount --make-shared m
		exec unshare --mount --propagation unchanged bash -ec 'mount --make-private /proc; mount -t tmpfs none /proc
			exec rowfs mount --foreground --names "$0" m' "$1"`,
}

// mountWithView mounts as one of procViews does, and returns what unmounts and waits for the daemon.
func (e *env) mountWithView(view, source string) (unmount func() (said string)) {
	e.Helper()
	if view != "with proc" {
		needRoot(e.T)
	}
	e.sh(`mkdir -p m`)
	daemon := e.start("bash", "-ec", procViews[view], "bash", source)
	e.eventually("the mount", func() bool { return e.exists("m/.rowfs/status") })
	return func() (said string) {
		e.Helper()
		e.eventually("the unmount", func() bool { // another test's fork can hold a descriptor for a moment
			var code int
			said, code = e.try(`rowfs unmount m`)
			return code == 0
		})
		equal(e, "the daemon's exit code", e.wait(daemon), 0)
		return said
	}
}
