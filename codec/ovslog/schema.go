// Package ovslog decodes and encodes what OVSDB logs hold: schemas, values, transactions and
// Raft records.
package ovslog

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

// The magic words of record headers.
const (
	StandaloneMagic = "OVSDB JSON"
	ClusterMagic    = "OVSDB CLUSTER"
)

// Unlimited is the Max of a column without one.
const Unlimited = math.MaxInt32

// Schema is a database schema of RFC 7047. Tables and columns are sorted by name.
type Schema struct {
	Name, Version string
	Tables        []*Table
	Text          string // as it was read
	// Faults are why OVS would refuse the schema, which makes sense all the same.
	Faults []*Fault

	byName map[string]*Table
}

// Table returns the table of that name, or nil.
func (s *Schema) Table(name string) *Table { return s.byName[name] }

// Table is one table of a Schema.
type Table struct {
	Name     string
	Position int
	Columns  []*Column
	Root     bool // rows stay without a reference to them
	MaxRows  int
	Indexes  [][]*Column

	// byLength has the columns by the length of their names, which beats hashing each name in a log.
	byLength [32][]*Column
}

// Column returns the column of that name, or nil.
func (t *Table) Column(name string) *Column {
	for _, c := range t.byLength[len(name)%len(t.byLength)] {
		if c.Name == name {
			return c
		}
	}
	return nil
}

func (t *Table) addColumn(c *Column) {
	t.Columns = append(t.Columns, c)
	alike := &t.byLength[len(c.Name)%len(t.byLength)]
	*alike = append(*alike, c)
}

// Column is one column of a Table.
type Column struct {
	Name      string
	Position  int
	Key       Atom
	Value     *Atom // nil unless it is a map
	Min, Max  int
	Ephemeral bool
	Mutable   bool
	Indexed   bool
	Default   Datum
	Type      *codec.Type
}

// Atom is the type of a column's keys or values.
type Atom struct {
	Kind             codec.Kind // Long, Double, Bool, String or UUID
	Enum             []string   // packed and sorted
	MinInt, MaxInt   int64      // also the bounds of a string's length
	MinReal, MaxReal float64
	Ref              *Table
	Weak             bool
}

var atomKinds = map[string]codec.Kind{
	"integer": codec.Long, "real": codec.Double, "boolean": codec.Bool, "string": codec.String, "uuid": codec.UUID,
}

func (a *Atom) typeName() string {
	for name, kind := range atomKinds {
		if kind == a.Kind {
			return name
		}
	}
	return ""
}

type tableJSON struct {
	Columns map[string]struct {
		Type      json.RawMessage
		Ephemeral bool
		Mutable   *bool
	}
	IsRoot  bool
	MaxRows *int
	Indexes [][]string
}

