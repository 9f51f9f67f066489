// Package ovsdb is OVSDB's data model: compact rows, and the rules that ovsdb-server applies to
// them. The backends for files and for servers are built on it.
package ovsdb

import (
	"bytes"
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/google/uuid"

	"rowfs/codec"
	"rowfs/codec/ovslog"
	"rowfs/store"
)

// Model ties an OVSDB schema to its store.Schema, whose Rules it is.
type Model struct {
	Def    *ovslog.Schema
	Schema *store.Schema

	tables []*table
}

type table struct {
	*store.Table
	def     *ovslog.Table
	refs    []*ovslog.Column // the columns that refer to rows
	indexes []*store.Index   // by position in def.Indexes
	printed []printedIndex
	// layout is equal for tables whose rows are packed alike.
	layout string
}

// Medium is where a database lives, which decides whether ephemeral columns can be set.
type Medium bool

// The media.
const (
	File   Medium = false
	Server Medium = true
)

// NewModel reads a schema's JSON.
func NewModel(schemaText string, medium Medium) (*Model, error) {
	def, err := ovslog.ParseSchema(schemaText)
	if err != nil {
		return nil, err
	}
	var indented bytes.Buffer
	if err := json.Indent(&indented, []byte(strings.TrimSpace(schemaText)), "", "  "); err != nil {
		return nil, err
	}
	m := &Model{Def: def}
	m.Schema = &store.Schema{Name: def.Name, IDKind: codec.UUID, IDField: "_uuid", JSON: append(indented.Bytes(), '\n'), Rules: m}
	for _, tableDef := range def.Tables {
		t := newTable(tableDef, medium)
		m.tables = append(m.tables, t)
		m.Schema.Add(t.Table)
	}
	return m, nil
}

// ModelOf returns the model of a snapshot made by this package.
func ModelOf(s *store.Snapshot) *Model {
	m, _ := s.Schema.Rules.(*Model)
	return m
}

func newTable(def *ovslog.Table, medium Medium) *table {
	t := &table{Table: &store.Table{Name: def.Name, Single: def.MaxRows == 1, Collected: !def.Root}, def: def}
	for _, c := range def.Columns {
		f := store.Field{Name: c.Name, Type: c.Type}
		if c.Ephemeral && medium == File {
			f.Access = store.Unkept
		} else if !c.Mutable {
			f.Access = store.Immutable
		}
		t.Declared, t.layout = append(t.Declared, f), fmt.Sprintln(t.layout, c.Name, c.Type.Label, c.Min)
		if c.Refers() {
			t.refs = append(t.refs, c)
		}
	}
	for _, columns := range def.Indexes {
		index := newIndex(columns)
		t.indexes = append(t.indexes, index)
		if slices.ContainsFunc(columns, (*ovslog.Column).HasReals) {
			t.printed = append(t.printed, newPrintedIndex(columns))
		}
		if c := columns[0]; len(columns) == 1 && c.Type.Kind == codec.String && (t.Names == nil || c.Name == "name") {
			t.NameField, t.Names = c.Name, index
		}
	}
	if c := def.Column("name"); t.Names == nil && c != nil && c.Type.Kind == codec.String {
		t.NameField, t.Names = c.Name, newIndex([]*ovslog.Column{c})
	}
	t.Description = t.describe()
	return t
}

// newIndex keys a single string by itself, so that the index also finds rows by name.
func newIndex(columns []*ovslog.Column) *store.Index {
	if c := columns[0]; len(columns) == 1 && c.Type.Kind == codec.String {
		return &store.Index{Key: func(r store.Row) (string, bool) {
			name := asRow(r).datum(c).Flat()
			if len(name) > 1 {
				return name[:len(name)-1], true
			}
			return strings.Repeat("\x00", len(name)), true // an empty string is not an absent one
		}}
	}
	return &store.Index{Key: func(r store.Row) (string, bool) {
		const usualSize = 64
		key := make([]byte, 0, usualSize)
		for _, c := range columns {
			key = ovslog.AppendCell(key, ovslog.Cell{Datum: asRow(r).datum(c)})
		}
		return codec.Frozen(key), true
	}}
}

func columnNames(columns []*ovslog.Column) string {
	names := make([]string, len(columns))
	for i, c := range columns {
		names[i] = c.Name
	}
	return strings.Join(names, ", ")
}

func (t *table) describe() string {
	about := []string{"table " + t.Name}
	if !t.def.Root {
		about = append(about, "not a root: a row is deleted when the last strong reference to it goes")
	}
	if t.def.MaxRows != ovslog.Unlimited {
		about = append(about, fmt.Sprintf("at most %d row(s)", t.def.MaxRows))
	}
	for _, columns := range t.def.Indexes {
		about = append(about, "unique: "+columnNames(columns))
	}
	if t.NameField != "" {
		about = append(about, "rows are named by: "+t.NameField)
	}
	var fields [][3]string
	for _, c := range t.def.Columns {
		notes := []string{c.Key.Constraint()}
		if c.Value != nil {
			notes = []string{prefixed("keys: ", c.Key.Constraint()), prefixed("values: ", c.Value.Constraint())}
		}
		if !c.Type.Kind.IsScalar() {
			notes = append(notes, c.CountConstraint())
		}
		if !c.Mutable {
			notes = append(notes, "immutable")
		}
		if c.Ephemeral {
			notes = append(notes, "ephemeral")
		}
		notes = slices.DeleteFunc(notes, func(note string) bool { return note == "" })
		fields = append(fields, [3]string{c.Name, c.Type.Label, strings.Join(notes, "; ")})
	}
	return store.Describe(about, fields)
}

func prefixed(prefix, text string) string {
	if text == "" {
		return ""
	}
	return prefix + text
}

// NewID implements store.Rules.
func (m *Model) NewID(*store.Snapshot, *store.Table, bool) (codec.ID, error) {
	id, err := uuid.NewRandom()
	return codec.IDFromBytes(id), err
}

// Referrers implements store.Rules.
func (m *Model) Referrers(s *store.Snapshot, target store.Key) iter.Seq[store.Key] {
	return func(yield func(store.Key) bool) {
		for key := range m.references(s, target, func(*ovslog.Atom) bool { return true }) {
			if !yield(key) {
				return
			}
		}
	}
}

// references iterates over the rows that refer to target through an atom that counts, each with
// the first column that does.
func (m *Model) references(s *store.Snapshot, target store.Key, counts func(*ovslog.Atom) bool) iter.Seq2[store.Key, *ovslog.Column] {
	def, packed := m.tables[target.Table.Position].def, string(target.ID.AppendBytes(nil))
	leadsThere := func(a *ovslog.Atom) bool { return a != nil && a.Ref == def && counts(a) }
	holds := func(c *ovslog.Column, d ovslog.Datum) bool {
		if leadsThere(c.Value) {
			for element := range c.Elements(d) {
				if strings.HasSuffix(element, packed) {
					return true
				}
			}
		}
		return leadsThere(&c.Key) && c.HasKey(d, packed)
	}
	return func(yield func(store.Key, *ovslog.Column) bool) {
		for _, t := range m.tables {
			columns := slices.DeleteFunc(slices.Clone(t.refs), func(c *ovslog.Column) bool { return !leadsThere(&c.Key) && !leadsThere(c.Value) })
			if len(columns) == 0 {
				continue
			}
			for id, r := range s.Rows(t.Table) {
				i := slices.IndexFunc(columns, func(c *ovslog.Column) bool { return holds(c, asRow(r).datum(c)) })
				if i >= 0 && !yield(store.Key{Table: t.Table, ID: id}, columns[i]) {
					return
				}
			}
		}
	}
}
