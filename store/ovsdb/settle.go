package ovsdb

import (
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/codec/ovslog"
	"rowfs/store"
)

// settler applies the rules that span rows, in ovsdb-server's order: strong references,
// collection, maxRows, weak references, indexes.
type settler struct {
	model *Model
	draft *store.Draft
	live  bool // refuse an insert that collection would undo

	tallies  []tally // by place in draft.Touched
	orphans  []int   // places whose last strong reference may have gone
	dangling *store.Violation

	hadConsequences bool
}

func (s *settler) settle() *store.Violation {
	if s.count(); s.dangling != nil {
		return s.dangling
	}
	if v := s.checkDeletes(); v != nil {
		return v
	}
	// A map that loses a pair to a dead weak reference can lose a strong one with it.
	for again := true; again; again = len(s.orphans) > 0 {
		if v := s.collect(); v != nil {
			return v
		}
		if v := s.dropWeakReferences(); v != nil {
			return v
		}
	}
	if v := s.checkTables(); v != nil {
		return v
	}
	s.storeTallies()
	return nil
}

// place is draft.Touch with a tally to go with it.
func (s *settler) place(key store.Key) int {
	i := s.draft.Touch(key)
	s.growTallies()
	return i
}

func (s *settler) growTallies() {
	touched := s.draft.Touched()
	s.tallies = slices.Grow(s.tallies, len(touched)-len(s.tallies))
	for _, c := range touched[len(s.tallies):] {
		var t tally
		if old := asRow(c.Old); old != nil {
			t = old.inbound
		}
		s.tallies = append(s.tallies, t)
	}
}

// count brings the tallies in line with the draft's own changes.
func (s *settler) count() {
	s.tallies, s.orphans, s.dangling = s.tallies[:0], s.orphans[:0], nil
	s.growTallies()
	for i := range len(s.tallies) {
		c := s.draft.Touched()[i]
		s.account(c.Key, asRow(c.Old), asRow(c.New))
		if c.Old == nil {
			s.orphans = append(s.orphans, i)
		}
	}
}

// account counts the references that a row gains and loses.
func (s *settler) account(key store.Key, before, after *row) {
	for _, c := range s.model.tables[key.Table.Position].refs {
		old, now := before.datum(c), after.datum(c)
		if old.Len()+now.Len() == 0 {
			continue
		}
		c.Difference(old, now, func(element string, added bool) {
			eachReference(key.ID, c, element, func(a *ovslog.Atom, id codec.ID) { s.refer(key, c, a, id, added) })
		})
	}
}

func (s *settler) refer(from store.Key, c *ovslog.Column, a *ovslog.Atom, id codec.ID, added bool) {
	i := s.place(store.Key{Table: s.model.tables[a.Ref.Position].Table, ID: id})
	switch s.tallies[i].count(a, added); {
	case a.Weak:
	case !added && s.tallies[i].strong == 0:
		s.orphans = append(s.orphans, i)
	case added && s.draft.Touched()[i].New == nil && s.dangling == nil:
		s.dangling = s.draft.Violate(store.Invalid, from, c.Name, "strong reference", "%s has no row %s", a.Ref.Name, id.Format(codec.UUID))
		if s.live && id == (codec.ID{}) { // the default of a column that cannot be empty
			s.dangling.Detail = "it must refer to a row of " + a.Ref.Name + "; insert the row and set this field together, with rowfs txn"
		}
	}
}

func (s *settler) checkDeletes() *store.Violation {
	for i, c := range s.draft.Touched() {
		if c.New != nil || s.tallies[i].strong == 0 {
			continue
		}
		by := "another row"
		for key, column := range s.model.references(&s.draft.Snapshot, c.Key, func(a *ovslog.Atom) bool { return !a.Weak }) {
			by = "field " + column.Name + " of " + s.draft.Describe(key)
			break
		}
		return s.draft.Violate(store.Referenced, c.Key, "", "strong reference", "%s still refers to it; remove it there first", by)
	}
	return nil
}

func (s *settler) collect() *store.Violation {
	for len(s.orphans) > 0 {
		i := s.orphans[len(s.orphans)-1]
		s.orphans = s.orphans[:len(s.orphans)-1]
		c := s.draft.Touched()[i]
		if c.New == nil || s.tallies[i].strong > 0 || s.model.tables[c.Table.Position].def.Root {
			continue
		}
		if s.live && c.Old == nil && !s.draft.Revived(c.Key) {
			return s.draft.Violate(store.Invalid, c.Key, "", "garbage collection",
				"no row refers to the new row, so it would be deleted at once; insert it and a reference to it together, with rowfs txn")
		}
		s.account(c.Key, asRow(c.New), nil)
		s.draft.Put(c.Key, nil)
		s.hadConsequences = true
	}
	return nil
}

