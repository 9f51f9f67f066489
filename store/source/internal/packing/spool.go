package packing

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"rowfs/codec/gunzip"
)

// Spool keeps unpacked data in one temporary file. That has no name, so nobody else can open it, and it
// goes with the process, however that ends.
type Spool struct {
	file        *os.File
	size, limit int64
	buffer      []byte
}

// NewSpool makes a spool that holds up to limit bytes.
func NewSpool(limit int64) (*Spool, error) {
	file, err := os.OpenFile(os.TempDir(), os.O_RDWR|os.O_EXCL|unix.O_TMPFILE, 0o600)
	if err != nil { // not every file system has O_TMPFILE
		if file, err = os.CreateTemp("", "rowfs"); err == nil {
			err = os.Remove(file.Name())
		}
	}
	if err != nil {
		return nil, noRoom(err)
	}
	return &Spool{file: file, limit: limit, buffer: make([]byte, 256<<10)}, nil
}

func noRoom(err error) error {
	if path, ok := errors.AsType[*os.PathError](err); ok {
		err = path.Err
	}
	return fmt.Errorf("what is unpacked cannot be kept in %s: %w; set TMPDIR to a directory with room", os.TempDir(), err)
}

// Add keeps all that can be read of a stream, whose Fault then says if that was not everything. The
// error is the spool's own.
func (s *Spool) Add(ctx context.Context, from *Stream) (*io.SectionReader, error) {
	start := s.size
	for ctx.Err() == nil {
		n, _ := io.ReadFull(from, s.buffer) // the stream keeps its error
		if s.size+int64(n) > s.limit {
			return nil, gunzip.TooLarge(s.limit)
		}
		if _, err := s.file.WriteAt(s.buffer[:n], s.size); err != nil {
			return nil, noRoom(err)
		}
		s.size += int64(n)
		if n < len(s.buffer) {
			return io.NewSectionReader(s.file, start, s.size-start), nil
		}
	}
	return nil, ctx.Err()
}

// Close lets go of the data.
func (s *Spool) Close() { _ = s.file.Close() }
