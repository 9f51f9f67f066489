package mount

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"rowfs/fusefs"
	"rowfs/store"
)

// pidNamespace returns the inode number of a process's PID namespace, or 0. pid may be "self".
func pidNamespace(pid string) uint64 {
	var stat unix.Stat_t
	if unix.Stat("/proc/"+pid+"/ns/pid", &stat) != nil {
		return 0
	}
	return stat.Ino
}

func processes() (pids []string) {
	entries, _ := os.ReadDir("/proc") // without /proc, none is seen
	for _, e := range entries {
		if _, err := strconv.Atoi(e.Name()); err == nil {
			pids = append(pids, e.Name())
		}
	}
	return pids
}

// procIsOurs reports whether /proc numbers processes as this process's system calls do.
func procIsOurs() bool {
	self, _ := os.Readlink("/proc/self")
	return self == strconv.Itoa(os.Getpid())
}

// localPID returns a daemon's pid as this process knows it. There is none for a daemon in an outer or
// unrelated namespace.
func localPID(daemon fusefs.Daemon) (int, bool) {
	if !procIsOurs() {
		return 0, false
	}
	if daemon.Namespace == 0 || daemon.Namespace == pidNamespace("self") {
		return daemon.PID, true
	}
	for _, pid := range processes() {
		if pidNamespace(pid) == daemon.Namespace && innermostPID(pid) == strconv.Itoa(daemon.PID) {
			local, err := strconv.Atoi(pid)
			return local, err == nil
		}
	}
	return 0, false
}

func innermostPID(pid string) string {
	status, _ := os.ReadFile("/proc/" + pid + "/status") // it may have ended
	for line := range strings.Lines(string(status)) {
		if fields := strings.Fields(line); len(fields) > 1 && fields[0] == "NSpid:" {
			return fields[len(fields)-1]
		}
	}
	return ""
}

// daemon is a running daemon that this process can follow to its end.
type daemon struct {
	pid    int
	events *os.File
	pidfd  int // -1 before Linux 5.3
}

// findDaemon returns nil for one that is out of sight. It checks what the mount has told us before
// using it: that may be another user's.
func findDaemon(info fusefs.Daemon, uid int) *daemon {
	pid, ok := localPID(info)
	path := fmt.Sprintf("/proc/%d/fd/%d", pid, info.Events)
	var process, pipe unix.Stat_t
	if !ok || unix.Stat(fmt.Sprintf("/proc/%d", pid), &process) != nil || int(process.Uid) != uid ||
		unix.Stat(path, &pipe) != nil || pipe.Mode&unix.S_IFMT != unix.S_IFIFO || int(pipe.Uid) != uid {
		return nil
	}
	events, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil
	}
	pidfd, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		pidfd = -1
	}
	return &daemon{pid, events, pidfd}
}

func (d *daemon) close() {
	_ = d.events.Close()
	if d.pidfd >= 0 {
		_ = unix.Close(d.pidfd)
	}
}

func (d *daemon) interrupt() {
	if d.pidfd < 0 {
		_ = unix.Kill(d.pid, unix.SIGINT)
		return
	}
	_ = unix.PidfdSendSignal(d.pidfd, unix.SIGINT, nil, 0)
}

// quietWait is how long the kernel may take to let go of a tree before the user is told why.
const quietWait = time.Second

// await follows the daemon of a tree that has just been unmounted here.
func (d *daemon) await(ctx context.Context, mount entry, progress store.Progress, say func(string)) error {
	defer context.AfterFunc(ctx, d.interrupt)()
	explain := time.AfterFunc(quietWait, func() {
		say(fmt.Sprintf("waiting: %s; the daemon ends, and an export's edits are folded, once that is gone (Ctrl-C or kill %d ends it now)",
			holderOf(mount.device), d.pid))
	})
	defer explain.Stop()
	_, err := listen(d.events, func(e event) {
		explain.Stop()
		if e.Warning != "" {
			say("warning: " + e.Warning)
		}
		e.report(progress)
	})
	if err != nil && ctx.Err() != nil {
		err = fmt.Errorf("%s%w", strings.TrimSuffix(err.Error(), ctx.Err().Error()), ctx.Err())
	}
	for d.pidfd >= 0 {
		if _, pollErr := unix.Poll([]unix.PollFd{{Fd: int32(d.pidfd), Events: unix.POLLIN}}, -1); !errors.Is(pollErr, unix.EINTR) {
			break
		}
	}
	return err
}

// holderOf says what still has a tree mounted.
func holderOf(device string) string {
	where := func(pid string) (dirs []string) {
		entries, _ := mounts(pid) // it may have ended
		for _, e := range entries {
			if e.device == device {
				dirs = append(dirs, e.dir)
			}
		}
		return dirs
	}
	if dirs := where("self"); len(dirs) > 0 {
		return "a bind mount still has the tree on " + strings.Join(dirs, ", ")
	}
	pids := processes()
	if i := slices.IndexFunc(pids, func(pid string) bool { return len(where(pid)) > 0 }); i >= 0 {
		name, _ := os.ReadFile("/proc/" + pids[i] + "/comm")
		return fmt.Sprintf("the tree is still mounted in the mount namespace of process %s (%s)", pids[i], strings.TrimSpace(string(name)))
	}
	return "the tree is still held by another mount namespace, or by a file that is open through a detached bind mount"
}
