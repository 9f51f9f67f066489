package store

import (
	"slices"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
)

// FieldChange is a field before and after. Old is nil if it was added, New if it was removed.
type FieldChange struct {
	Name     string
	Old, New *Field
}

func fieldsOf(row Row) []Field {
	if row == nil {
		return nil
	}
	return row.AppendFields(nil)
}

func fieldIn(fields []Field, name string) *Field {
	if i := slices.IndexFunc(fields, func(f Field) bool { return f.Name == name }); i >= 0 {
		return &fields[i]
	}
	return nil
}

func sameField(a, b *Field) bool {
	return a == b || a != nil && b != nil && a.Type.Kind == b.Type.Kind && a.Value.Equal(b.Value)
}

// Fields returns the fields that the change sets, adds or removes.
func (c Change) Fields() []FieldChange {
	before, after := fieldsOf(c.Old), fieldsOf(c.New)
	var changes []FieldChange
	for i, f := range before {
		if now := fieldIn(after, f.Name); !sameField(&before[i], now) {
			changes = append(changes, FieldChange{f.Name, &before[i], now})
		}
	}
	for i, f := range after {
		if fieldIn(before, f.Name) == nil {
			changes = append(changes, FieldChange{f.Name, nil, &after[i]})
		}
	}
	return changes
}

// Compare returns every difference between two snapshots, whose schemas may differ.
func Compare(before, after *Snapshot) []Change {
	var changes []Change
	rowIn := func(s *Snapshot, table string, id codec.ID) Row {
		if t := s.Schema.Table(table); t != nil {
			return s.Row(Key{t, id})
		}
		return nil
	}
	for _, t := range after.Schema.Tables {
		for id, row := range after.Rows(t) {
			if old := rowIn(before, t.Name, id); !sameRow(old, row) {
				changes = append(changes, Change{Key{t, id}, old, row})
			}
		}
	}
	for _, t := range before.Schema.Tables {
		for id, row := range before.Rows(t) {
			if rowIn(after, t.Name, id) == nil {
				changes = append(changes, Change{Key{t, id}, row, nil})
			}
		}
	}
	return changes
}

// mergeGrain is how finely a merge looks for conflicts.
type mergeGrain uint8

const (
	// byField sees a conflict in any field that both sides changed. New values may have been
	// computed from old ones, so nothing finer is safe for a transaction.
	byField mergeGrain = iota
	// byItem lets both sides change different items of one set or map.
	byItem
)

// merge applies changes that were made to another state, and fails where this one has moved on.
func (d *Draft) merge(changes []Change, grain mergeGrain) error {
	for _, c := range changes {
		c, ok := d.Schema.carry(c)
		if !ok {
			return Violate(Conflict, "conflict", "the database's schema was replaced meanwhile")
		}
		edit, err := d.mergeEdit(c, grain)
		if err == nil {
			err = d.Apply(edit)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Undo takes back an earlier save of the same open file, so that the next one can replace it.
func (d *Draft) Undo(changes []Change) error {
	d.revived = map[Key]bool{}
	for _, c := range changes {
		d.revived[c.Key] = c.New == nil
	}
	return d.merge(inverseOf(changes), byItem)
}

func (d *Draft) mergeEdit(c Change, grain mergeGrain) (Edit, error) {
	current := d.Row(c.Key)
	switch {
	case sameRow(current, c.Old) && c.New == nil:
		return Edit{Key: c.Key, Op: Delete}, nil
	case sameRow(current, c.Old):
		return Edit{Key: c.Key, Op: Restore, Row: c.New}, nil
	case current == nil:
		v := d.Violate(Conflict, c.Key, "", "conflict", "the row was deleted meanwhile")
		v.Name, _ = c.Table.NameIn(c.Old)
		return Edit{}, v
	case c.Old == nil:
		return Edit{}, d.Violate(Conflict, c.Key, "", "conflict", "a row with this id was inserted meanwhile")
	case c.New == nil:
		for _, moved := range (Change{Old: c.Old, New: current}).Fields() {
			return Edit{}, d.Violate(Conflict, c.Key, moved.Name, "conflict", "the row would be deleted, but this field was changed meanwhile")
		}
		return Edit{Key: c.Key, Op: Delete}, nil
	}
	edit, fields := Edit{Key: c.Key}, fieldsOf(current)
	for _, change := range c.Fields() {
		now, set := fieldIn(fields, change.Name), Assignment{Name: change.Name, Remove: change.New == nil}
		if change.New != nil {
			set.Value, set.NullKind = change.New.Value, change.New.Type.Kind
		}
		merged := sameField(now, change.Old)
		if !merged && grain == byItem && now != nil {
			set.Value, merged = mergeItems(change, now.Value)
			set.Remove = false
		}
		if !merged {
			return Edit{}, d.Violate(Conflict, c.Key, change.Name, "conflict", "the field was changed meanwhile")
		}
		edit.Set = append(edit.Set, set)
	}
	return edit, nil
}

// mergeItems repeats a change to a set or map on a later value, if that left the same items alone.
func mergeItems(change FieldChange, current codec.Value) (codec.Value, bool) {
	kind, step := current.Kind, 1
	if kind == codec.Map || kind == codec.LinkMap {
		step = 2
	} else if kind != codec.Set && kind != codec.LinkSet && kind != codec.LinkBag {
		return current, false
	}
	identity := func(item codec.Value) string { return fieldtext.Codec{}.Item(item, codec.TypeOf(codec.Untyped)) }
	byIdentity := func(f *Field) map[string][]codec.Value {
		groups := map[string][]codec.Value{}
		if f != nil && f.Value.Kind == kind {
			for item := range slices.Chunk(f.Value.Items, step) {
				groups[identity(item[0])] = append(groups[identity(item[0])], item...)
			}
		}
		return groups
	}
	same := func(a, b []codec.Value) bool { return slices.EqualFunc(a, b, codec.Value.Equal) }
	before, after, now := byIdentity(change.Old), byIdentity(change.New), byIdentity(&Field{Value: current})
	for _, side := range []map[string][]codec.Value{before, after} {
		for key := range side {
			if !same(before[key], after[key]) && !same(before[key], now[key]) {
				return current, false
			}
		}
	}
	merged := codec.Value{Kind: kind}
	keep := func(items []codec.Value, changed bool) {
		for item := range slices.Chunk(items, step) {
			if key := identity(item[0]); changed != same(before[key], after[key]) {
				merged.Items = append(merged.Items, item...)
			}
		}
	}
	keep(current.Items, false)
	for _, f := range []*Field{change.Old, change.New} {
		if f != nil && f.Value.Kind != kind && f.Value.Kind != codec.Null {
			return current, false
		}
	}
	if change.New != nil {
		keep(change.New.Value.Items, true)
	}
	return merged, true
}
