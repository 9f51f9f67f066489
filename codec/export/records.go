package export

import (
	"regexp"
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

// recordReader reads the records array, and finds its way back after damage.
type recordReader struct {
	*window
	file  *File
	visit func(Raw)

	// suspects look like records, and follow a malformed one, but may be inside it: an export writes a
	// blob that a field holds as a record of its own. What comes after them tells.
	suspects []Raw
	// recovering means that no record has been sure since the last damage. nested means that the first
	// suspect stands where a value does.
	recovering, nested bool
}

func (f *File) readRecords(w *window, visit func(Raw)) (whole bool) {
	w.pos++
	f.HasRecords, f.Records.Start = true, w.offset()
	r := &recordReader{window: w, file: f, visit: visit}
	if !r.readAll() {
		f.IsCut = true
		return false
	}
	f.Records.End = w.offset()
	w.pos++
	return true
}

func (r *recordReader) readAll() (whole bool) {
	var raw Raw
	var rid string
	outline := func(s *jsonscan.Scanner) { rid, raw.Class = readOutline(s) }
	for {
		next := r.peek(space + ",")
		if r.recovering && next != '{' && next != 0 && !r.atEndOfRecords() {
			r.suspects = nil // the malformed record goes on after them
			if !r.skipDamage() {
				return false
			}
			continue
		}
		if next == ']' {
			r.acquit()
			return true
		}
		var damage *Damage
		raw.Offset = r.offset()
		if raw.Text, damage = r.scan(outline); damage == nil {
			r.take(raw, rid)
			continue
		}
		r.acquit()
		damage.RID, damage.Lost.Start = rid, raw.Offset
		r.file.Damage = append(r.file.Damage, *damage)
		if !r.skipDamage() {
			return false
		}
	}
}

// take deals with a well-formed object.
func (r *recordReader) take(raw Raw, rid string) {
	var hasID bool
	raw.ID, hasID = codec.ParseID(rid, codec.Link)
	hasID = hasID && int64(raw.ID.Hi) >= 0 && int64(raw.ID.Lo) >= 0
	if r.recovering && (r.nested || !hasID || ParseRecord(raw.Text, nil).Type == BlobRecord) {
		r.suspects = append(r.suspects, raw)
		return
	}
	r.acquit()
	whole := Span{raw.Offset, raw.Offset + int64(len(raw.Text))}
	if !hasID {
		r.file.Damage = append(r.file.Damage, Damage{raw.Offset, rid, "the record has no valid @rid, and the importer would skip it", whole})
	} else if at := codec.InvalidUTF8At(raw.Text); at >= 0 {
		r.file.Damage = append(r.file.Damage, Damage{raw.Offset + int64(at), rid, "the text is not UTF-8; convert the file to UTF-8", whole})
	} else {
		r.visit(raw)
	}
}

// acquit takes the suspects for records.
func (r *recordReader) acquit() {
	suspects := r.suspects
	r.suspects, r.recovering = nil, false
	for _, raw := range suspects {
		rid, _ := readOutline(&jsonscan.Scanner{Text: raw.Text, Dialect: jsonscan.Export})
		r.take(raw, rid)
	}
}

const (
	nextSection = `\]\s*,\s*"(?:brokenRids|indexes|manualIndexes)"\s*:`
	lastSection = `\]\s*\}\s*(?:\z|` + journalFamily + `)`
	// lookahead is enough for any of the patterns.
	lookahead = 1024
)

var (
	endOfRecords = regexp.MustCompile(`\A(?:` + nextSection + `|` + lastSection + `)`)
	// recordOrEnd finds a record, which unlike an embedded document has a RID, or the end of them.
	recordOrEnd = regexp.MustCompile(`\{\s*(?:"@\w+"\s*:\s*"?[^",{}]*"?\s*,\s*){0,4}"@rid"\s*:|` + nextSection + `|` + lastSection)
)

func (r *recordReader) atEndOfRecords() bool {
	for len(r.text)-r.pos < lookahead && r.more() {
	}
	return endOfRecords.MatchString(r.text[r.pos:])
}

// skipDamage moves to what may be the next record, and adds what it passes to the last damage.
func (r *recordReader) skipDamage() bool {
	r.pos = min(r.pos+1, len(r.text))
	for {
		if match := recordOrEnd.FindStringIndex(r.text[r.pos:]); match != nil {
			before := strings.TrimRight(r.text[:r.pos+match[0]], space)
			r.pos += match[0]
			r.recovering, r.nested = true, strings.HasSuffix(before, ":") || strings.HasSuffix(before, "[")
			r.file.Damage[len(r.file.Damage)-1].Lost.End = r.offset()
			return true
		}
		r.pos = max(r.pos, len(r.text)-lookahead)
		if !r.more() {
			return false
		}
	}
}
