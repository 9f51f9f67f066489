package edit

import (
	"fmt"
	"slices"
	"sync/atomic"
	"syscall"
)

// The limits on what is held in memory.
const (
	maxFileSize = 64 << 20
	maxMemory   = 512 << 20
)

var (
	errFileSize = fmt.Errorf("a saved file is limited to 64 MiB: %w", syscall.EFBIG)
	errMemory   = fmt.Errorf("temporary files, unsaved text and open transactions are limited to 512 MiB together: %w", syscall.ENOSPC)
)

// Budget counts the memory that all editors of a mount hold.
type Budget struct{ used atomic.Int64 }

// Used returns the bytes that are held.
func (b *Budget) Used() int64 { return b.used.Load() }

func (b *Budget) take(size int) error {
	if b.used.Add(int64(size)) > maxMemory && size > 0 {
		b.give(size)
		return errMemory
	}
	return nil
}

func (b *Budget) give(size int) { b.used.Add(-int64(size)) }

// buffer is a file's content in memory, within the limits.
type buffer struct {
	budget *Budget
	data   []byte
}

func (b *buffer) size() int64 { return int64(len(b.data)) }

// set takes data over. A value from the database may be larger than a saved file.
func (b *buffer) set(data []byte) error {
	if err := b.budget.take(len(data) - len(b.data)); err != nil {
		return err
	}
	b.data = data
	return nil
}

func (b *buffer) free() {
	b.budget.give(len(b.data))
	b.data = nil
}

func (b *buffer) resize(size int64) error {
	if size > maxFileSize || size < 0 {
		return errFileSize
	}
	growth := int(size) - len(b.data)
	if err := b.budget.take(growth); err != nil {
		return err
	}
	if growth > 0 {
		b.data = append(b.data, make([]byte, growth)...)
	} else if growth < 0 {
		b.data = slices.Clone(b.data[:size]) // what is no longer counted must be freed
	}
	return nil
}

func (b *buffer) writeAt(p []byte, offset int64) error {
	if offset > maxFileSize {
		return errFileSize
	}
	if err := b.resize(max(offset+int64(len(p)), b.size())); err != nil {
		return err
	}
	copy(b.data[offset:], p)
	return nil
}
