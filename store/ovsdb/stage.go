package ovsdb

import (
	"cmp"
	"slices"

	"rowfs/codec/ovslog"
	"rowfs/store"
)

func violate(d *store.Draft, key store.Key, c *ovslog.Column, f *ovslog.Fault) *store.Violation {
	v := d.Violate(store.Invalid, key, c.Name, f.Rule, "%s", f.Detail)
	v.Curable = f.Short
	return v
}

func immutable(d *store.Draft, key store.Key, c *ovslog.Column) *store.Violation {
	return d.Violate(store.Forbidden, key, c.Name, "immutable", "it can be set only when the row is inserted")
}

// Stage implements store.Rules.
func (m *Model) Stage(d *store.Draft, e store.Edit) error {
	if e.Op == store.Delete {
		d.Put(e.Key, nil)
		return nil
	}
	t, old := m.tables[e.Table.Position], asRow(d.Row(e.Key))
	var changed []ovslog.Cell
	if e.Op == store.Restore {
		changed = differing(old, asRow(e.Row))
	}
	if old == nil {
		old = &row{table: t, born: d.Date, modified: d.Date}
	} else if e.Op == store.Restore && len(changed) == 0 {
		return nil
	}
	for _, set := range e.Set {
		c := t.def.Column(set.Name)
		if c == nil {
			return d.Violate(store.Invalid, e.Key, set.Name, "unknown column", "the table has these: %s", columnNames(t.def.Columns))
		}
		datum, err := encode(d, e.Key, c, set)
		if err != nil {
			return err
		}
		if datum.Equal(old.datum(c)) {
			continue
		}
		if access := t.Declared[c.Position].Access; access == store.Unkept {
			return d.Violate(store.Forbidden, e.Key, c.Name, "ephemeral", "a file does not keep this column")
		} else if access == store.Immutable && !d.IsNew(e.Key) {
			return immutable(d, e.Key, c)
		}
		changed = slices.DeleteFunc(changed, func(cell ovslog.Cell) bool { return cell.Column == c.Position })
		changed = append(changed, ovslog.Cell{Column: c.Position, Datum: datum})
	}
	if e.Op != store.Update || slices.ContainsFunc(changed, func(cell ovslog.Cell) bool { return t.def.Columns[cell.Column].Indexed }) {
		for _, index := range t.indexes {
			d.Prepare(t.Table, index)
		}
	}
	if len(changed) > 0 || e.Op != store.Update {
		d.Put(e.Key, old.with(changed, d.Date))
	}
	return nil
}

func encode(d *store.Draft, key store.Key, c *ovslog.Column, set store.Assignment) (ovslog.Datum, error) {
	if set.Remove {
		return c.Default, nil
	}
	datum, f := c.Encode(set.Value)
	if f == nil && !d.InTransaction() {
		f = c.CheckCount(datum.Len())
	}
	if f != nil {
		return datum, violate(d, key, c, f)
	}
	return datum, nil
}

// Settle implements store.Rules: the checks of a live commit.
func (m *Model) Settle(d *store.Draft) error {
	for _, change := range d.Touched() {
		if err := checkColumns(d, change); err != nil {
			return err
		}
	}
	if v := (&settler{model: m, draft: d, live: true}).settle(); v != nil {
		return v
	}
	for _, change := range d.Touched() {
		if v := m.checkPrintedIndexes(d, change); v != nil {
			return v
		}
	}
	return nil
}

// checkColumns covers what Stage leaves for later or never sees: counts, defaults that break
// their own column's rules, and restored values.
func checkColumns(d *store.Draft, change store.Change) error {
	before, after := asRow(change.Old), asRow(change.New)
	if after == nil {
		return nil
	}
	for _, c := range after.table.def.Columns {
		datum := after.datum(c)
		if before != nil && datum.Equal(before.datum(c)) {
			continue
		}
		if before != nil && !c.Mutable {
			return immutable(d, change.Key, c)
		}
		f := c.CheckCount(datum.Len())
		if f == nil {
			f = cmp.Or(c.CheckAtoms(datum), c.CheckPrinted(datum))
		}
		if f != nil && before == nil && datum.Equal(c.Default) {
			f.Detail += "; a new row needs a value here, so save it as a .json file or use rowfs txn"
		}
		if f != nil {
			return violate(d, change.Key, c, f)
		}
	}
	return nil
}
