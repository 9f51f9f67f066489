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
	offset int64
	out    io.Writer
	err    error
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
// Every other record and section keeps its bytes.
func (f *File) Rewrite(out io.Writer, splices []Splice, exporter int) error {
	r := &rewriter{pieces: slices.Clone(f.pieces), out: out}
	if len(splices) > 0 {
		r.take(f.Records.Start, r.write)
		if !f.HasRecords {
			r.write(`,"records":[`)
		}
		for _, splice := range splices {
			r.copyRecords(splice.Start)
			if r.take(splice.End, func(string) {}); splice.Text != "" {
				r.startRecord()
				r.write(splice.Text)
			}
		}
		r.copyRecords(f.Records.End)
		r.write(strings.ReplaceAll(r.separator, ",", ""))
		if !f.HasRecords {
			if r.write("]"); exporter >= BrokenRIDsSince && f.Section("brokenRids") == "" {
				r.write(`,"brokenRids":[]`)
			}
		}
	}
	r.take(f.Size, r.write)
	return r.err
}
