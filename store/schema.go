// Package store is what every backend has in common: immutable snapshots of tables of rows,
// drafts that turn one snapshot into the next, transactions and history.
package store

import (
	"bytes"
	"fmt"
	"iter"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"rowfs/codec"
)

// Schema describes a database's tables. It does not change once built.
type Schema struct {
	Name    string
	IDKind  codec.Kind // UUID or Link
	IDField string     // the id's key in a row file
	JSON    []byte     // the source's own schema, indented
	// Modified is when the schema was last edited, in milliseconds since 1970; 0 if never.
	Modified int64
	Rules    Rules
	Forms    []RowForm
	Tables   []*Table
	// Zone is where times are shown and read; nil for UTC.
	Zone *time.Location

	byName map[string]*Table
}

// Add appends a table and gives it its Position.
func (s *Schema) Add(t *Table) {
	if s.byName == nil {
		s.byName = map[string]*Table{}
	}
	t.Position = len(s.Tables)
	s.Tables = append(s.Tables, t)
	s.byName[t.Name] = t
}

// Table returns the table of that name, or nil.
func (s *Schema) Table(name string) *Table { return s.byName[name] }

// Table describes one table or class.
type Table struct {
	Name     string
	Position int // in Schema.Tables
	// Declared has the schema's fields, without values.
	Declared []Field
	// Open means that rows may have other fields too.
	Open bool
	// Sparse means that a row has only the fields that were set, so that they can be removed.
	Sparse bool
	// Single means that there is at most one row.
	Single bool
	// Collected means that a row is deleted when no reference holds it any more.
	Collected bool
	// NameField is the field that names a row, and Names its index. Both are unset without one.
	NameField string
	Names     *Index
	// RarelyNamed means that a new row is not given the NameField unasked.
	RarelyNamed bool
	// Subtables also hold rows that a reference to this table may mean.
	Subtables []*Table
	// Description is the text of the .schema file.
	Description string
}

// Declares reports whether the schema has a field.
func (t *Table) Declares(name string) bool {
	return slices.ContainsFunc(t.Declared, func(f Field) bool { return f.Name == name })
}

// NewField returns a field that a row does not have yet, or false if it cannot have it.
func (t *Table) NewField(name string) (Field, bool) {
	for _, f := range t.Declared {
		if f.Name == name {
			return f, true
		}
	}
	return Field{Name: name, Type: codec.TypeOf(codec.Untyped)}, t.Open
}

// Access says who may set a field.
type Access uint8

// The kinds of access.
const (
	Writable  Access = iota
	Immutable        // only while its row is new
	Unkept           // never: the source does not store it
)

// Field is one value of a row.
type Field struct {
	Name     string
	Type     *codec.Type
	Value    codec.Value
	Modified int64 // milliseconds since 1970; 0 if unknown
	Access   Access
}

// Row is an immutable row in its backend's compact form. Implementations are pointers.
type Row interface {
	// AppendFields decodes every field.
	AppendFields(dst []Field) []Field
	// Field decodes one field.
	Field(name string) (Field, bool)
	// Modified is the latest of the fields' dates.
	Modified() int64
	// Same reports whether another row has the same fields and values.
	Same(other Row) bool
}

// Key names a row.
type Key struct {
	Table *Table
	ID    codec.ID
}

// Op is what an Edit does.
type Op uint8

// The operations.
const (
	Update Op = iota
	Insert
	Delete
	// Restore makes the row equal to Edit.Row, which passed the per-value checks before.
	Restore
)

// Edit is one request to change a row.
type Edit struct {
	Key
	Op  Op
	Set []Assignment
	Row Row
}

// Assignment sets one field.
type Assignment struct {
	Name  string
	Value codec.Value
	// Remove takes the field away, or resets it where rows have every field.
	Remove bool
	// NullKind is the type to remember for a null in an undeclared field.
	NullKind codec.Kind
}

// Rules are a format's constraints.
type Rules interface {
	// NewID returns an id for a new row. With reserve it is never returned again.
	NewID(s *Snapshot, t *Table, reserve bool) (codec.ID, error)
	// Stage applies an edit after the checks that need no other row.
	Stage(d *Draft, e Edit) error
	// Settle runs the checks on the whole draft and adds the consequences of its changes.
	Settle(d *Draft) error
	// Referrers iterates over the rows that refer to a row.
	Referrers(s *Snapshot, target Key) iter.Seq[Key]
}

// RowForm is a text form of a whole row that one format has besides JSON.
type RowForm interface {
	Extension() string
	Render(row Row) []byte
	// Parse returns what differs from old, which is nil for a new row.
	Parse(text string, t *Table, old Row) ([]Assignment, error)
}

// Describe returns the text of a .schema file: lines about the table, then a row of name, type
// and notes per field.
func Describe(about []string, fields [][3]string) string {
	var aligned bytes.Buffer
	w := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, f := range fields {
		_, _ = fmt.Fprintf(w, "%s\t%s\t%s\n", codec.Printable(f[0]), f[1], codec.Printable(f[2]))
	}
	_ = w.Flush() // into memory
	var text strings.Builder
	for _, line := range about {
		text.WriteString(codec.Printable(line) + "\n")
	}
	if len(fields) > 0 {
		text.WriteString("\n")
	}
	for line := range strings.Lines(aligned.String()) {
		text.WriteString(strings.TrimSpace(line) + "\n")
	}
	return text.String()
}
