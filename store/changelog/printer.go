package changelog

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/aymanbagabas/go-udiff"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/codec/filename"
	"rowfs/store"
)

// printer writes a pair of rows as the field files of two trees differ.
type printer struct {
	states [2]*store.Snapshot
	texts  [2]fieldtext.Codec
	names  bool
	field  string // if set, the only one
	// passesOverNewColumns takes a column that only one schema has for no difference while it holds its default.
	passesOverNewColumns bool
}

func newPrinter(before, after *store.Snapshot, names bool, field string) *printer {
	p := &printer{states: [2]*store.Snapshot{before, after}, names: names, field: field}
	for side, s := range p.states {
		p.texts[side] = s.Text(names, (*store.Snapshot).Lookup)
	}
	return p
}

// listedName is that of a row's directory.
func listedName(s *store.Snapshot, v version, names bool) string {
	if names && s.Schema.Table(v.Table.Name) == v.Table {
		if label, ok := s.Label(v.Key, v.row); ok {
			return filename.Dir(label)
		}
	} else if name, ok := v.Table.NameIn(v.row); names && ok { // the row is from before a conversion
		return filename.Dir(name)
	}
	return v.ID.Format(s.Schema.IDKind)
}

// row returns the heading even if nothing differs.
func (p *printer) row(both pair) (diff []byte, differs bool) {
	verb, shown := "change", both.now
	if both.old.row == nil {
		verb = "insert"
	} else if both.now.row == nil {
		verb, shown = "delete", both.old
	}
	table := filename.Dir(shown.Table.Name)
	diff = fmt.Appendf(diff, "%s %s/%s", verb, table, shown.ID.Format(p.states[1].Schema.IDKind))
	if name, ok := shown.Table.NameIn(shown.row); ok {
		diff = fmt.Appendf(diff, " (%s)", codec.Printable(name))
	}
	diff = append(diff, '\n')
	heading := len(diff)
	var dirs [2]string
	for side, v := range []version{both.old, both.now} {
		if v.row != nil {
			dirs[side] = "ab"[side:side+1] + "/" + table + "/" + listedName(p.states[side], v, p.names) + "/"
		}
	}
	for _, f := range p.fields(both) {
		if p.field == "" || f.Name == p.field {
			diff = p.appendField(diff, dirs, f, verb == "change")
		}
	}
	return diff, verb != "change" || len(diff) > heading
}

// fields returns those whose text may differ.
func (p *printer) fields(both pair) []store.FieldChange {
	changes := store.Change{Old: both.old.row, New: both.now.row}.Fields()
	if !p.passesOverNewColumns || both.old.row == nil || both.now.row == nil {
		return changes
	}
	for _, f := range both.now.row.AppendFields(nil) {
		isListed := slices.ContainsFunc(changes, func(c store.FieldChange) bool { return c.Name == f.Name })
		if !isListed && f.Type.MayRefer() { // the same id may have another name
			changes = append(changes, store.FieldChange{Name: f.Name, Old: &f, New: &f})
		}
	}
	return slices.DeleteFunc(changes, func(c store.FieldChange) bool {
		return !both.now.Table.Sparse && (c.Old == nil && isDefault(c.New.Value) || c.New == nil && isDefault(c.Old.Value))
	})
}

func (p *printer) appendField(dst []byte, dirs [2]string, change store.FieldChange, rowStays bool) []byte {
	labels, texts := [2]string{"/dev/null", "/dev/null"}, [2]string{}
	for side, f := range []*store.Field{change.Old, change.New} {
		if f != nil {
			labels[side], texts[side] = dirs[side]+filename.Field(change.Name), p.texts[side].Format(f.Value, f.Type)
		}
	}
	isSameKind := change.Old != nil && change.New != nil && change.Old.Type.Kind == change.New.Type.Kind && change.Old.Value.Kind == change.New.Value.Kind
	switch {
	case texts[0] == texts[1] && (!rowStays || p.passesOverNewColumns && isSameKind):
		return dst
	case isBinary(texts[0]) || isBinary(texts[1]):
		return fmt.Appendf(dst, "Binary files %s and %s differ\n", labels[0], labels[1])
	case texts[0] != texts[1]:
		return append(dst, udiff.Unified(ended(labels[0]), ended(labels[1]), texts[0], texts[1])...)
	}
	return fmt.Appendf(dst, "--- %s\n+++ %s\n", ended(labels[0]), ended(labels[1])) // added or removed while empty, or of another type now
}

// ended adds the tab without which patch takes a space for the end of a path.
func ended(label string) string {
	if strings.Contains(label, " ") {
		return label + "\t"
	}
	return label
}

func isBinary(text string) bool { return strings.Contains(text, "\x00") || !utf8.ValidString(text) }