// dropWeakReferences searches for the holders only if a missing row's tally shows that there are
// some. A server's log has already removed them, so a replay rarely does.
func (s *settler) dropWeakReferences() *store.Violation {
	var dead map[*ovslog.Table]map[string]bool
	for i, c := range s.draft.Touched() {
		if c.New == nil && s.tallies[i].weak > 0 {
			def := s.model.tables[c.Table.Position].def
			if dead == nil {
				dead = map[*ovslog.Table]map[string]bool{}
			}
			if dead[def] == nil {
				dead[def] = map[string]bool{}
			}
			dead[def][string(c.ID.AppendBytes(nil))] = true
		}
	}
	if dead == nil {
		return nil
	}
	deadFor := func(a *ovslog.Atom) map[string]bool {
		if a == nil || !a.Weak {
			return nil
		}
		return dead[a.Ref]
	}
	for _, t := range s.model.tables {
		for _, c := range t.refs {
			if keys, values := deadFor(&c.Key), deadFor(c.Value); keys != nil || values != nil {
				if v := s.prune(t, c, keys, values); v != nil {
					return v
				}
			}
		}
	}
	return nil
}

// prune removes from one column every element with a dead key or value.
func (s *settler) prune(t *table, c *ovslog.Column, keys, values map[string]bool) *store.Violation {
	mayHold := func(d ovslog.Datum) bool {
		if values != nil || len(keys) > d.Len() {
			return d.Len() > 0
		}
		for key := range keys {
			if c.HasKey(d, key) {
				return true
			}
		}
		return false
	}
	var pruned []store.Change
	for id, r := range s.draft.Rows(t.Table) {
		old := asRow(r).datum(c)
		if !mayHold(old) {
			continue
		}
		left := c.Without(old, func(element string) bool {
			key, value := c.Split(element)
			return keys[key] || values[value]
		})
		key := store.Key{Table: t.Table, ID: id}
		if left.Len() < c.Min {
			cause := store.Invalid
			if before := asRow(s.draft.Before(key)); before != nil && before.datum(c).Equal(old) {
				cause = store.Referenced
			}
			return s.draft.Violate(cause, key, c.Name, "weak reference", "it needs at least one reference to a row that exists").ForNow()
		}
		if left.Len() < old.Len() {
			pruned = append(pruned, store.Change{Key: key, Old: r, New: asRow(r).with([]ovslog.Cell{{Column: c.Position, Datum: left}}, s.draft.Date)})
		}
	}
	for _, change := range pruned {
		s.draft.Put(change.Key, change.New)
		s.hadConsequences = true
		s.growTallies()
		s.account(change.Key, asRow(change.Old), asRow(change.New))
	}
	return nil
}

func (s *settler) checkTables() *store.Violation {
	for _, c := range s.draft.Touched() {
		if c.New == nil || c.New == c.Old {
			continue
		}
		if v, _ := s.checkTable(c); v != nil {
			return v
		}
	}
	return nil
}

// checkTable also returns the columns of the index that a changed row breaks.
func (s *settler) checkTable(c store.Change) (*store.Violation, []*ovslog.Column) {
	t := s.model.tables[c.Table.Position]
	if c.Old == nil && s.draft.Count(t.Table) > t.def.MaxRows {
		return s.draft.Violate(store.Invalid, c.Key, "", "maxRows", "the table holds at most %d row(s)", t.def.MaxRows), nil
	}
	for i, index := range t.indexes {
		key, _ := index.Key(c.New)
		if old, had := index.KeyOf(c.Old); had && old == key {
			continue
		}
		if other, taken := s.draft.Find(t.Table, index, key, &c.Key); taken {
			return s.duplicate(c, other, t.def.Indexes[i]), t.def.Indexes[i]
		}
	}
	return nil, nil
}

func (s *settler) duplicate(c store.Change, other store.Key, columns []*ovslog.Column) *store.Violation {
	values := make([]string, len(columns))
	for i, column := range columns {
		values[i] = string(fieldtext.Codec{}.AppendJSON(nil, column.Decode(Datum(c.New, column)), column.Type, fieldtext.Compact))
	}
	return s.draft.Violate(store.Duplicate, c.Key, columnNames(columns), "unique index",
		"%s has %s already", s.draft.Describe(other), strings.Join(values, ", "))
}

func (s *settler) storeTallies() {
	for i, c := range s.draft.Touched() {
		r := asRow(c.New)
		if r == nil || r.inbound == s.tallies[i] {
			continue
		}
		if c.New == c.Old { // published rows never change
			r = new(*r)
			s.draft.Put(c.Key, r)
		}
		r.inbound = s.tallies[i]
	}
}
