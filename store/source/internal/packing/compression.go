// Package packing recognises compressed data and archives by their first bytes, and keeps what is unpacked.
package packing

import (
	"archive/tar"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/mikelolasagasti/xz"

	"rowfs/codec/gunzip"
)

// MagicSize is how much of its start tells how data is packed.
const MagicSize = 512

// largestWindow bounds the memory that a stream can ask for. xz -9 needs 64 MiB, and zstd --long 128.
const largestWindow = 256 << 20

// Compression is one compressed format.
type Compression struct {
	name string
	// Adjective describes a file that has it.
	Adjective string
	open      func(io.Reader) (io.Reader, error)
}

// The formats.
var (
	Gzip  = &Compression{"gzip", "gzipped", openGzip}
	Xz    = &Compression{"xz", "compressed with xz", func(r io.Reader) (io.Reader, error) { return xz.NewReader(r, largestWindow) }}
	Bzip2 = &Compression{"bzip2", "compressed with bzip2", func(r io.Reader) (io.Reader, error) { return bzip2.NewReader(r), nil }}
	Zstd  = &Compression{"zstd", "compressed with zstd", openZstd}
)

func openGzip(r io.Reader) (io.Reader, error) { return gzip.NewReader(r) }

// openZstd decodes in the caller's goroutine, so there is nothing to close.
func openZstd(r io.Reader) (io.Reader, error) {
	return zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(largestWindow))
}

var (
	bzip2Magic = regexp.MustCompile(`^BZh[1-9]1AY&SY`)
	// zstdPadding starts a frame that readers skip, as pzstd writes first.
	zstdPadding = regexp.MustCompile(`^[P-_]\*M\x18`)
)

// CompressionOf returns the compression that data starts with, or nil.
func CompressionOf(head string) *Compression {
	switch {
	case strings.HasPrefix(head, gunzip.Magic):
		return Gzip
	case strings.HasPrefix(head, "\xfd7zXZ\x00"):
		return Xz
	case strings.HasPrefix(head, "\x28\xb5\x2f\xfd") || zstdPadding.MatchString(head):
		return Zstd
	case bzip2Magic.MatchString(head):
		return Bzip2
	}
	return nil
}

// NewReader unpacks r. Its errors name the format.
func (c *Compression) NewReader(r io.Reader) io.Reader {
	unpacked, err := c.open(r)
	return &unpacker{c, unpacked, c.explain(err)}
}

type unpacker struct {
	format *Compression
	r      io.Reader
	err    error
}

func (u *unpacker) Read(p []byte) (n int, _ error) {
	if u.err != nil {
		return 0, u.err
	}
	n, err := u.r.Read(p)
	if errors.Is(err, io.EOF) || errors.Is(err, gzip.ErrHeader) { // gzip itself passes over what trails a whole stream
		u.err = io.EOF
	} else {
		u.err = u.format.explain(err)
	}
	return n, u.err
}

// Fault is damage to compressed data.
type Fault string

func (f Fault) Error() string { return string(f) }

func (c *Compression) explain(err error) error {
	if _, isExplained := errors.AsType[Fault](err); err == nil || isExplained {
		return err
	}
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) || errors.Is(err, xz.ErrBuf) {
		return Fault(fmt.Sprintf("the %s data is truncated", c.name))
	}
	return Fault(fmt.Sprintf("the %s data cannot be unpacked: %v", c.name, err))
}

// IsZip reports whether data starts as a zip archive does, even an empty one.
func IsZip(head string) bool {
	return strings.HasPrefix(head, "PK\x03\x04") || strings.HasPrefix(head, "PK\x05\x06")
}

// IsTar reports whether data starts as a tar archive does. The oldest kind has no magic, only a checksum.
func IsTar(head string) bool {
	const magicAt, headerSize = 257, 512
	if len(head) < headerSize || strings.IndexByte(head[:headerSize], 0) < 0 {
		return false
	}
	if strings.HasPrefix(head[magicAt:], "ustar") {
		return true
	}
	_, err := tar.NewReader(bytes.NewReader([]byte(head[:headerSize]))).Next()
	return err == nil
}
