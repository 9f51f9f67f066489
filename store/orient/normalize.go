package orient

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/store"
)

// normalized writes the current state as strict JSON in the importer's order, with a record on each line.
func (l *loaded) normalized(out io.Writer) error {
	sections := map[string]export.Section{}
	for _, section := range l.text.Sections {
		if !slices.Contains(export.SectionOrder, section.Name) || section.Name == "records" {
			return fmt.Errorf("the importer has no place for the section %s", codec.Excerpt(section.Name))
		}
		sections[section.Name] = section
	}
	hasRecords := l.text.HasRecords || !l.model().isEmpty(l.current)
	if _, has := sections["brokenRids"]; !has && hasRecords && l.model().def.Exporter >= export.BrokenRIDsSince {
		sections["brokenRids"] = export.Section{Name: "brokenRids", Text: "[]"}
	}
	// A write error sticks to the buffer, and Flush returns it.
	w, separator := bufio.NewWriter(out), ""
	_ = w.WriteByte('{')
	for _, name := range export.SectionOrder {
		section, has := sections[name]
		if !has && (name != "records" || !hasRecords) {
			continue
		}
		_, _ = fmt.Fprintf(w, "%s%q:", separator, name)
		separator = ","
		if err := l.writeStrictly(w, name, section); err != nil {
			return err
		}
	}
	_, _ = w.WriteString("}\n")
	return w.Flush()
}

func (l *loaded) writeStrictly(w *bufio.Writer, name string, section export.Section) error {
	if name != "records" {
		text, err := export.StrictSection(section)
		_, _ = w.WriteString(text)
		return err
	}
	separator := "\n"
	_ = w.WriteByte('[')
	for _, key := range l.inFileOrder() {
		text, err := export.StrictRecord(asRow(l.current.Row(key)).text)
		if err != nil {
			return fmt.Errorf("%s: %w; change it in a mount first", l.current.Draft(0).Describe(key), err)
		}
		if _, err := w.WriteString(separator + text); err != nil {
			return err
		}
		separator = ",\n"
	}
	return w.WriteByte(']')
}

// inFileOrder returns the records as a fold would place them. An import numbers them in that order.
func (l *loaded) inFileOrder() []store.Key {
	type placed struct {
		key    store.Key
		offset int64
	}
	var all []placed
	for _, t := range l.current.Schema.Tables {
		for id, r := range l.current.Rows(t) {
			offset := asRow(r).offset
			if l.edited[id] {
				offset = l.spanOf(id).Start
			}
			all = append(all, placed{store.Key{Table: t, ID: id}, offset})
		}
	}
	slices.SortFunc(all, func(a, b placed) int { return cmp.Or(cmp.Compare(a.offset, b.offset), a.key.ID.Compare(b.key.ID)) })
	keys := make([]store.Key, len(all))
	for i, p := range all {
		keys[i] = p.key
	}
	return keys
}

// Portable implements store.Portable.
func (m *model) Portable(s *store.Snapshot) []byte {
	text := bytes.TrimSpace(bytes.TrimSuffix(bytes.TrimSpace(s.Schema.JSON), []byte("}")))
	text = slices.Clip(text) // so that the schema's own bytes are not written over
	if len(text) > 1 {
		text = append(text, ',')
	}
	text = append(text, `"records":[`...)
	for _, t := range s.Schema.Tables {
		for _, r := range s.Rows(t) {
			text = append(append(text, asRow(r).text...), ',')
		}
	}
	return append(bytes.TrimSuffix(text, []byte(",")), "]}"...)
}
