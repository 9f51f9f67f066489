package ovsfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"rowfs/codec"
	"rowfs/store"
	"rowfs/store/backing"
)

// lockPath is OVS's own. The file is never deleted: another process may be about to lock it.
func lockPath(file *backing.File) string {
	return filepath.Join(filepath.Dir(file.Path), "."+filepath.Base(file.Path)+".~lock~")
}

const anotherRowfs = "another rowfs"

// lockHolder says who holds the lock, or returns "". It takes and creates nothing.
func lockHolder(file *backing.File) string {
	if file.Copy != nil {
		return ""
	}
	pid, held := lockingProcess(lockPath(file))
	if !held {
		return ""
	} else if pid < 0 { // open-file locks have no process
		return anotherRowfs
	}
	name, err := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid))
	if err != nil {
		return "a process that is not visible from here"
	}
	return fmt.Sprintf("%s (pid %d)", codec.Printable(strings.TrimSpace(string(name))), pid)
}

func lockingProcess(path string) (pid int, held bool) {
	f, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err == nil {
		defer func() { _ = f.Close() }()
		probe := unix.Flock_t{Type: unix.F_WRLCK}
		err = unix.FcntlFlock(f.Fd(), unix.F_OFD_GETLK, &probe)
		return int(probe.Pid), err == nil && probe.Type != unix.F_UNLCK
	}
	// OVS keeps the lock file private, but the kernel lists locks for everyone.
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return 0, false
	}
	table, _ := os.ReadFile("/proc/locks")
	identity := fmt.Sprintf("%02x:%02x:%d", unix.Major(stat.Dev), unix.Minor(stat.Dev), stat.Ino)
	for line := range strings.Lines(string(table)) {
		if words := strings.Fields(line); len(words) > 5 && words[5] == identity {
			pid, err = strconv.Atoi(words[4])
			return pid, err == nil
		}
	}
	return 0, false
}

// whyNoLock returns why takeLock would fail, or "". It leaves no trace.
func whyNoLock(file *backing.File) string {
	if holder := lockHolder(file); holder != "" {
		return "the file is in use by " + holder
	}
	path := lockPath(file)
	err := unix.Faccessat(unix.AT_FDCWD, path, unix.R_OK|unix.W_OK, unix.AT_EACCESS)
	if errors.Is(err, fs.ErrNotExist) {
		if _, usable := lockMode(file.Owner()); !usable {
			return "a lock file made by this user would shut out the file's owner; let the owner open it once"
		}
		err = unix.Faccessat(unix.AT_FDCWD, filepath.Dir(path), unix.W_OK, unix.AT_EACCESS)
	}
	if err != nil {
		return fmt.Sprintf("the lock file %s cannot be used: %v", path, err)
	}
	return ""
}

// lockMode returns a mode under which the database's owner can use a lock file that we create.
func lockMode(owner store.Owner) (fs.FileMode, bool) {
	switch me := os.Geteuid(); {
	case me == 0 || me == int(owner.UID) || owner.UID == 0:
		return 0o600, true
	case owner.Mode&0o002 != 0:
		return 0o666, true
	}
	account, err := user.LookupId(strconv.Itoa(int(owner.UID)))
	if err != nil {
		return 0, false
	}
	groups, _ := account.GroupIds()
	return 0o660, owner.Mode&0o020 != 0 && slices.Contains(groups, strconv.Itoa(int(owner.GID)))
}

// takeLock takes the lock for as long as the file can be written.
func takeLock(file *backing.File) error {
	if why := whyNoLock(file); why != "" {
		return errors.New(why)
	}
	f, err := os.OpenFile(lockPath(file), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err == nil {
		owner, uid := file.Owner(), -1
		if os.Geteuid() == 0 {
			uid = int(owner.UID)
		}
		// Both can fail only where they are not needed: for the owner, or on a file system
		// without owners.
		mode, _ := lockMode(owner)
		_, _ = f.Chown(uid, int(owner.GID)), f.Chmod(mode)
	} else if f, err = os.OpenFile(lockPath(file), os.O_RDWR|unix.O_NONBLOCK, 0); err != nil {
		return fmt.Errorf("the lock file cannot be used: %w", err)
	}
	// An open-file lock conflicts with OVS's, and is not lost when lockHolder closes its file.
	if err := unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}); err != nil {
		_ = f.Close()
		return fmt.Errorf("the file is in use by another process: %w", err)
	}
	file.Hold(f)
	return nil
}

// locked runs f under OVS's lock on a writable file.
func locked(file *backing.File, f func() error) error {
	if why := file.OpenForWriting(); why != "" {
		return errors.New(why)
	}
	defer file.StopWriting()
	if err := takeLock(file); err != nil {
		return err
	}
	return f()
}
