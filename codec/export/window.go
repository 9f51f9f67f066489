package export

import (
	"errors"
	"io"
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

const (
	blockSize = 2 << 20
	// headroom is left free before each block, for the unread end of the previous one.
	headroom = 8 << 10
)

// window is the part of a stream that is being scanned. What it leaves behind is kept in pieces,
// since records point into it and a fold copies it.
type window struct {
	text    string
	pos     int
	base    int64 // the offset of text
	pieces  []string
	blocks  <-chan []byte // each starts with headroom
	ended   bool
	scanner jsonscan.Scanner // here, so that it is not allocated for each record
}

// readAhead unpacks on another core. It returns the stream's error once blocks is closed.
func readAhead(r io.Reader, blocks chan<- []byte, stop <-chan struct{}) error {
	defer close(blocks)
	for {
		block := make([]byte, blockSize)
		n, err := headroom, error(nil)
		for n < len(block) && err == nil {
			var read int
			read, err = r.Read(block[n:])
			n += read
		}
		select {
		case blocks <- block[:n]:
		case <-stop:
			return nil
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func (w *window) offset() int64 { return w.base + int64(w.pos) }

// more moves the window on. A value that outgrows it doubles it, so rescanning stays linear.
func (w *window) more() bool {
	block, ok := <-w.blocks
	if w.ended = !ok; w.ended {
		return false
	}
	rest := w.text[w.pos:]
	w.pieces, w.base, w.pos = append(w.pieces, w.text[:w.pos]), w.offset(), 0
	if len(rest) <= headroom {
		copy(block[headroom-len(rest):], rest)
		w.text = codec.Frozen(block[headroom-len(rest):])
		return true
	}
	parts := []string{rest, codec.Frozen(block[headroom:])}
	for len(parts)*blockSize < len(rest) {
		if block, ok = <-w.blocks; !ok {
			break
		}
		parts = append(parts, codec.Frozen(block[headroom:]))
	}
	w.text = strings.Join(parts, "")
	return true
}

// peek skips the given bytes and returns the next one, or 0 at the end.
func (w *window) peek(skip string) byte {
	for {
		for ; w.pos < len(w.text); w.pos++ {
			if c := w.text[w.pos]; c == '{' || strings.IndexByte(skip, c) < 0 {
				return c
			}
		}
		if !w.more() {
			return 0
		}
	}
}

// scan runs read at the current position, again with more text if that may help, and moves past
// what it read. After an error, whose offset is in the stream, it has not moved.
func (w *window) scan(read func(*jsonscan.Scanner)) (string, *Damage) {
	for {
		s := &w.scanner
		*s = jsonscan.Scanner{Text: w.text[w.pos:], Dialect: jsonscan.Export}
		if read(s); !s.Failed() && (s.Pos < len(s.Text) || w.ended) {
			w.pos += s.Pos
			return s.Text[:s.Pos], nil
		}
		syntax, failed := errors.AsType[*codec.SyntaxError](s.Err())
		if failed && (!syntax.Unfinished || w.ended) {
			return "", &Damage{Offset: w.offset() + int64(syntax.Offset), Reason: syntax.Reason}
		}
		w.more()
	}
}

// finish takes in the rest of the stream, and returns it.
func (w *window) finish() string {
	for w.more() {
	}
	w.pieces = append(w.pieces, w.text)
	return w.text[w.pos:]
}