var identifier = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_]*$`)

// ParseSchema reads a schema's JSON.
func ParseSchema(text string) (*Schema, error) {
	var raw struct {
		Name, Version string
		Tables        map[string]tableJSON
	}
	if err := json.Unmarshal([]byte(text), &raw); err != nil {
		return nil, fmt.Errorf("not a schema: %w", err)
	}
	if raw.Name == "" || raw.Tables == nil {
		return nil, errors.New(`not a schema: "name" or "tables" is missing`)
	}
	s := &Schema{Name: raw.Name, Version: raw.Version, Text: strings.Clone(text), byName: map[string]*Table{}}
	anyRoot := slices.ContainsFunc(slices.Collect(maps.Values(raw.Tables)), func(t tableJSON) bool { return t.IsRoot })
	for i, name := range slices.Sorted(maps.Keys(raw.Tables)) {
		t := &Table{Name: name, Position: i, Root: raw.Tables[name].IsRoot || !anyRoot, MaxRows: Unlimited}
		s.Tables, s.byName[name] = append(s.Tables, t), t
	}
	for _, t := range s.Tables {
		if err := s.parseTable(t, raw.Tables[t.Name]); err != nil {
			return nil, fmt.Errorf("schema, table %s: %w", codec.Printable(t.Name), err)
		}
	}
	s.Faults = lint(s)
	return s, nil
}

func (s *Schema) parseTable(t *Table, raw tableJSON) error {
	if !identifier.MatchString(t.Name) {
		return errors.New("the name is not an identifier")
	}
	if raw.MaxRows != nil {
		t.MaxRows = *raw.MaxRows
	}
	for i, name := range slices.Sorted(maps.Keys(raw.Columns)) {
		def := raw.Columns[name]
		c := &Column{Name: name, Position: i, Ephemeral: def.Ephemeral, Mutable: def.Mutable == nil || *def.Mutable}
		if err := s.parseColumnType(c, def.Type); err != nil {
			return fmt.Errorf("column %s: %w", codec.Printable(name), err)
		}
		t.addColumn(c)
	}
	for _, names := range raw.Indexes {
		var index []*Column
		for _, name := range names {
			if c := t.Column(name); c != nil {
				index, c.Indexed = append(index, c), true
			} else if name != "_uuid" && name != "_version" {
				return fmt.Errorf("an index names the unknown column %q", name)
			}
		}
		// An index that includes the row's own id can never be violated.
		if len(index) == len(names) && len(index) > 0 {
			t.Indexes = append(t.Indexes, index)
		}
	}
	return nil
}

func (s *Schema) parseColumnType(c *Column, text json.RawMessage) (err error) {
	if !identifier.MatchString(c.Name) {
		return errors.New("the name is not an identifier")
	}
	raw := struct {
		Key, Value, Max json.RawMessage
		Min             int
	}{Min: 1}
	if len(text) > 0 && text[0] == '"' {
		raw.Key = text
	} else if err := json.Unmarshal(text, &raw); err != nil {
		return err
	}
	c.Min, c.Max = raw.Min, 1
	if string(raw.Max) == `"unlimited"` {
		c.Max = Unlimited
	} else if raw.Max != nil && json.Unmarshal(raw.Max, &c.Max) != nil {
		return errors.New(`max is a number or "unlimited"`)
	}
	if c.Min < 0 || c.Min > 1 || c.Max < 1 {
		return errors.New("min is 0 or 1, and max at least 1")
	}
	if c.Key, err = s.parseAtomType(raw.Key); err != nil {
		return err
	}
	if raw.Value != nil {
		value, err := s.parseAtomType(raw.Value)
		if err != nil {
			return err
		}
		c.Value = &value
	}
	c.derive()
	return nil
}

// derive fills in what follows from a column's type.
func (c *Column) derive() {
	var zero []byte
	for _, a := range c.Atoms() {
		zero = a.pack(zero, codec.Value{Kind: a.Kind})
		// The server has to remove weak references, and to keep rows that strong ones hold.
		c.Mutable = c.Mutable || a.Weak
		c.Ephemeral = c.Ephemeral && (a.Ref == nil || a.Weak || a.Ref.Root)
	}
	if c.Min == 1 {
		c.Default = Datum{flat: string(zero), n: 1}
	}
	key := c.Key.codecType()
	switch {
	case c.Value != nil:
		value := c.Value.codecType()
		c.Type = &codec.Type{Kind: codec.Map, Key: key, Item: value, Label: "map of " + key.Label + " to " + value.Label}
	case c.Max > 1:
		c.Type = &codec.Type{Kind: codec.Set, Item: key, Label: "set of " + key.Label}
	default:
		if c.Type = key; c.Min == 0 {
			key.Nullable, key.Label = true, "optional "+key.Label
		}
	}
}

// Refers reports whether the column holds references to rows.
func (c *Column) Refers() bool { return c.Key.Ref != nil || c.Value != nil && c.Value.Ref != nil }

// Allows reports whether the column may hold n elements.
func (c *Column) Allows(n int) bool { return n >= c.Min && n <= c.Max }

// Atoms returns the type of the keys and, for a map, of the values.
func (c *Column) Atoms() []*Atom {
	if c.Value == nil {
		return []*Atom{&c.Key}
	}
	return []*Atom{&c.Key, c.Value}
}

func (a *Atom) codecType() *codec.Type {
	t := &codec.Type{Kind: a.Kind, Label: a.typeName()}
	if a.Ref != nil {
		t.Table, t.Weak = a.Ref.Name, a.Weak
	}
	return t
}

func (s *Schema) parseAtomType(text json.RawMessage) (Atom, error) {
	raw := struct {
		Type, RefTable, RefType string
		Enum                    json.RawMessage
		MinInteger, MaxInteger  int64
		MinLength, MaxLength    int64
		MinReal, MaxReal        float64
	}{
		MinInteger: math.MinInt64, MaxInteger: math.MaxInt64, MaxLength: math.MaxInt64,
		MinReal: -math.MaxFloat64, MaxReal: math.MaxFloat64,
	}
	if json.Unmarshal(text, &raw.Type) != nil {
		if err := json.Unmarshal(text, &raw); err != nil {
			return Atom{}, err
		}
	}
	kind, ok := atomKinds[raw.Type]
	if !ok {
		return Atom{}, fmt.Errorf("unknown type %q", raw.Type)
	}
	a := Atom{Kind: kind, MinInt: raw.MinInteger, MaxInt: raw.MaxInteger, MinReal: raw.MinReal, MaxReal: raw.MaxReal}
	if kind == codec.String {
		a.MinInt, a.MaxInt = raw.MinLength, raw.MaxLength
	}
	if raw.RefTable != "" {
		if a.Ref, a.Weak = s.Table(raw.RefTable), raw.RefType == "weak"; a.Ref == nil || kind != codec.UUID {
			return a, fmt.Errorf("refTable %q needs a table of that name and the type uuid", raw.RefTable)
		}
	}
	if raw.Enum != nil {
		set := &Column{Key: a, Max: Unlimited}
		p := parser{Scanner: jsonscan.Scanner{Text: string(raw.Enum), Dialect: jsonscan.OVS}}
		packed, n := p.datum(set)
		if p.Failed() {
			return a, fmt.Errorf("enum: %w", p.Err())
		}
		a.Enum = slices.Collect(set.Elements(Datum{flat: string(packed), n: n}))
	}
	return a, nil
}
