package export

import (
	"cmp"
	"io"
	"slices"
	"strings"
)

// Splice replaces a record, deletes it, or with an empty Span inserts one.
type Splice struct {
	Span
	Text string
}

// rewriter copies an export's text from front to back.
type rewriter struct {
	pieces []string
	// sections are those that are still ahead.
	sections []Section
	offset   int64
	out      io.Writer
	err      error
	// Commas between records are held back until it is known that a record follows.
	separator  string
	anyWritten bool
}

func (r *rewriter) write(text string) {
	if r.err == nil {
		_, r.err = io.WriteString(r.out, text)
	}
}

// take hands over the text up to an offset, piece by piece.
func (r *rewriter) take(end int64, use func(string)) {
	for r.offset < end {
		n := min(end-r.offset, int64(len(r.pieces[0])))
		use(r.pieces[0][:n])
		if r.offset, r.pieces[0] = r.offset+n, r.pieces[0][n:]; r.pieces[0] == "" {
			r.pieces = r.pieces[1:]
		}
	}
}

func (r *rewriter) skip(end int64) { r.take(end, func(string) {}) }

// copySections copies what is outside the records, up to an offset.
func (r *rewriter) copySections(end int64) {
	for len(r.sections) > 0 && r.sections[0].End <= end {
		section := r.sections[0]
		r.sections = r.sections[1:]
		r.take(section.start, r.write)
		r.skip(section.End)
		r.write(section.Text)
	}
	r.take(end, r.write)
}

func (r *rewriter) startRecord() {
	if r.anyWritten && !strings.Contains(r.separator, ",") {
		r.write(",")
	} else if !r.anyWritten {
		r.separator = strings.ReplaceAll(r.separator, ",", "")
	}
	r.write(r.separator)
	r.separator, r.anyWritten = "", true
}

// copyRecords copies whole records and what is between them.
func (r *rewriter) copyRecords(end int64) {
	const between = space + ","
	inRun, earlier := false, r.separator
	r.separator = ""
	r.take(end, func(text string) {
		body := strings.TrimLeft(text, between)
		if r.separator += text[:len(text)-len(body)]; body == "" {
			return
		}
		if inRun {
			r.write(r.separator)
		} else {
			r.separator = cmp.Or(earlier, r.separator)
			r.startRecord()
		}
		trimmed := strings.TrimRight(body, between)
		r.write(trimmed)
		inRun, r.separator = true, body[len(trimmed):]
	})
	if !inRun {
		r.separator = cmp.Or(earlier, r.separator)
	}
}

// Rewrite writes the export without its tail and with splices applied, which must be in order.
// Every other record and section keeps its bytes. A file that is cut is closed, if there is a splice.
func (f *File) Rewrite(out io.Writer, splices []Splice, exporter int) error {
	r := &rewriter{pieces: slices.Clone(f.pieces), sections: f.Sections, out: out}
	if len(splices) > 0 {
		r.copySections(f.Records.Start)
		f.rewriteRecords(r, splices, exporter)
	}
	r.copySections(f.Size)
	return r.err
}

func (f *File) rewriteRecords(r *rewriter, splices []Splice, exporter int) {
	if !f.HasRecords {
		r.write(`,"records":[`)
	}
	for _, splice := range splices {
		r.copyRecords(splice.Start)
		r.skip(splice.End)
		if splice.Text != "" {
			r.startRecord()
			r.write(splice.Text)
		}
	}
	r.copyRecords(f.Records.End)
	r.write(strings.ReplaceAll(r.separator, ",", ""))
	if f.HasRecords && !f.IsCut {
		return
	}
	r.write("]")
	if exporter >= BrokenRIDsSince && f.Section("brokenRids") == "" {
		r.write(`,"brokenRids":[]`)
	}
	if f.IsCut {
		r.write("}")
	}
}

// Text returns a stretch of the export.
func (f *File) Text(span Span) string {
	var text strings.Builder
	r := &rewriter{pieces: slices.Clone(f.pieces), out: &text}
	r.skip(span.Start)
	r.take(span.End, r.write)
	return text.String()
}
