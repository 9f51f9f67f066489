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

// lockHolder says who holds the lock, or returns "". It takes and creates nothing.
func lockHolder(file *backing.File) string {
	f, err := os.OpenFile(lockPath(file), os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return ""
	}
	defer func() { _ = f.Close() }()
	probe := unix.Flock_t{Type: unix.F_WRLCK}
	if unix.FcntlFlock(f.Fd(), unix.F_OFD_GETLK, &probe) != nil || probe.Type == unix.F_UNLCK {
		return ""
	}
	if probe.Pid < 0 { // open-file locks have no process
		return "another rowfs"
	}
	name, err := os.ReadFile(fmt.Sprintf("/proc/%d/comm", probe.Pid))
	if err != nil {
		return "a process that is not visible from here"
	}
	return fmt.Sprintf("%s (pid %d)", codec.Printable(strings.TrimSpace(string(name))), probe.Pid)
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

// takeLock takes the lock until the returned file is closed.
func takeLock(file *backing.File) (*os.File, error) {
	if why := whyNoLock(file); why != "" {
		return nil, errors.New(why)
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
		return nil, fmt.Errorf("the lock file cannot be used: %w", err)
	}
	// An open-file lock conflicts with OVS's, and is not lost when lockHolder closes its file.
	if err := unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}); err != nil {
		_ = f.Close()
		return nil, fmt.Errorf("the file is in use by another process: %w", err)
	}
	return f, nil
}
