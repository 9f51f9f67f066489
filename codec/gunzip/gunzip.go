// Package gunzip unpacks gzip files member by member, within a limit.
package gunzip

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/klauspost/compress/gzip"
)

// Magic starts every gzip member.
const Magic = "\x1f\x8b"

// ErrTooLarge means that the content is over the limit.
var ErrTooLarge = errors.New("the unpacked source is larger than the limit")

// TooLarge returns ErrTooLarge with the limit and how to lift it.
func TooLarge(limit int64) error {
	return fmt.Errorf("%w of %d bytes; raise it with --max-size", ErrTooLarge, limit)
}

// A file that has grown this much this early is measured before any more of it is kept.
const (
	suspectSize  = 32 << 20
	suspectRatio = 100
)

// Reader gives the content of a file's leading gzip members.
type Reader struct {
	// StopAt, if set, sees the first bytes of each later member, and can end the content there.
	StopAt func(start []byte) bool

	file     *io.SectionReader
	buffer   *bufio.Reader
	member   gzip.Reader
	inMember bool
	unpacked int64
	limit    int64
	measured bool
}

// NewReader reads size bytes of file, and fails once they unpack to more than limit.
func NewReader(file io.ReaderAt, size, limit int64) *Reader {
	section := io.NewSectionReader(file, 0, size)
	return &Reader{file: section, buffer: bufio.NewReaderSize(section, 256<<10), limit: limit}
}

// Offset is how much of the file has been used. After io.EOF, other data may start there.
func (r *Reader) Offset() int64 {
	position, _ := r.file.Seek(0, io.SeekCurrent)
	return position - int64(r.buffer.Buffered())
}

func (r *Reader) Read(p []byte) (int, error) {
	if !r.inMember {
		start, _ := r.buffer.Peek(32)
		if !strings.HasPrefix(string(start), Magic) || r.Offset() > 0 && r.StopAt != nil && r.StopAt(start) {
			return 0, io.EOF
		}
		if err := r.member.Reset(r.buffer); err != nil {
			return 0, err
		}
		r.member.Multistream(false)
		r.inMember = true
	}
	n, err := r.member.Read(p)
	if errors.Is(err, io.EOF) {
		r.inMember, err = false, nil
	}
	if r.unpacked += int64(n); r.unpacked > r.limit {
		return 0, TooLarge(r.limit)
	}
	if !r.measured && r.unpacked > suspectSize && r.unpacked > suspectRatio*r.Offset() {
		trial := NewReader(r.file, r.file.Size(), r.limit)
		trial.StopAt, trial.measured, r.measured = r.StopAt, true, true
		if _, err := io.Copy(io.Discard, trial); errors.Is(err, ErrTooLarge) {
			return 0, err
		}
	}
	return n, err
}
