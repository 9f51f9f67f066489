package mount

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"rowfs/fusefs"
	"rowfs/store"
)

func fusermount() (string, error) {
	for _, name := range []string{"fusermount3", "/bin/fusermount3", "fusermount", "/bin/fusermount"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", errors.New("fusermount3 is missing: install the fuse3 package")
}

// release unmounts, directly if this user may.
func release(dir string, lazy bool) error {
	flags, option := unix.UMOUNT_NOFOLLOW, "-u"
	if lazy {
		flags, option = flags|unix.MNT_DETACH, "-uz"
	}
	if err := unix.Unmount(dir, flags); !errors.Is(err, unix.EPERM) {
		return err
	}
	helper, err := fusermount()
	if err != nil {
		return err
	}
	command := exec.Command(helper, option, "--", dir)
	command.Env = append(os.Environ(), "LC_ALL=C")
	output, err := command.CombinedOutput()
	if err != nil && strings.Contains(string(output), "busy") {
		return unix.EBUSY
	} else if err != nil {
		return errors.New(strings.TrimSpace(string(output)))
	}
	return nil
}

// Unmount ends a mount, and returns when all is on disk and the daemon is gone. It clears a mount
// whose daemon has died, too.
func Unmount(ctx context.Context, dir string, progress store.Progress) error {
	e, err := find(resolve(dir))
	if err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	daemon, err := fusefs.DaemonOf(e.dir)
	switch {
	case errors.Is(err, unix.ENOTCONN) || errors.Is(err, unix.ECONNABORTED):
		return release(e.dir, true)
	case errors.Is(err, fs.ErrPermission) && os.Geteuid() == 0 && e.uid != 0:
		return unmountAs(ctx, e)
	case err != nil:
		return fmt.Errorf("%s: %w", dir, err)
	}
	// Both are missing for a daemon in another pid namespace, which is then not waited for.
	events := openEvents(daemon, e.uid)
	process := -1
	if events != nil {
		defer func() { _ = events.Close() }()
		if process, err = unix.PidfdOpen(daemon.PID, 0); err == nil {
			defer func() { _ = unix.Close(process) }()
		}
	}
	if err := release(e.dir, false); errors.Is(err, unix.EBUSY) {
		return fmt.Errorf("%s is busy: a process has a file open there, or works in it (kill %d unmounts regardless)", dir, daemon.PID)
	} else if err != nil {
		return fmt.Errorf("unmounting %s: %w", dir, err)
	} else if events == nil {
		return nil
	}
	defer context.AfterFunc(ctx, func() { _ = unix.PidfdSendSignal(process, unix.SIGINT, nil, 0) })()
	if _, err = listen(events, progress); err != nil && ctx.Err() != nil {
		err = fmt.Errorf("%s%w", strings.TrimSuffix(err.Error(), ctx.Err().Error()), ctx.Err())
	}
	for process >= 0 {
		if _, pollErr := unix.Poll([]unix.PollFd{{Fd: int32(process), Events: unix.POLLIN}}, -1); !errors.Is(pollErr, unix.EINTR) {
			break
		}
	}
	return err
}

// openEvents checks what the mount has told us before using it: it may be another user's.
func openEvents(daemon fusefs.Daemon, uid int) *os.File {
	path := fmt.Sprintf("/proc/%d/fd/%d", daemon.PID, daemon.Events)
	var process, pipe unix.Stat_t
	if unix.Stat(fmt.Sprintf("/proc/%d", daemon.PID), &process) != nil || int(process.Uid) != uid ||
		unix.Stat(path, &pipe) != nil || pipe.Mode&unix.S_IFMT != unix.S_IFIFO || int(pipe.Uid) != uid {
		return nil
	}
	events, _ := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	return events
}

// unmountAs lets root unmount a user's mount. FUSE keeps even root out of it, so that user asks.
func unmountAs(ctx context.Context, e entry) error {
	command := exec.CommandContext(ctx, "/proc/self/exe", "unmount", e.dir)
	command.Dir, command.Env = "/", []string{"PATH=/usr/bin:/bin"}
	command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(e.uid), Gid: uint32(e.gid)}}
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("as uid %d: %s (%w)", e.uid, strings.TrimSpace(string(output)), err)
	}
	return nil
}
