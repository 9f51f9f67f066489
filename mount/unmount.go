package mount

import (
	"bufio"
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

// Unmount is UnmountWith for a caller that wants no messages.
func Unmount(ctx context.Context, dir string, progress store.Progress) error {
	return UnmountWith(ctx, dir, progress, func(string) {})
}

// UnmountWith ends a mount, and returns when all is on disk and the daemon is gone. It clears a mount
// whose daemon has died, too. say is told what the mount could not keep, and why a wait is long.
func UnmountWith(ctx context.Context, dir string, progress store.Progress, say func(string)) error {
	e, err := find(resolve(dir))
	if err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	} else if e.isPart {
		return release(e.dir, false) // the tree itself stays
	}
	info, err := fusefs.DaemonOf(e.dir)
	switch {
	case errors.Is(err, unix.ENOTCONN) || errors.Is(err, unix.ECONNABORTED):
		return release(e.dir, true)
	case errors.Is(err, fs.ErrPermission) && os.Geteuid() == 0 && e.uid != 0:
		return unmountAs(ctx, e, say)
	case err != nil:
		return fmt.Errorf("%s: %w", dir, err)
	}
	d := findDaemon(info, e.uid)
	if d == nil {
		return unmountUnseen(dir, e, say)
	}
	defer d.close()
	if err := releaseIdle(dir, e, fmt.Sprintf("kill %d unmounts regardless", d.pid)); err != nil {
		return err
	}
	return d.await(ctx, e, progress, say)
}

func releaseIdle(dir string, e entry, hint string) error {
	err := release(e.dir, false)
	if errors.Is(err, unix.EBUSY) {
		return fmt.Errorf("%s is busy: a process has a file open there, or works in it (%s)", dir, hint)
	} else if err != nil {
		return fmt.Errorf("unmounting %s: %w", dir, err)
	}
	return nil
}

// unmountUnseen is for a daemon that this process cannot see, and so cannot wait for.
func unmountUnseen(dir string, e entry, say func(string)) error {
	leftovers := fusefs.Leftovers(e.dir)
	if err := releaseIdle(dir, e, "its daemon runs in another PID namespace"); err != nil {
		return err
	}
	say("the daemon runs in another PID namespace, so it is not waited for; it ends when no namespace has the tree mounted")
	for _, path := range leftovers {
		say("warning: " + path + ": this temporary file is no part of the database, and goes when the daemon ends")
	}
	return nil
}

// unmountAs lets root unmount a user's mount. FUSE keeps even root out of it, so that user asks.
func unmountAs(ctx context.Context, e entry, say func(string)) error {
	command := exec.CommandContext(ctx, "/proc/self/exe", "unmount", e.dir)
	command.Dir, command.Env = "/", []string{"PATH=/usr/bin:/bin"}
	command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(e.uid), Gid: uint32(e.gid)}}
	messages, err := command.StderrPipe()
	if err == nil {
		err = command.Start()
	}
	if err == nil {
		for lines := bufio.NewScanner(messages); lines.Scan(); {
			say(strings.TrimPrefix(lines.Text(), "rowfs: "))
		}
		err = command.Wait()
	}
	if err != nil {
		return fmt.Errorf("unmounting as uid %d: %w", e.uid, err)
	}
	return nil
}
