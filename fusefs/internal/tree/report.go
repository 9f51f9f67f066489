package tree

import (
	"bytes"
	"slices"
	"strings"
	"unicode/utf8"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/codec/filename"
	"rowfs/store"
)

// Report is a read-only file of a few lines per row. It may be larger than memory, so it is rendered
// a row at a time.
type Report interface {
	Item
	// Sections returns the rows in the order of their lines.
	Sections(t Tree) []Section
	// Renderer returns a function that keeps scratch space, so each goroutine needs its own.
	Renderer(t Tree) RowRenderer
}

// Section is the rows that a Report has of one table.
type Section struct {
	Table *store.Table
	IDs   []codec.ID
}

// RowRenderer appends a row's lines.
type RowRenderer func(dst []byte, key store.Key, row store.Row) []byte

// TableLines is TABLE.jsonl.
type TableLines struct {
	Regular
	Table string
}

// Sections implements Report.
func (l TableLines) Sections(t Tree) []Section {
	table := t.Schema.Table(l.Table)
	if table == nil {
		return nil
	}
	return []Section{{table, idsOf(t, table)}}
}

// Renderer implements Report.
func (TableLines) Renderer(t Tree) RowRenderer {
	text := t.Codec()
	return func(dst []byte, key store.Key, row store.Row) []byte {
		return text.AppendRow(dst, rowMembers(t.Schema, key.ID, row), fieldtext.Compact)
	}
}

func idsOf(t Tree, table *store.Table) []codec.ID {
	ids := make([]codec.ID, 0, t.Count(table))
	for id := range t.Rows(table) {
		ids = append(ids, id)
	}
	return ids
}

// Dump is every value as TABLE/ROW/FIELD:line, sorted by the lines' bytes.
type Dump struct{ Regular }

// Sections implements Report.
func (Dump) Sections(t Tree) []Section {
	var sections []Section
	for _, table := range t.Schema.Tables {
		sections = append(sections, Section{table, idsByPath(t, table)})
	}
	slices.SortFunc(sections, func(a, b Section) int {
		return strings.Compare(filename.Dir(a.Table.Name)+"/", filename.Dir(b.Table.Name)+"/")
	})
	return sections
}

func idsByPath(t Tree, table *store.Table) []codec.ID {
	ids := idsOf(t, table)
	if t.Schema.IDKind == codec.UUID && !t.Names {
		return ids // UUIDs sort as their texts do
	}
	type named struct {
		path string
		id   codec.ID
	}
	rows := make([]named, 0, len(ids))
	for id, row := range t.Rows(table) {
		rows = append(rows, named{t.RowName(store.Key{Table: table, ID: id}, row) + "/", id})
	}
	slices.SortFunc(rows, func(a, b named) int { return strings.Compare(a.path, b.path) })
	for i, row := range rows {
		ids[i] = row.id
	}
	return ids
}

// Renderer implements Report.
func (Dump) Renderer(t Tree) RowRenderer { return (&dumper{tree: t, text: t.Codec()}).appendRow }

type dumper struct {
	tree Tree
	text fieldtext.Codec

	// Scratch space.
	fields              []store.Field
	prefix, value, body []byte
	lines               [][]byte
}

func (d *dumper) appendRow(dst []byte, key store.Key, row store.Row) []byte {
	d.prefix = append(append(d.prefix[:0], filename.Dir(key.Table.Name)...), '/')
	d.prefix = append(append(d.prefix, d.tree.RowName(key, row)...), '/')
	d.fields = row.AppendFields(d.fields[:0])
	d.body, d.lines = d.body[:0], d.lines[:0]
	for i := range d.fields {
		d.addLines(&d.fields[i])
	}
	slices.SortFunc(d.lines, bytes.Compare)
	for _, line := range d.lines {
		dst = append(append(append(dst, d.prefix...), line...), '\n')
	}
	return dst
}

func (d *dumper) addLines(f *store.Field) {
	if f.Value.Kind == codec.Null || !f.Value.Kind.IsScalar() && len(f.Value.Items) == 0 && f.Value.Text == "" {
		return
	}
	d.value = d.text.Append(d.value[:0], f.Value, f.Type)
	if bytes.IndexByte(d.value, 0) >= 0 || !utf8.Valid(d.value) {
		return // grep prints no lines of a binary file
	}
	name := filename.Field(f.Name)
	for line := range bytes.Lines(d.value) {
		start := len(d.body)
		d.body = append(append(append(d.body, name...), ':'), bytes.TrimSuffix(line, []byte{'\n'})...)
		d.lines = append(d.lines, d.body[start:])
	}
}
