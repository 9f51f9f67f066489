// Package procfs asks /proc whether a file is still open for writing.
//
// FUSE reports every close of every duplicate of a descriptor, and does not mark the last. But by the
// time of the report, that descriptor is gone from /proc, so any that is found there is another.
// /proc may be missing, hidden or of another PID namespace, so the answer may be that it cannot tell.
package procfs

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// File describes an open file.
type File struct {
	// Path is the name that it was opened under, from the top of its tree.
	Path string
	Ino  uint64
	// Opener is the thread that opened it; 0 if that is in another PID namespace.
	Opener uint32
	Opened time.Time
}

// Proc is a mounted procfs.
type Proc struct{ Root string }

// A process that closes files in execve waits for the daemon, and holds a lock that reading its /proc
// may need.
const timeLimit = 200 * time.Millisecond

// Verdict is what /proc says about a file.
type Verdict uint8

// The verdicts.
const (
	Unknown Verdict = iota
	Open
	Closed
)

func within(limit time.Duration, find func() Verdict) Verdict {
	answer := make(chan Verdict, 1)
	go func() { answer <- find() }()
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case verdict := <-answer:
		return verdict
	case <-timer.C:
		return Unknown
	}
}

// Glance looks at the opener and the closer only. It is quick, and never answers Closed.
func (p Proc) Glance(file File, closer uint32) Verdict {
	return within(timeLimit, func() Verdict {
		for _, pid := range slices.Compact([]uint32{file.Opener, closer}) {
			if p.descriptorsOf(pidName(pid), file, file.Path) == Open {
				return Open
			}
		}
		return Unknown
	})
}

// Search looks at the opener and at every process that has started since, which are the ones that can
// have inherited the file.
func (p Proc) Search(file File) Verdict {
	if file.Opener == 0 || !p.showsAll() {
		return Unknown
	}
	return within(timeLimit, func() Verdict {
		if verdict := p.searchOnce(file); verdict != Closed {
			return verdict
		}
		// A descriptor can move to a number, or to a child, that the first pass had been over.
		return p.searchOnce(file)
	})
}

// showsAll reports whether /proc numbers processes as the kernel's requests do, and hides none.
func (p Proc) showsAll() bool {
	self, _ := os.Readlink(p.Root + "/self")
	_, err := os.Stat(p.Root + "/1/stat")
	return self == strconv.Itoa(os.Getpid()) && err == nil
}

func pidName(pid uint32) string { return strconv.FormatUint(uint64(pid), 10) }

func (p Proc) searchOnce(file File) Verdict {
	pids, err := names(p.Root)
	if err != nil {
		return Unknown
	}
	// An opener that has ended was perhaps only a thread, whose process lives on.
	opener, err := p.stat(pidName(file.Opener))
	if err != nil {
		return Unknown
	}
	if !opener.ending {
		if verdict := p.descriptorsOf(pidName(file.Opener), file, path.Base(file.Path)); verdict != Closed {
			return verdict
		}
	}
	opened := ticksAt(file.Opened)
	for _, pid := range pids {
		if verdict := p.inherited(pid, file, opened); verdict != Closed {
			return verdict
		}
	}
	return Closed
}

// inherited judges one entry of /proc.
func (p Proc) inherited(pid string, file File, opened int64) Verdict {
	if pid[0] < '1' || pid[0] > '9' {
		return Closed
	}
	process, err := p.stat(pid)
	switch {
	case hasEnded(err):
		return Closed
	case err != nil:
		return Unknown
	case process.ending || process.started < opened:
		return Closed
	}
	// By the name alone, since the file may have been reached through a bind mount of its directory.
	return p.descriptorsOf(pid, file, path.Base(file.Path))
}

func hasEnded(err error) bool { return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ESRCH) }

// descriptorsOf looks for one that is open for writing, and whose path ends as given.
func (p Proc) descriptorsOf(pid string, file File, ending string) Verdict {
	dir := p.Root + "/" + pid
	descriptors, err := names(dir + "/fd")
	if err != nil {
		return Unknown
	}
	for _, fd := range descriptors {
		// The link is read, never followed: that would send a request to this very mount.
		link, err := os.Readlink(dir + "/fd/" + fd)
		if err != nil && !hasEnded(err) {
			return Unknown
		}
		if !strings.HasSuffix(strings.TrimSuffix(link, " (deleted)"), "/"+ending) {
			continue
		}
		info, _ := os.ReadFile(dir + "/fdinfo/" + fd) // without it, the name decides
		if mayWrite(string(info), file.Ino) {
			return Open
		}
	}
	return Closed
}

// mayWrite reads fdinfo, which has an ino line only since Linux 5.14.
func mayWrite(info string, ino uint64) bool {
	for line := range strings.Lines(info) {
		key, value, _ := strings.Cut(line, ":")
		value = strings.TrimSpace(value)
		if key == "ino" && value != strconv.FormatUint(ino, 10) {
			return false
		}
		if flags, err := strconv.ParseUint(value, 8, 32); key == "flags" && err == nil && flags&syscall.O_ACCMODE == syscall.O_RDONLY {
			return false
		}
	}
	return true
}

// names lists a directory with fewer system calls than package os makes: every save comes here.
func names(dir string) (found []string, err error) {
	fd, err := unix.Open(dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = unix.Close(fd) }()
	buffer := make([]byte, 4096)
	for {
		n, err := unix.ReadDirent(fd, buffer)
		if n <= 0 {
			return found, err
		}
		_, _, found = unix.ParseDirent(buffer[:n], -1, found)
	}
}
