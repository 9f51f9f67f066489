package restore

import (
	"slices"

	"rowfs/codec"
	"rowfs/store"
)

// addNeededRows brings back what the restored values refer to, and hooks each row that has come back
// to the rows that held it.
func (r *restorer) addNeededRows() error {
	for len(r.unchecked)+len(r.revived) > 0 {
		for len(r.unchecked) > 0 {
			f := r.unchecked[0]
			r.unchecked = r.unchecked[1:]
			if err := r.reviveReferents(f); err != nil {
				return err
			}
		}
		revived := collected(r.revived)
		r.revived = nil
		if err := r.hook(revived); err != nil {
			return err
		}
	}
	return nil
}

func (r *restorer) reviveReferents(f store.Field) error {
	for typ, id := range f.References {
		key, row := r.past.Locate(typ, id)
		switch {
		case row == nil || r.draft.Row(key) != nil:
		case typ.Weak:
			r.weak = append(r.weak, key)
		default:
			if err := r.restoreRow(key); err != nil {
				return err
			}
		}
	}
	return nil
}

// rowSet is rows that live only while another holds them.
type rowSet map[store.Key]bool

func collected(keys []store.Key) rowSet {
	rows := rowSet{}
	for _, key := range keys {
		if key.Table.Collected {
			rows[key] = true
		}
	}
	return rows
}

// heldBy returns the rows of the set that a field holds.
func (rows rowSet) heldBy(s *store.Snapshot, f store.Field) (held []store.Key) {
	for typ, id := range f.References {
		if key := (store.Key{Table: s.Schema.Table(typ.Table), ID: id}); rows[key] && !typ.Weak {
			held = append(held, key)
		}
	}
	return held
}

// holder is a field that holds rows.
type holder struct {
	key   store.Key
	field store.Field
}

// holdersIn searches a state once, however many rows there are, and only in the columns that can hold them.
func (rows rowSet) holdersIn(s *store.Snapshot) (holders []holder) {
	tables := map[string]bool{}
	for key := range rows {
		tables[key.Table.Name] = true
	}
	canHold := func(typ *codec.Type) bool { return typ != nil && tables[typ.Table] && !typ.Weak }
	for _, table := range s.Schema.Tables {
		for _, declared := range table.Declared {
			if !slices.ContainsFunc([]*codec.Type{declared.Type, declared.Type.Key, declared.Type.Item}, canHold) {
				continue
			}
			for id, row := range s.Rows(table) {
				if f, _ := row.Field(declared.Name); len(rows.heldBy(s, f)) > 0 {
					holders = append(holders, holder{store.Key{Table: table, ID: id}, f})
				}
			}
		}
	}
	return holders
}

// hook puts rows that nothing holds back where they were held. A holder that is gone too comes back
// only if none is left.
func (r *restorer) hook(loose rowSet) error {
	r.markHeld(loose, loose.holdersIn(&r.draft.Snapshot))
	var living, gone []holder
	for _, h := range loose.holdersIn(r.past.Snapshot) {
		if r.draft.Row(h.key) != nil {
			living = append(living, h)
		} else {
			gone = append(gone, h)
		}
	}
	for _, h := range living {
		if err := r.addItems(h, loose); err != nil {
			return err
		}
	}
	r.markHeld(loose, living)
	for _, h := range gone {
		if len(loose.heldBy(r.past.Snapshot, h.field)) == 0 {
			continue
		}
		if err := r.restoreRow(h.key); err != nil {
			return err
		}
		r.markHeld(loose, []holder{h})
	}
	return nil
}

func (r *restorer) markHeld(loose rowSet, holders []holder) {
	for _, h := range holders {
		for _, key := range loose.heldBy(r.past.Snapshot, h.field) {
			if key != h.key { // a row does not hold itself
				delete(loose, key)
			}
		}
	}
}

// items splits a value into its items or pairs, each as a field of its own.
func items(f store.Field) (parts []store.Field) {
	step := 1
	if f.Value.Kind.IsKeyed() {
		step = 2
	}
	for item := range slices.Chunk(f.Value.Items, step) {
		part := f
		part.Value.Items = item
		parts = append(parts, part)
	}
	return parts
}

// addItems gives a holder back the items that held loose rows, and leaves its others alone.
func (r *restorer) addItems(h holder, loose rowSet) error {
	now, _ := r.draft.Row(h.key).Field(h.field.Name)
	taken := r.draft.Violate(store.Conflict, h.key, h.field.Name, "conflict",
		"it held a row that is to come back, and holds another in its place; name this field too")
	if h.field.Type.Kind.IsScalar() {
		if now.Value.Kind != codec.Null {
			return taken
		}
		return r.set(h.key, now, h.field.Value)
	}
	value := codec.Value{Kind: h.field.Value.Kind, Items: slices.Clone(now.Value.Items)}
	for _, item := range items(h.field) {
		if len(loose.heldBy(r.past.Snapshot, item)) == 0 {
			continue
		}
		if value.Kind.IsKeyed() && hasKey(now.Value, item.Value.Items[0]) {
			return taken
		}
		value.Items = append(value.Items, item.Value.Items...)
		r.unchecked = append(r.unchecked, item)
	}
	return r.set(h.key, now, value)
}

func hasKey(v, key codec.Value) bool {
	for existing := range v.Pairs {
		if existing.Equal(key) {
			return true
		}
	}
	return false
}

// unhookDeletedRows takes rows that did not exist then off the rows that hold them now.
func (r *restorer) unhookDeletedRows() error {
	deleted := collected(r.deleted)
	for _, h := range deleted.holdersIn(&r.draft.Snapshot) {
		var value codec.Value
		if !h.field.Type.Kind.IsScalar() {
			value.Kind = h.field.Value.Kind
		}
		for _, item := range items(h.field) {
			if len(deleted.heldBy(r.past.Snapshot, item)) == 0 {
				value.Items = append(value.Items, item.Value.Items...)
			}
		}
		if err := r.set(h.key, h.field, value); err != nil {
			return err
		}
	}
	return nil
}
