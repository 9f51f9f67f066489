// Package export reads and rewrites the files that OrientDB's EXPORT DATABASE makes, and the
// journal that rowfs appends to them.
package export

import (
	"io"
	"regexp"
	"strings"
	"sync"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

const space = " \t\r\n"

// Span is a stretch of an export's unpacked text.
type Span struct{ Start, End int64 }

// Section is a top-level member other than the records.
type Section struct {
	Name string
	Text string
	End  int64
}

// Damage is text that cannot be read.
type Damage struct {
	Offset int64
	RID    string // of the record, if that much can be told
	Reason string
}

// File is an export's text, and where things are in it.
type File struct {
	Sections []Section
	// Records is the inside of the records array. Without one it is empty, at where one belongs.
	Records    Span
	HasRecords bool
	// Tail is what follows the export, such as a journal.
	Tail   string
	Size   int64 // without Tail
	Damage []Damage

	pieces []string
}

// Section returns a section's text, or "".
func (f *File) Section(name string) string {
	for _, s := range f.Sections {
		if s.Name == name {
			return s.Text
		}
	}
	return ""
}

// Raw is a record that is known to be well-formed, and no more.
type Raw struct {
	Text   string
	Offset int64
	ID     codec.ID
	Class  string
}

// Read scans an export once, handing over each record. Damage does not stop it where a later
// record can be found. The error is the reader's; the File is what was read before it.
func Read(r io.Reader, visit func(Raw)) (*File, error) {
	blocks, stop := make(chan []byte, 4), make(chan struct{})
	var reading sync.WaitGroup
	var readErr error
	reading.Go(func() { readErr = readAhead(r, blocks, stop) })
	defer close(stop)

	w, f := &window{blocks: blocks}, &File{}
	whole := f.readSections(w, visit)
	end := w.offset()
	rest := w.finish()
	reading.Wait()
	f.pieces, f.Size = w.pieces, end+int64(len(rest))
	if tail := strings.TrimLeft(rest, space); whole && tail != "" {
		// The line end before a journal belongs to the journal.
		f.Tail, f.Size = tail, end+int64(len(strings.TrimSuffix(rest[:len(rest)-len(tail)], "\n")))
	}
	return f, readErr
}

func (f *File) readSections(w *window, visit func(Raw)) (whole bool) {
	if w.peek(space+codec.BOM) != '{' {
		f.Damage = append(f.Damage, Damage{Offset: w.offset(), Reason: "an export starts with '{'"})
		return false
	}
	for w.pos++; w.peek(space+",") != '}'; {
		var name, text string
		_, damage := w.scan(func(s *jsonscan.Scanner) { name = s.Key() })
		if damage == nil && name == "records" && w.peek(space) == '[' && !f.HasRecords {
			if !f.readRecords(w, visit) {
				return false
			}
			continue
		}
		if damage == nil {
			_, damage = w.scan(func(s *jsonscan.Scanner) { text = s.Skip() })
		}
		if damage != nil {
			f.Damage = append(f.Damage, *damage)
			return false
		}
		f.Sections = append(f.Sections, Section{name, text, w.offset()})
		if !f.HasRecords && (name == "info" || name == "clusters" || name == "schema") {
			f.Records = Span{w.offset(), w.offset()}
		}
	}
	w.pos++
	return true
}

func (f *File) readRecords(w *window, visit func(Raw)) (whole bool) {
	w.pos++
	f.HasRecords, f.Records.Start = true, w.offset()
	var raw Raw
	var rid string
	outline := func(s *jsonscan.Scanner) { rid, raw.Class = readOutline(s) }
	for w.peek(space+",") != ']' {
		var damage *Damage
		raw.Offset = w.offset()
		if raw.Text, damage = w.scan(outline); damage != nil {
			damage.RID = rid
			if f.Damage = append(f.Damage, *damage); !w.skipToRecord() {
				return false
			}
			continue
		}
		var hasID bool
		if raw.ID, hasID = codec.ParseID(rid, codec.Link); !hasID || int64(raw.ID.Hi) < 0 || int64(raw.ID.Lo) < 0 {
			f.Damage = append(f.Damage, Damage{raw.Offset, rid, "the record has no valid @rid, and the importer would skip it"})
		} else if at := codec.InvalidUTF8At(raw.Text); at >= 0 {
			f.Damage = append(f.Damage, Damage{raw.Offset + int64(at), rid, "the text is not UTF-8; convert the file to UTF-8"})
		} else {
			visit(raw)
		}
	}
	f.Records.End = w.offset()
	w.pos++
	return true
}

// readOutline checks a record and returns its RID and class.
func readOutline(s *jsonscan.Scanner) (rid, class string) {
	for s.Open('{'); s.More('}'); {
		switch key := s.Key(); {
		case key == "@rid" && s.Peek() == '"':
			rid = s.String()
		case key == "@class" && s.Peek() == '"':
			class = s.String()
		default:
			s.Skip()
		}
	}
	return rid, class
}

// recordOrEnd finds a top-level record, which unlike an embedded one has a RID, or the end of them.
var recordOrEnd = regexp.MustCompile(`\{\s*(?:"@\w+"\s*:\s*"?[^",{}]*"?\s*,\s*){0,4}"@rid"\s*:|\]\s*,\s*"(?:brokenRids|indexes|manualIndexes)"\s*:`)

// skipToRecord moves past a malformed record.
func (w *window) skipToRecord() bool {
	w.pos = min(w.pos+1, len(w.text))
	for {
		if match := recordOrEnd.FindStringIndex(w.text[w.pos:]); match != nil {
			w.pos += match[0]
			return true
		}
		if w.pos = max(w.pos, len(w.text)-1024); !w.more() {
			return false
		}
	}
}
