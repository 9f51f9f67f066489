// Package backing does every file operation that a database's safety depends on: appending,
// replacing, and noticing that someone else did.
package backing

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"rowfs/codec/gunzip"
	"rowfs/store"
)

// Fault, if set, is asked before each labelled step and can make it fail. It is for tests.
var Fault atomic.Pointer[func(label string) error]

func step(label string, do func() error) error {
	if fault := Fault.Load(); fault != nil {
		if err := (*fault)(label); err != nil {
			return err
		}
	}
	return do()
}

// File is an open database file, and what is known about its length. The caller orders the
// calls, except for ReadAt.
type File struct {
	// Path has no symlinks in it.
	Path    string
	Gzipped bool
	// Copy is nil for a file on disk. Otherwise none of the fields below is set.
	Copy *Copy

	given  string
	reader *os.File
	writer *os.File
	lock   *os.File // a format's own lock file, held while writing
	known  fs.FileInfo
	torn   bool // a failed append could not be taken back
}

// Open opens a regular file for reading.
func Open(path string) (*File, error) {
	given, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	// O_NONBLOCK keeps a named pipe from blocking the open.
	reader, err := os.OpenFile(given, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	f := &File{given: given, reader: reader}
	if f.known, err = reader.Stat(); err == nil && f.known.IsDir() {
		err = fmt.Errorf("%s is a directory; name a database file inside it, or let rowfs mount find them all", path)
	} else if err == nil && !f.known.Mode().IsRegular() {
		err = fmt.Errorf("%s is not a regular file; name a database file, a server as unix:PATH, or standard input as -", path)
	}
	if err == nil {
		f.Path, err = filepath.EvalSymlinks(given)
	}
	if err != nil {
		return nil, errors.Join(err, reader.Close())
	}
	f.noteGzip()
	return f, nil
}

func (f *File) noteGzip() {
	magic := make([]byte, len(gunzip.Magic))
	_, _ = f.ReadAt(magic, 0) // a shorter file is simply not gzipped
	f.Gzipped = string(magic) == gunzip.Magic
}

// ReadAt implements io.ReaderAt.
func (f *File) ReadAt(p []byte, offset int64) (int, error) {
	if f.Copy != nil {
		return f.Copy.Data.ReadAt(p, offset)
	}
	return f.reader.ReadAt(p, offset)
}

// Size is the length that the file had when it was last opened, appended to or polled.
func (f *File) Size() int64 {
	if f.Copy != nil {
		return f.Copy.Data.Size()
	}
	return f.known.Size()
}

// Close closes the file, and gives up its lock.
func (f *File) Close() {
	if f.Copy != nil && f.Copy.Release != nil {
		f.Copy.Release()
	}
	// Nothing is buffered: every append was synced.
	_ = f.reader.Close()
	f.StopWriting()
}

const accessACL = "system.posix_acl_access"

func ownerOf(info fs.FileInfo) (uid, gid uint32) {
	stat, _ := info.Sys().(*syscall.Stat_t)
	return stat.Uid, stat.Gid
}

// Owner says who may use the file.
func (f *File) Owner() store.Owner {
	if f.Copy != nil {
		return f.Copy.Owner
	}
	now, err := f.reader.Stat()
	if err != nil {
		now = f.known
	}
	return accessTo(f.reader, now)
}

// OwnerOf says who may use an open file or directory. If that cannot be told, only root may.
func OwnerOf(file *os.File) store.Owner {
	info, err := file.Stat()
	if err != nil {
		return store.Owner{}
	}
	return accessTo(file, info)
}

func accessTo(file *os.File, info fs.FileInfo) store.Owner {
	owner := store.Owner{Mode: info.Mode().Perm(), Modified: info.ModTime()}
	owner.UID, owner.GID = ownerOf(info)
	if _, err := unix.Fgetxattr(int(file.Fd()), accessACL, nil); err == nil {
		// With an ACL the group bits are a mask, and "others" may leave out named users.
		owner.Mode &= 0o700
	}
	return owner
}

// OpenForWriting returns why the file cannot be written, or "" once it can.
func (f *File) OpenForWriting() string {
	if f.Copy != nil {
		return f.Copy.WhyReadOnly
	}
	if f.known.Mode().Perm()&0o222 == 0 {
		return fmt.Sprintf("the file is not writable (mode %04o)", f.known.Mode().Perm())
	}
	writer, err := os.OpenFile(f.Path, os.O_WRONLY, 0)
	if err != nil {
		return "the file is not writable: " + errors.Unwrap(err).Error()
	}
	if info, err := writer.Stat(); err != nil || !os.SameFile(info, f.known) {
		_ = writer.Close()
		return "the file was replaced while it was being opened"
	}
	f.writer = writer
	return ""
}

// Flock excludes every other rowfs from writing the file. It returns why it cannot, or "".
func (f *File) Flock() string {
	if err := unix.Flock(int(f.writer.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return "the file is in use by another rowfs"
	} else if err != nil {
		return "the file cannot be locked: " + err.Error()
	}
	if drift, _ := f.drift(); drift != Unchanged {
		return "the file was " + drift.String() + " while it was being opened"
	}
	return ""
}

// Hold keeps a lock file open for as long as the file can be written.
func (f *File) Hold(lock *os.File) { f.lock = lock }

// StopWriting gives up writing, and the lock with it.
func (f *File) StopWriting() {
	_, _ = f.writer.Close(), f.lock.Close() // either may be nil
	f.writer, f.lock = nil, nil
}

// Append adds data and syncs it. After a failure the file has its old length.
func (f *File) Append(data []byte) error {
	end := f.Size()
	err := step("append write", func() error {
		_, err := f.writer.WriteAt(data, end)
		return err
	})
	if err == nil {
		err = step("append sync", func() error { return unix.Fdatasync(int(f.writer.Fd())) })
	}
	if err != nil {
		undo := step("append undo", func() error { return errors.Join(f.writer.Truncate(end), f.writer.Sync()) })
		if f.torn = undo != nil; f.torn {
			return fmt.Errorf("appending to %s failed, and so did restoring its length: %w", f.Path, errors.Join(err, undo))
		}
		err = fmt.Errorf("appending to %s: %w", f.Path, err)
	} else {
		end += int64(len(data))
	}
	if info, statErr := f.reader.Stat(); statErr == nil && info.Size() == end {
		f.known = info // otherwise drift reports it
	}
	return err
}

// Drift is what has happened to a file behind rowfs's back.
type Drift uint8

// The kinds of drift.
const (
	Unchanged Drift = iota
	Grown
	Rewritten
	Replaced
	Removed
)

func (d Drift) String() string {
	return [...]string{"unchanged", "appended to", "rewritten", "replaced", "removed"}[d]
}

// drift compares what has the file's name now with what is known.
func (f *File) drift() (Drift, fs.FileInfo) {
	now, err := os.Stat(f.given)
	switch {
	case err != nil:
		return Removed, nil
	case !os.SameFile(now, f.known):
		return Replaced, now
	case now.Size() > f.Size():
		return Grown, now
	case now.Size() < f.Size() || !now.ModTime().Equal(f.known.ModTime()):
		return Rewritten, now
	}
	return Unchanged, now
}

func (d Drift) whyNotAppend() string {
	return "the file was " + d.String() + " by another program; mount it again to write"
}

// whyNotAppend returns why the file is no longer as rowfs left it, or "".
func (f *File) whyNotAppend() string {
	if f.torn {
		return "a failed write could not be taken back; unmount, and run rowfs check"
	}
	if drift, _ := f.drift(); drift != Unchanged {
		return drift.whyNotAppend()
	}
	return ""
}
