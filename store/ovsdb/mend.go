package ovsdb

import (
	"slices"

	"rowfs/codec"
	"rowfs/codec/ovslog"
	"rowfs/store"
)

// Loss is something that Mend left out.
type Loss struct {
	*store.Violation
	ID codec.ID
	// WholeRow means that the row is gone, and not only a value of it.
	WholeRow bool
	// Secondary means that it follows from another loss, or from collection.
	Secondary bool
	// Target is the missing row that a dropped reference led to.
	Target *codec.ID
}

// mender takes the least out of a record that it must.
type mender struct {
	settler
	losses  []Loss
	dropped map[codec.ID]bool
}

// Mend applies as much of a record as the rules allow, and returns the rest. If it finds no way, it leaves
// the draft as it was and returns why.
func Mend(d *store.Draft, txn ovslog.Txn) ([]Loss, *store.Violation) {
	m := &mender{settler: settler{model: ModelOf(&d.Snapshot), draft: d}, dropped: map[codec.ID]bool{}}
	v := new(Replayer).put(d, m.withoutMisfits(txn))
	for v == nil {
		for m.reviveReferenced() || m.dropDangling() {
		}
		plan := slices.Clone(d.Touched())
		if v = m.settle(); v == nil {
			m.noteCollected(plan)
			return m.losses, nil
		}
		if undone := m.undoConflicts(plan, v); len(undone) > 0 {
			d.Rollback()
			for _, c := range slices.Concat(plan, undone) {
				d.Put(c.Key, c.New)
			}
			v = nil
		}
	}
	d.Rollback()
	return nil, v
}

func (m *mender) lose(loss Loss, outcome string) {
	loss.Detail += "; " + outcome
	m.losses = append(m.losses, loss)
}

// withoutMisfits leaves out deletes of missing rows, and values with too many or too few items.
func (m *mender) withoutMisfits(txn ovslog.Txn) ovslog.Txn {
	var kept []ovslog.Patch
	for _, patch := range txn.Rows {
		key := store.Key{Table: m.model.tables[patch.Table.Position].Table, ID: patch.ID}
		old := asRow(m.draft.Row(key))
		if patch.Delete && old == nil {
			m.lose(Loss{Violation: m.draft.Violate(store.Missing, key, "", "missing row", "the record deletes a row that does not exist"), ID: key.ID}, "that is left out")
			continue
		}
		var cells []byte
		for cell := range patch.Cells.All {
			c, after := patch.Table.Columns[cell.Column], cell.Datum
			if old != nil && txn.IsDiff {
				after = c.ApplyDiff(old.datum(c), after)
			}
			if f := c.CheckCount(after.Len()); f != nil {
				m.lose(Loss{Violation: violate(m.draft, key, c, f), ID: key.ID}, "the value is dropped")
			} else {
				cells = ovslog.AppendCell(cells, cell)
			}
		}
		patch.Cells = ovslog.Cells(cells)
		kept = append(kept, patch)
	}
	txn.Rows = kept
	return txn
}

func (m *mender) reviveReferenced() (changed bool) {
	m.count()
	for i, c := range m.draft.Touched() {
		if c.Old != nil && c.New == nil && m.tallies[i].strong > 0 {
			m.draft.Put(c.Key, c.Old)
			m.lose(Loss{Violation: m.draft.Violate(store.Referenced, c.Key, "", "strong reference", "another row still refers to it"), ID: c.ID}, "it is not deleted")
			changed = true
		}
	}
	return changed
}

func (m *mender) dropDangling() (changed bool) {
	for _, c := range slices.Clone(m.draft.Touched()) {
		for _, column := range m.model.tables[c.Table.Position].refs {
			if now := asRow(m.draft.Row(c.Key)); now != nil && store.Row(now) != c.Old {
				changed = m.dropDanglingIn(c, now, column) || changed
			}
		}
	}
	return changed
}

