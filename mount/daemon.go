package mount

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"syscall"

	"rowfs/store"
)

// daemonMark is in the environment of the second run of a command, which stays behind as the
// daemon and reports on descriptor 3.
const (
	daemonMark  = "ROWFS_INTERNAL_DAEMON"
	startupPipe = 3
)

// IsDaemon reports whether this process was started by Spawn.
func IsDaemon() bool { return os.Getenv(daemonMark) != "" }

// Spawn runs this command again in the background, and returns once its mount answers. log, which
// may be nil, gets what the daemon prints.
func Spawn(ctx context.Context, log *os.File, progress store.Progress) (*Ready, error) {
	return SpawnReading(ctx, nil, log, progress)
}

// SpawnReading is Spawn for a daemon that reads its source from input, unless that is nil.
func SpawnReading(ctx context.Context, input, log *os.File, progress store.Progress) (*Ready, error) {
	r, w, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer func() { _ = r.Close() }()
	self, err := os.Executable()
	if err != nil {
		return nil, errors.Join(err, w.Close())
	}
	daemon := exec.Command(self, os.Args[1:]...)
	daemon.Env, daemon.ExtraFiles = append(os.Environ(), daemonMark+"=1"), []*os.File{w}
	if daemon.SysProcAttr = (&syscall.SysProcAttr{Setsid: true}); log != nil {
		daemon.Stderr = log
	}
	if input != nil {
		daemon.Stdin = input
	}
	if err := errors.Join(daemon.Start(), w.Close()); err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { _ = daemon.Process.Signal(syscall.SIGTERM) })
	ready, err := listen(r, func(e event) { e.report(progress) })
	if stop() && ready != nil {
		return ready, nil
	}
	_ = daemon.Wait() // so that it has cleaned up; the reason is known
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return nil, err
}

// RunDaemon is the other end of Spawn. serve gets where to report progress, and what to call when ready.
func RunDaemon(serve func(store.Progress, func(Ready)) error) error {
	syscall.CloseOnExec(startupPipe) // fusermount3 must not hold it open
	parent := &eventPipe{file: os.NewFile(startupPipe, "start-up")}
	err := serve(parent.progress(), func(r Ready) {
		_ = os.Chdir("/") // so as not to keep some other file system busy
		parent.send(event{Ready: &r})
		_ = parent.file.Close()
	})
	parent.finish(err)
	return err
}
