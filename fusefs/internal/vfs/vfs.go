// Package vfs has the plain types that system calls are made of, which every part of fusefs shares.
package vfs

import (
	"hash/maphash"
	"io/fs"
	"syscall"
	"time"
)

// Caller is the process behind a request.
type Caller struct {
	// PID is a thread's id. It is 0 for a caller outside the daemon's PID namespace.
	UID, GID, PID uint32
	// Descriptors stands for the caller's table of descriptors. The kernel gives it only with a
	// close, but does so from any namespace.
	Descriptors uint64
}

// Attr is what stat shows.
type Attr struct {
	Ino      uint64
	Mode     fs.FileMode
	Size     int64
	UID, GID uint32
	Modified time.Time
	// Lasting means that the kernel may keep it until it is told otherwise.
	Lasting bool
}

// AttrChange is what chmod, chown, utimes or truncate ask for. Nil leaves a part alone.
type AttrChange struct {
	Size     *int64
	Mode     *fs.FileMode
	UID, GID *uint32
	Modified *time.Time
}

// Dirent is one line of a listing.
type Dirent struct {
	Name   string
	Type   fs.FileMode
	Ino    uint64
	Offset uint64
	// Prefetch means that a lookup now is cheap and will probably save a request.
	Prefetch bool
}

// DotEntries is the number of offsets that "." and ".." take in a listing.
const DotEntries = 2

// ListDots yields "." and ".." if they come after an offset. It reports whether yield wants more.
func ListDots(ino, parentIno, after uint64, yield func(Dirent) bool) bool {
	for i, dot := range []Dirent{{Name: ".", Ino: ino}, {Name: "..", Ino: parentIno}} {
		dot.Type, dot.Offset = fs.ModeDir, uint64(i+1)
		if dot.Offset > after && !yield(dot) {
			return false
		}
	}
	return true
}

var inoSeed = maphash.MakeSeed()

// ChildIno depends on the path alone, so a file keeps its number when the kernel forgets it.
func ChildIno(parent uint64, name string) uint64 {
	const mixer = 0x9e3779b97f4a7c15
	return (maphash.String(inoSeed, name)^parent*mixer)>>1 | 2
}

// ListAfter numbers entries by their position, and yields those after an offset. An entry without a
// name only holds its place. It reports whether yield wants more.
func ListAfter(entries []Dirent, after uint64, yield func(Dirent) bool) bool {
	for i := max(after, DotEntries) - DotEntries; i < uint64(len(entries)); i++ {
		entry := entries[i]
		entry.Offset = i + DotEntries + 1
		if entry.Name != "" && !yield(entry) {
			return false
		}
	}
	return true
}

// WantsWrite reports whether the flags of open(2) can change a file.
func WantsWrite(flags int) bool {
	return flags&syscall.O_ACCMODE != syscall.O_RDONLY || flags&syscall.O_TRUNC != 0
}

// ReadAt copies from an offset that may lie beyond the end of data.
func ReadAt(data, dst []byte, offset int64) int {
	return copy(dst, data[min(offset, int64(len(data))):])
}
