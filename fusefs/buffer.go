package fusefs

import (
	"fmt"
	"slices"
	"syscall"
)

// The limits on what is held in memory.
const (
	maxFileSize = 64 << 20
	maxMemory   = 512 << 20
)

var (
	errFileSize = fmt.Errorf("a saved file is limited to 64 MiB: %w", syscall.EFBIG)
	errMemory   = fmt.Errorf("editors' files, unsaved text and open transactions are limited to 512 MiB together: %w", syscall.ENOSPC)
)

func (f *FS) reserve(size int) error {
	if f.memory.Add(int64(size)) > maxMemory && size > 0 {
		f.memory.Add(-int64(size))
		return errMemory
	}
	return nil
}

// reserveFor charges a transaction for a save, until it ends.
func (f *FS) reserveFor(work *workspace, size int) error {
	const overhead = 256
	if work.txn == nil {
		return nil
	}
	err := f.reserve(size + overhead)
	if err == nil {
		work.saved.Add(int64(size + overhead))
	}
	return err
}

// buffer is a file's content in memory, within the limits.
type buffer struct{ data []byte }

func (b *buffer) resize(f *FS, size int64) error {
	if size > maxFileSize || size < 0 {
		return errFileSize
	}
	growth := int(size) - len(b.data)
	if err := f.reserve(growth); err != nil {
		return err
	}
	if growth > 0 {
		b.data = append(b.data, make([]byte, growth)...)
	} else if growth < 0 {
		b.data = slices.Clone(b.data[:size]) // what is no longer counted must be freed
	}
	return nil
}

func (b *buffer) writeAt(f *FS, p []byte, offset int64) error {
	if offset > maxFileSize {
		return errFileSize
	}
	err := b.resize(f, max(offset+int64(len(p)), int64(len(b.data))))
	if err == nil {
		copy(b.data[offset:], p)
	}
	return err
}

func readAt(data, dst []byte, offset int64) int {
	return copy(dst, data[min(offset, int64(len(data))):])
}
