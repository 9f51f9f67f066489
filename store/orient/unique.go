package orient

import (
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/codec/fieldtext"
	"rowfs/store"
	"rowfs/store/orient/internal/java"
)

// unique is a unique index, over a class and its descendants.
type unique struct {
	def    export.Index
	tables []*table
	// index is nil if a field is a collection: a record then has many keys, and is searched for.
	index *store.Index
}

func newUnique(def export.Index, tables []*table) *unique {
	u := &unique{def: def, tables: tables}
	for _, f := range def.Fields {
		for _, t := range tables {
			if p := t.class.Property(f.Name); p != nil && !p.Type.Kind.IsScalar() {
				return u
			}
		}
	}
	u.index = &store.Index{Key: func(r store.Row) (string, bool) {
		keys := u.keys(asRow(r))
		return strings.Join(keys, "\n"), len(keys) > 0
	}}
	return u
}

func (u *unique) covers(field string) bool {
	return slices.ContainsFunc(u.def.Fields, func(f export.IndexField) bool { return f.Name == field })
}

func (u *unique) fieldNames() string {
	names := make([]string, len(u.def.Fields))
	for i, f := range u.def.Fields {
		names[i] = f.Name
	}
	return strings.Join(names, ", ")
}

func (u *unique) prepare(s *store.Snapshot) {
	for _, t := range u.tables {
		if u.index != nil {
			s.Prepare(t.Table, u.index)
		}
	}
}

// keys returns a record's keys, in a form that also reads well in a message.
func (u *unique) keys(r *row) []string {
	if r == nil {
		return nil
	}
	keys := []string{""}
	for i, f := range u.def.Fields {
		var longer []string
		for _, part := range indexed(r.value(f.Name), f) {
			if part.Kind == codec.Null && u.def.IgnoresNulls {
				continue
			} else if part.Kind == codec.Decimal {
				part.Text = codec.ReducedDecimal(part.Text)
			} else if part.Kind == codec.String && f.IgnoreCase {
				part.Text = java.Lower(part.Text)
			}
			for _, key := range keys {
				if i > 0 {
					key += ", "
				}
				longer = append(longer, string(fieldtext.Codec{}.AppendJSON([]byte(key), part, codec.TypeOf(part.Kind), fieldtext.Compact)))
			}
		}
		keys = longer
	}
	return keys
}

func indexed(value codec.Value, f export.IndexField) []codec.Value {
	if value.Kind.IsSequence() {
		return value.Items
	}
	if value.Kind != codec.Map && value.Kind != codec.LinkMap {
		return []codec.Value{value}
	}
	var parts []codec.Value
	for key, item := range value.Pairs {
		if f.ByValue {
			key = item
		}
		parts = append(parts, key)
	}
	return parts
}

func (u *unique) duplicate(d *store.Draft, key, other store.Key, text string) *store.Violation {
	return d.Violate(store.Duplicate, key, u.fieldNames(), "unique index "+u.def.Name, "%s has %s already", d.Describe(other), text)
}

// check looks for another record with one of the keys that a change brings in.
func (u *unique) check(d *store.Draft, c store.Change) *store.Violation {
	old := u.keys(asRow(c.Old))
	added := slices.DeleteFunc(u.keys(asRow(c.New)), func(key string) bool { return slices.Contains(old, key) })
	if len(added) == 0 {
		return nil
	}
	for _, t := range u.tables {
		if u.index != nil {
			if other, taken := d.Find(t.Table, u.index, added[0], &c.Key); taken {
				return u.duplicate(d, c.Key, other, added[0])
			}
			continue
		}
		for id, r := range d.Rows(t.Table) {
			for _, key := range u.keys(asRow(r)) {
				if id != c.ID && slices.Contains(added, key) {
					return u.duplicate(d, c.Key, store.Key{Table: t.Table, ID: id}, key)
				}
			}
		}
	}
	return nil
}
