// Package export reads and rewrites the files that OrientDB's EXPORT DATABASE makes, and the
// journal that rowfs appends to them.
package export

import (
	"io"
	"slices"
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

	start int64 // of the text that the file has, which Text may have replaced
}

// Damage is text that cannot be read.
type Damage struct {
	Offset int64
	RID    string // of the record, if that much can be told
	Reason string
	// Lost is the text that stands in the place of records. It is empty for damage outside the records.
	Lost Span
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
	// IsCut means that the text ends inside the records.
	IsCut bool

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

// With returns the file with other texts for some of its sections, by name.
func (f *File) With(sections map[string]string) *File {
	changed := *f
	changed.Sections = slices.Clone(f.Sections)
	for i, s := range changed.Sections {
		if text, ok := sections[s.Name]; ok {
			changed.Sections[i].Text = text
		}
	}
	return &changed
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
	if f.IsCut {
		f.Records.End = f.Size
		f.Damage[len(f.Damage)-1].Lost.End = f.Size
	}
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
		f.Sections = append(f.Sections, Section{name, text, w.offset(), w.offset() - int64(len(text))})
		if !f.HasRecords && (name == "info" || name == "clusters" || name == "schema") {
			f.Records = Span{w.offset(), w.offset()}
		}
	}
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
