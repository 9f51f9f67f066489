package store

import (
	"iter"
	"strings"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
)

// NameIn returns the value of a row's naming field, whether or not another row shares it.
func (t *Table) NameIn(row Row) (string, bool) {
	if t.Names == nil {
		return "", false
	}
	name, ok := t.Names.KeyOf(row)
	return name, ok && name != ""
}

// rowWithID returns the row that text is the id of.
func (s *Snapshot) rowWithID(t *Table, text string) (Key, bool) {
	id, ok := codec.ParseID(text, s.Schema.IDKind)
	return Key{t, id}, ok && s.Row(Key{t, id}) != nil
}

// Name returns a row's name: the value of its naming field, if no other row has that as its name
// or its id.
func (s *Snapshot) Name(key Key, row Row) (string, bool) {
	name, ok := key.Table.NameIn(row)
	if !ok {
		return "", false
	}
	if other, isID := s.rowWithID(key.Table, name); isID && other != key {
		return "", false
	}
	_, shared := s.Find(key.Table, key.Table.Names, name, &key)
	return name, !shared
}

// Label returns a row's name, or else a stand-in that is the same for an equal row of another
// database.
func (s *Snapshot) Label(key Key, row Row) (string, bool) {
	if name, ok := s.Name(key, row); ok || row == nil {
		return name, ok
	}
	if label, ok := s.standIn(key); ok {
		return label, true
	}
	return "", false
}

// Lookup finds a row by its id or its name.
func (s *Snapshot) Lookup(t *Table, text string) (Key, bool) {
	if key, ok := s.rowWithID(t, text); ok || t.Names == nil || text == "" {
		return key, ok
	}
	key, ok := s.Find(t, t.Names, text, nil)
	if ok {
		_, shared := s.Find(t, t.Names, text, &key)
		ok = !shared
	}
	return key, ok
}

// Finder finds a row of a table by what a user calls it.
type Finder func(s *Snapshot, t *Table, text string) (Key, bool)

// LookupLabel finds a row by its id, its name or its stand-in.
func (s *Snapshot) LookupLabel(t *Table, text string) (Key, bool) {
	if key, ok := s.Lookup(t, text); ok {
		return key, true
	}
	return s.LookupStandIn(t, text)
}

// Locate returns the row that a reference of the given type points at.
func (s *Snapshot) Locate(typ *codec.Type, id codec.ID) (Key, Row) {
	tables := s.Schema.Tables
	if s.Schema.IDKind == codec.UUID {
		t := s.Schema.Table(typ.Table)
		if t == nil {
			return Key{}, nil
		}
		tables = tables[t.Position : t.Position+1]
	}
	for _, t := range tables {
		if row := s.Row(Key{t, id}); row != nil {
			return Key{t, id}, row
		}
	}
	return Key{}, nil
}

// References iterates over the ids in a field, each with the type that it has there.
func (f Field) References(yield func(*codec.Type, codec.ID) bool) {
	for i, item := range f.Value.Items {
		typ := f.Type.Item
		if f.Value.Kind.IsKeyed() && i%2 == 0 {
			typ = f.Type.Key
		}
		if typ == nil {
			typ = codec.TypeOf(codec.Untyped)
		}
		for v := range item.Walk {
			if v.Kind.IsRef() && !yield(typ, v.ID) {
				return
			}
		}
	}
	if f.Value.Kind.IsRef() {
		yield(f.Type, f.Value.ID)
	}
}

// FieldsReferringTo iterates over each row's fields that are declared to refer to a table.
func (s *Snapshot) FieldsReferringTo(t *Table) iter.Seq2[Key, Field] {
	return func(yield func(Key, Field) bool) {
		for _, from := range s.Schema.Tables {
			for _, declared := range from.Declared {
				if !declared.RefersTo(t.Name) {
					continue
				}
				for id, row := range s.Rows(from) {
					if f, _ := row.Field(declared.Name); !yield(Key{from, id}, f) {
						return
					}
				}
			}
		}
	}
}

// Text returns the codec for this snapshot's values. It reads references through find, and with
// names it prints them by name.
func (s *Snapshot) Text(names bool, find Finder) fieldtext.Codec {
	c := fieldtext.Codec{Resolve: func(typ *codec.Type, text string) (codec.ID, bool) { return s.resolve(typ, text, find) }}
	c.Ambiguity, c.Zone = s.sharedReference, s.Schema.Zone
	if names {
		c.Name = s.referenceName
	}
	return c
}

func (s *Snapshot) referenceName(typ *codec.Type, id codec.ID) (string, bool) {
	key, row := s.Locate(typ, id)
	if row == nil {
		return "", false
	}
	name, ok := s.Label(key, row)
	if !ok || s.Schema.IDKind == codec.UUID {
		return name, ok
	}
	if key.Table.Name != typ.Table {
		name = key.Table.Name + "/" + name
	}
	back, ok := s.resolve(typ, name, (*Snapshot).Lookup)
	return name, ok && back == id
}

func (s *Snapshot) resolve(typ *codec.Type, text string, find Finder) (codec.ID, bool) {
	declared := s.Schema.Table(typ.Table)
	if id, isID := codec.ParseID(text, typ.Kind); isID && typ.Kind == codec.Link {
		return id, true
	}
	if declared != nil {
		if key, ok := find(s, declared, text); ok {
			return key.ID, true
		}
	}
	if s.Schema.IDKind == codec.UUID {
		return codec.ID{}, false
	}
	candidates, name := s.candidateTables(typ, text)
	var found []codec.ID
	for _, t := range candidates {
		if key, ok := find(s, t, name); ok {
			found = append(found, key.ID)
		}
	}
	if len(found) != 1 {
		return codec.ID{}, false
	}
	return found[0], true
}

// candidateTables returns the tables in which the text of a reference may name a row, and the name in it.
func (s *Snapshot) candidateTables(typ *codec.Type, text string) ([]*Table, string) {
	declared := s.Schema.Table(typ.Table)
	table, name, qualified := strings.Cut(text, "/")
	switch {
	case s.Schema.IDKind == codec.UUID && declared == nil:
		return nil, text
	case s.Schema.IDKind == codec.UUID:
		return []*Table{declared}, text
	case qualified && s.Schema.Table(table) != nil:
		return []*Table{s.Schema.Table(table)}, name
	case declared != nil:
		return declared.Subtables, text
	}
	return s.Schema.Tables, text
}
