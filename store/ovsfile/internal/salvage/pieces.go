package salvage

import (
	"bytes"
	"crypto/sha1"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"rowfs/codec"
	"rowfs/codec/frame"
	"rowfs/codec/ovslog"
	"rowfs/store"
)

// RehashHint ends the description of a record that is whole JSON under a header that does not fit.
const RehashHint = "; if the file was changed in a text editor, rowfs repair --rehash accepts that"

var header = regexp.MustCompile(`(OVSDB JSON|OVSDB CLUSTER) +\+?(\d+) +[0-9a-fA-F]{40}\r?\n`)

// Magic returns that of the first header in a text, or "".
func Magic(text string) string {
	if match := header.FindStringSubmatch(text); match != nil {
		return match[1]
	}
	return ""
}

// FramingViolation describes an error of package frame.
func FramingViolation(err error) *store.Violation {
	rule := "framing"
	if errors.Is(err, frame.ErrChecksum) {
		rule = "checksum"
	}
	return store.Violate(store.Invalid, rule, "%v", err)
}

// piece is a record, or the text where one should be.
type piece struct {
	place
	// text is the body if that can be trusted, and otherwise all of it.
	text string
	// fault is nil if the text can be trusted.
	fault *store.Violation
	// size is what the header gives, if that is legible.
	size int
	// isEdited means whole JSON with the wrong checksum, which no crash leaves.
	isEdited bool
}

// split cuts a file into records, and mends what is wrong only around them.
func (r *Rescue) split(text []byte, magic string, rehash bool) (pieces []piece) {
	found := frame.Salvage(text, magic)
	for i, raw := range found {
		p := piece{place: place{len(pieces), raw.Offset}, text: codec.Frozen(raw.Body)}
		if raw.Err == nil {
			pieces = append(pieces, p)
			continue
		}
		end := int64(len(text))
		if i+1 < len(found) {
			end = found[i+1].Offset
		}
		whole := codec.Frozen(text[raw.Offset:end])
		switch {
		case strings.Trim(whole, space) == "":
			r.mended(place{-1, raw.Offset}, "framing", "removed blank lines")
		case i == 0 && len(found) > 1 && IsStart(codec.Frozen(found[1].Body)):
			r.mended(place{-1, 0}, "framing", "removed %d bytes of stray text before the log: %s", len(whole), codec.Excerpt(whole))
		default:
			pieces = append(pieces, r.judge(p, whole, raw.Err, rehash))
		}
	}
	return pieces
}

// IsStart reports whether a body is the first record of a log.
func IsStart(body string) bool {
	if record, err := ovslog.ParseRaftRecord(body); err == nil && record.ServerID != "" {
		return true
	}
	_, err := ovslog.ParseSchema(body)
	return err == nil
}

// judge decides whether the body of a record that its header does not fit can be trusted all the same.
func (r *Rescue) judge(p piece, whole string, err error, rehash bool) piece {
	firstLine, _, _ := strings.Cut(whole, "\n")
	body := strings.Trim(p.text, space) + "\n"
	isJSON := ovslog.CheckJSON(body) == nil
	switch {
	case isJSON && rehash:
		r.mended(p.place, "checksum", "recomputed the length and the checksum")
	case isJSON && !errors.Is(err, frame.ErrCRLF) && strings.Contains(firstLine, fmt.Sprintf("%x", sha1.Sum([]byte(body)))):
		r.mended(p.place, "framing", "wrote the header anew; its checksum vouches for the record")
	default:
		p.text, p.fault, p.isEdited = whole, FramingViolation(err), isJSON
		if isJSON {
			p.fault.Detail += RehashHint
		}
		if match := header.FindStringSubmatch(firstLine + "\n"); match != nil {
			p.size, _ = strconv.Atoi(match[2]) // too large a size is as good as none
		}
		return p
	}
	p.text = body
	return p
}

// undoEditor takes back what a text editor does to a whole file. A sound record has no raw CR.
func (r *Rescue) undoEditor(text []byte) []byte {
	file := place{record: -1}
	if codec.IsUTF16(codec.Frozen(text)) {
		if decoded, err := codec.DecodeText(codec.Frozen(text)); err == nil {
			text = []byte(decoded)
			r.mended(file, "encoding", "converted UTF-16 back to UTF-8")
		}
	}
	if rest, marked := bytes.CutPrefix(text, []byte(codec.BOM)); marked {
		text = rest
		r.mended(file, "encoding", "removed a byte-order mark")
	}
	if bytes.HasSuffix(header.Find(text), []byte("\r\n")) {
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
		r.mended(file, "encoding", "converted CRLF line ends back to LF")
	}
	return text
}
