package packing

import (
	"bytes"
	"errors"
	"io"

	"rowfs/codec"
)

// Stream is a reader whose start can be looked at first.
type Stream struct {
	head bytes.Buffer
	rest io.Reader
	err  error // that rest has ended with
}

// NewStream wraps r.
func NewStream(r io.Reader) *Stream { return &Stream{rest: r} }

// Peek returns the first n bytes, or as many as can be read. It comes before any Read.
func (s *Stream) Peek(n int) string {
	if missing := n - s.head.Len(); missing > 0 && s.err == nil {
		_, s.err = io.CopyN(&s.head, s.rest, int64(missing))
	}
	return codec.Frozen(s.head.Bytes()[:min(n, s.head.Len())])
}

func (s *Stream) Read(p []byte) (n int, _ error) {
	if s.head.Len() > 0 {
		return s.head.Read(p)
	}
	if s.err == nil {
		n, s.err = s.rest.Read(p)
	}
	return n, s.err
}

// Fault returns what has kept the stream from being read so far, or nil.
func (s *Stream) Fault() error {
	if errors.Is(s.err, io.EOF) {
		return nil
	}
	return s.err
}

// Watched returns a reader that tells see of each read's size, and fails once that does.
func Watched(r io.Reader, see func(n int64) error) io.Reader { return watched{r, see} }

type watched struct {
	r   io.Reader
	see func(int64) error
}

func (w watched) Read(p []byte) (int, error) {
	n, err := w.r.Read(p)
	if stop := w.see(int64(n)); stop != nil {
		return n, stop
	}
	return n, err
}