func (m *mender) dropDanglingIn(c store.Change, now *row, column *ovslog.Column) bool {
	dead := map[string]bool{}
	var losses []Loss
	column.Difference(asRow(c.Old).datum(column), now.datum(column), func(element string, added bool) {
		if loss, dangles := m.danglingIn(c.Key, column, element); added && dangles {
			dead[element], losses = true, append(losses, loss)
		}
	})
	if len(dead) == 0 {
		return false
	}
	left := column.Without(now.datum(column), func(element string) bool { return dead[element] })
	if left.Len() < column.Min {
		m.undo(c, losses[0], column)
		return true
	}
	m.draft.Put(c.Key, now.with([]ovslog.Cell{{Column: column.Position, Datum: left}}, m.draft.Date))
	for _, loss := range losses {
		m.lose(loss, "the reference is dropped")
	}
	return true
}

func (m *mender) danglingIn(from store.Key, column *ovslog.Column, element string) (Loss, bool) {
	key, value := column.Split(element)
	for i, a := range column.Atoms() {
		if a.Ref == nil {
			continue
		}
		target := store.Key{Table: m.model.tables[a.Ref.Position].Table, ID: ovslog.UnpackID([]string{key, value}[i])}
		if m.draft.Row(target) != nil || m.draft.Before(target) != nil {
			continue
		}
		rule := "strong reference"
		if a.Weak {
			rule = "weak reference"
		}
		v := m.draft.Violate(store.Invalid, from, column.Name, rule, "%s has no row %s", a.Ref.Name, target.ID.Format(codec.UUID))
		return Loss{Violation: v, ID: from.ID, Secondary: m.dropped[target.ID] || a.Weak && column.Min == 0, Target: &target.ID}, true
	}
	return Loss{}, false
}

// undo drops a new row, or takes back the change to some columns of an old one. It returns what is left of the row.
func (m *mender) undo(c store.Change, loss Loss, columns ...*ovslog.Column) store.Change {
	if c.Old == nil {
		c.New, m.dropped[c.ID], loss.WholeRow = nil, true, true
		m.lose(loss, "the row is dropped")
	} else {
		var cells []ovslog.Cell
		for _, column := range columns {
			cells = append(cells, ovslog.Cell{Column: column.Position, Datum: Datum(c.Old, column)})
		}
		c.New = asRow(m.draft.Row(c.Key)).with(cells, m.draft.Date)
		m.lose(loss, "the old value stays")
	}
	m.draft.Put(c.Key, c.New)
	return c
}

// undoConflicts works on a draft that has failed to settle. Of two rows in conflict, the later gives way.
func (m *mender) undoConflicts(plan []store.Change, why *store.Violation) (undone []store.Change) {
	for _, c := range slices.Backward(plan) {
		if c.New = m.draft.Row(c.Key); c.New == nil || c.New == c.Old {
			continue
		}
		if v, columns := m.conflictOf(c, why); v != nil {
			undone = append(undone, m.undo(c, Loss{Violation: v, ID: c.ID}, columns...))
		}
	}
	return undone
}

func (m *mender) conflictOf(c store.Change, why *store.Violation) (*store.Violation, []*ovslog.Column) {
	if why.Rule != "weak reference" {
		return m.checkTable(c)
	}
	if c.Old == nil && why.Row == c.ID.Format(codec.UUID) {
		return why, nil
	}
	return nil, nil
}

func (m *mender) noteCollected(plan []store.Change) {
	for i, c := range m.draft.Touched() {
		wanted := c.Old
		if i < len(plan) {
			wanted = plan[i].New
		}
		if c.New == nil && wanted != nil {
			v := m.draft.Violate(store.Invalid, c.Key, "", "garbage collection", "no row refers to it")
			v.Name, _ = c.Table.NameIn(wanted)
			m.lose(Loss{Violation: v, ID: c.ID, WholeRow: true, Secondary: true}, "the row is dropped")
		}
	}
}

// OldReadersMisread reports whether OVS before 3.1.3 would refuse a record that is about to be applied,
// or take a diff on a default for a whole value.
func OldReadersMisread(s *store.Snapshot, txn ovslog.Txn) bool {
	for _, patch := range txn.Rows {
		old := s.Row(store.Key{Table: s.Schema.Tables[patch.Table.Position], ID: patch.ID})
		for cell := range patch.Cells.All {
			c := patch.Table.Columns[cell.Column]
			if txn.IsDiff && old != nil && c.Min == 1 && c.Max > 1 && Datum(old, c).Equal(c.Default) {
				return true
			}
		}
	}
	return txn.IsDiff && txn.Oversize
}
