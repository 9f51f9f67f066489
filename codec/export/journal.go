package export

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"rowfs/codec"
	"rowfs/codec/frame"
	"rowfs/codec/jsonscan"
)

// The journal's magic is a family name and a version. docs/exports.md describes both versions. Version 2 is
// written only for an entry that has Sections, so that a release which knows only version 1 can open
// every other file, and stops at such an entry.
const (
	journalFamily = "ROWFS JOURNAL"
	journalMagic  = journalFamily + "1"
	sectionsMagic = journalFamily + "2"
)

var newerMagic = regexp.MustCompile(`(?m)^` + journalFamily + `([3-9]|[1-9]\d)`)

// ErrNewerJournal means that the journal must be left alone.
var ErrNewerJournal = errors.New("the journal was written by a newer rowfs; use that to open or compact the file")

// Entry is one transaction of the journal.
type Entry struct {
	Date    int64       `json:"date"`
	Comment string      `json:"comment"`
	Records []EntryItem `json:"records"`
	// Sections has the whole new text of the sections that a change of the schema replaces, by name.
	Sections map[string]string `json:"sections,omitempty"`
}

// EntryItem is a record's whole new text, or with none its deletion.
type EntryItem struct {
	RID  string `json:"rid"`
	Text string `json:"text,omitempty"`
}

// AppendEntry appends an entry as a checksummed record. The body is base64 because the importer
// takes a comma after a plain export for the start of another section.
func AppendEntry(dst []byte, e Entry) ([]byte, error) {
	body, err := json.Marshal(e)
	magic := journalMagic
	if len(e.Sections) > 0 {
		magic = sectionsMagic
	}
	return frame.Append(dst, magic, append(base64.StdEncoding.AppendEncode(nil, body), '\n')), err
}

// JournalPiece is an entry, or a stretch of the journal that is none.
type JournalPiece struct {
	Entry
	Err error
}

// ParseJournal splits a journal, going on after damage.
func ParseJournal(text []byte) []JournalPiece { return parseJournal(text, journalMagic) }

func parseJournal(text []byte, magic string) (pieces []JournalPiece) {
	found := frame.Salvage(text, magic)
	for i, piece := range found {
		stretch := text[piece.Offset:]
		if i+1 < len(found) {
			stretch = text[piece.Offset:found[i+1].Offset]
		}
		switch {
		case piece.Err == nil:
			entry, err := parseEntry(piece.Body)
			pieces = append(pieces, JournalPiece{entry, err})
		case magic == journalMagic && bytes.Contains(stretch, []byte(sectionsMagic+" ")):
			pieces = append(pieces, parseJournal(stretch, sectionsMagic)...)
		case newerMagic.Match(stretch):
			pieces = append(pieces, JournalPiece{Err: ErrNewerJournal})
		default:
			pieces = append(pieces, JournalPiece{Err: piece.Err})
		}
	}
	return pieces
}

func parseEntry(body []byte) (e Entry, err error) {
	if body, err = base64.StdEncoding.AppendDecode(nil, body); err == nil {
		err = json.Unmarshal(body, &e)
	}
	for _, item := range e.Records {
		if _, err := item.Raw(); err != nil {
			return e, err
		}
	}
	for name, text := range e.Sections {
		if _, err := jsonscan.Parse(text, jsonscan.Export); err != nil || name != "schema" && name != "indexes" {
			return e, fmt.Errorf("the entry's section %s cannot be used", codec.Excerpt(name))
		}
	}
	return e, err
}

// Raw checks an item and returns its record, whose Text is empty for a deletion.
func (item EntryItem) Raw() (Raw, error) {
	id, ok := codec.ParseID(item.RID, codec.Link)
	raw := Raw{Text: item.Text, ID: id}
	if item.Text != "" {
		s := jsonscan.Scanner{Text: item.Text, Dialect: jsonscan.Export}
		var rid string
		rid, raw.Class = readOutline(&s)
		s.End()
		ok = ok && !s.Failed() && rid == item.RID
	}
	if !ok {
		return raw, fmt.Errorf("the entry for %s is not that record", codec.Excerpt(item.RID))
	}
	return raw, nil
}

// In a gzip file the journal travels in the extra field of empty members, so that the file
// unpacks to the same text with or without it.
const (
	memberHeader  = "\x1f\x8b\x08\x04\x00\x00\x00\x00\x00\xff" // deflate, FEXTRA, no time, unknown system
	subfieldID    = "RJ"
	memberTrailer = "\x03\x00\x00\x00\x00\x00\x00\x00\x00\x00" // an empty block, its CRC and its length
	payloadAt     = len(memberHeader) + 6
	maxPayload    = 0xffff - 4
)

// AppendMembers appends journal text as gzip members.
func AppendMembers(dst, text []byte) []byte {
	for payload := range slices.Chunk(text, maxPayload) {
		dst = binary.LittleEndian.AppendUint16(append(dst, memberHeader...), uint16(len(payload)+4))
		dst = binary.LittleEndian.AppendUint16(append(dst, subfieldID...), uint16(len(payload)))
		dst = append(append(dst, payload...), memberTrailer...)
	}
	return dst
}

// IsMember reports whether bytes start a member of the journal, or all that is left of one.
func IsMember(start []byte) bool {
	if len(start) < payloadAt {
		return bytes.HasPrefix([]byte(memberHeader), start[:min(len(start), len(memberHeader))])
	}
	return bytes.HasPrefix(start, []byte(memberHeader)) && string(start[payloadAt-4:payloadAt-2]) == subfieldID
}

// UnpackMembers returns the journal text in gzip members. What is not a whole member of the
// journal becomes a line that ParseJournal reports as damage.
func UnpackMembers(members []byte) []byte {
	var text []byte
	for len(members) > 0 {
		if len(members) >= payloadAt && IsMember(members) {
			size := int(binary.LittleEndian.Uint16(members[payloadAt-2:]))
			end := payloadAt + size
			if end <= len(members) && bytes.HasPrefix(members[end:], []byte(memberTrailer)) &&
				int(binary.LittleEndian.Uint16(members[len(memberHeader):])) == size+4 {
				text, members = append(text, members[payloadAt:end]...), members[end+len(memberTrailer):]
				continue
			}
		}
		skipped := 1 + bytes.Index(members[1:], []byte(memberHeader))
		if skipped == 0 {
			skipped = len(members)
		}
		text, members = fmt.Appendf(text, "%d bytes that are no whole gzip member\n", skipped), members[skipped:]
	}
	return text
}
