// Package frame reads and writes checksummed records: a header line "MAGIC LENGTH SHA1", then
// LENGTH bytes. OVSDB logs and the export journal both consist of them.
package frame

import (
	"bytes"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strconv"
	"sync"

	"rowfs/codec"
)

const (
	maxHeader = 127 // as in OVS
	// BlockSize is how much is read at a time, unless a record is larger.
	BlockSize = 256 << 10
)

// Append appends body as one record.
func Append(dst []byte, magic string, body []byte) []byte {
	return append(fmt.Appendf(dst, "%s %d %x\n", magic, len(body), sha1.Sum(body)), body...)
}

// Record is a record whose checksum has not been verified yet.
type Record struct {
	Offset, End int64
	Body        []byte
	Sum         [sha1.Size]byte
}

// ErrChecksum means that a record's body is not what its header promises.
var ErrChecksum = errors.New("the checksum does not match the record")

// Verify checks the body against the header.
func (r *Record) Verify() error {
	if sha1.Sum(r.Body) != r.Sum {
		return ErrChecksum
	}
	return nil
}

// The ways in which framing breaks.
var (
	errTorn   = errors.New("torn tail: the file ends inside this record")
	errZeros  = errors.New("zero-filled tail: the file holds NUL bytes where a record should start")
	ErrCRLF   = errors.New("the header ends in CRLF: the file's line ends were converted")
	errHeader = errors.New("bad record header")
)

// Reader splits a stretch of a file into records.
type Reader struct {
	// Allocate, if set, provides the memory that records point into. Once it is called again, the
	// Reader is done with the block before.
	Allocate func(size int) []byte

	source io.ReaderAt
	magic  string
	offset int64
	end    int64
	ahead  []byte // the bytes at offset
}

// NewReader reads the records between two offsets.
func NewReader(source io.ReaderAt, magic string, offset, end int64) *Reader {
	return &Reader{source: source, magic: magic, offset: offset, end: end}
}

// Offset is where the next record starts.
func (r *Reader) Offset() int64 { return r.offset }

// fill makes n bytes available, or as many as there are.
func (r *Reader) fill(n int64) error {
	left := r.end - r.offset
	if int64(len(r.ahead)) >= min(n, left) {
		return nil
	}
	var block []byte
	if size := int(min(max(n, BlockSize), left)); r.Allocate != nil {
		block = r.Allocate(size)
	} else {
		block = make([]byte, size)
	}
	kept := copy(block, r.ahead)
	read, err := r.read(block[kept:], r.offset+int64(kept))
	r.ahead = block[:kept+read]
	if errors.Is(err, io.EOF) {
		r.end = r.offset + int64(len(r.ahead))
		return nil
	}
	return err
}

// read shares a large record with a second core, since most of its cost is page faults.
func (r *Reader) read(dst []byte, offset int64) (int, error) {
	if len(dst) < 8*BlockSize {
		return r.source.ReadAt(dst, offset)
	}
	half := len(dst) / 2
	var second int
	var secondErr error
	var reading sync.WaitGroup
	reading.Go(func() { second, secondErr = r.source.ReadAt(dst[half:], offset+int64(half)) })
	first, err := r.source.ReadAt(dst[:half], offset)
	if reading.Wait(); first < half {
		return first, err
	}
	return first + second, secondErr
}

// Next returns the next record, or io.EOF. It does not move past an error.
func (r *Reader) Next() (Record, error) {
	if err := r.fill(maxHeader + 1); err != nil {
		return Record{}, err
	}
	if len(r.ahead) == 0 {
		return Record{}, io.EOF
	}
	record := Record{Offset: r.offset}
	headerLen, length, err := r.header(&record)
	if err != nil {
		return Record{}, err
	}
	if length > r.end-r.offset-headerLen {
		return Record{}, errTorn
	}
	total := headerLen + length
	if err := r.fill(total); err != nil {
		return Record{}, err
	}
	if int64(len(r.ahead)) < total {
		return Record{}, errTorn
	}
	record.Body, r.ahead = r.ahead[headerLen:total:total], r.ahead[total:]
	r.offset += total
	record.End = r.offset
	return record, nil
}

// NextVerified is Next and Verify. It moves past a record whose checksum is wrong.
func (r *Reader) NextVerified() (Record, error) {
	record, err := r.Next()
	if err != nil {
		return record, err
	}
	return record, record.Verify()
}

func (r *Reader) header(record *Record) (headerLen, length int64, err error) {
	start := r.ahead[:min(len(r.ahead), maxHeader)]
	line, _, whole := bytes.Cut(start, []byte{'\n'})
	shared := min(len(line), len(r.magic))
	switch {
	case start[0] == 0:
		return 0, 0, errZeros
	case !whole && len(start) < maxHeader && string(line[:shared]) == r.magic[:shared]:
		return 0, 0, errTorn
	case bytes.HasSuffix(line, []byte{'\r'}):
		return 0, 0, ErrCRLF
	}
	rest, known := bytes.CutPrefix(line, []byte(r.magic))
	digits, sum, _ := bytes.Cut(bytes.TrimLeft(rest, " "), []byte{' '})
	length, err = strconv.ParseInt(codec.Frozen(digits), 10, 64)
	sum = bytes.TrimLeft(sum, " ")
	if whole && known && err == nil && length > 0 && rest[0] == ' ' && len(sum) == 2*sha1.Size {
		if _, err := hex.Decode(record.Sum[:], sum); err == nil {
			return int64(len(line)) + 1, length, nil
		}
	}
	return 0, 0, fmt.Errorf("%w: expected %q, a length and a SHA-1, found %s", errHeader, r.magic, codec.Excerpt(string(line)))
}

// IsDamage reports whether err is about the bytes, and not a failure to read them.
func IsDamage(err error) bool {
	for _, damage := range []error{errTorn, errZeros, ErrCRLF, errHeader, ErrChecksum} {
		if errors.Is(err, damage) {
			return true
		}
	}
	return false
}

// Piece is the stretch of a damaged file from one header to the next.
type Piece struct {
	Offset int64
	Body   []byte
	Err    error // nil if the header vouches for Body
}

// Salvage splits damaged text at every header that it can find, trusting no length that the
// checksum does not confirm. A piece with an error has whatever follows its first line as body.
func Salvage(text []byte, magic string) []Piece {
	var pieces []Piece
	for at := 0; at < len(text); {
		r := Reader{magic: magic, offset: int64(at), end: int64(len(text)), ahead: text[at:]}
		record, err := r.NextVerified()
		if err == nil {
			pieces = append(pieces, Piece{Offset: int64(at), Body: record.Body})
			at = int(record.End)
			continue
		}
		end := nextHeader(text, at+1, magic)
		_, body, _ := bytes.Cut(text[at:end], []byte{'\n'})
		if end < len(text) && errors.Is(err, errTorn) {
			err = ErrChecksum
		}
		pieces = append(pieces, Piece{Offset: int64(at), Body: body, Err: err})
		at = end
	}
	return pieces
}

// nextHeader also finds a header in mid-line, where a writer carried on after a torn record. A
// header quoted inside a JSON string is not followed by a real line end, so it does not count.
func nextHeader(text []byte, at int, magic string) int {
	for {
		i := bytes.Index(text[at:], []byte(magic+" "))
		if i < 0 {
			return len(text)
		}
		at += i
		line, _, _ := bytes.Cut(text[at+len(magic):min(at+maxHeader, len(text))], []byte{'\n'})
		if text[at-1] == '\n' || len(bytes.Trim(line, " +0123456789abcdefABCDEF\r")) == 0 {
			return at
		}
		at++
	}
}
