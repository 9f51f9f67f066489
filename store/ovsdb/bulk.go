package ovsdb

import (
	"cmp"
	"hash/maphash"
	"slices"

	"rowfs/codec"
	"rowfs/codec/ovslog"
	"rowfs/store"
)

// Bulk loads a regular log several times faster than a Replayer, by changing rows in place and
// building the snapshot once. A regular log is what a server writes: no record breaks a rule, and
// each spells out its consequences. Bulk only verifies that; where it does not hold, the caller
// starts again with a Replayer.
type Bulk struct {
	tables    []bulkTable
	record    int32
	previewed int
	irregular bool
	// suspects and repeats are looked at when a record is complete.
	suspects []suspect
	repeats  []repeat
	deferred []ovslog.Patch // by Preview
	changed  []ovslog.Cell
	tallies  []store.Tally // of the current record
}

type bulkTable struct {
	*table
	rows     map[codec.ID]*bulkRow
	growing  map[*bulkRow][]growing
	keys     []map[uint64]int32 // by index: how many rows have a key with this hash
	count    int
	modified int64
}

// bulkRow has no table while it is only referred to.
type bulkRow struct {
	row
	record  int32 // the last that named it
	growing bool
}

// growing is a large column, which stands in for the row's own cell.
type growing struct {
	*ovslog.Builder
	column int
	date   int64
}

type suspect struct {
	table *bulkTable
	id    codec.ID
	row   *bulkRow
}

type repeat struct {
	keys map[uint64]int32
	hash uint64
}

// growingSize is the size from which a column that gets diffs is changed in place.
const growingSize = 256

var bulkSeed = maphash.MakeSeed()

// NewBulk starts an empty database.
func NewBulk(m *Model) *Bulk {
	b := &Bulk{record: 1, tables: make([]bulkTable, len(m.tables))}
	for i, t := range m.tables {
		b.tables[i] = bulkTable{table: t, rows: map[codec.ID]*bulkRow{}, growing: map[*bulkRow][]growing{}}
		for range t.indexes {
			b.tables[i].keys = append(b.tables[i].keys, map[uint64]int32{})
		}
	}
	return b
}

func (b *Bulk) find(t *bulkTable, id codec.ID) *bulkRow {
	r := t.rows[id]
	if r == nil {
		r = &bulkRow{}
		t.rows[id] = r
		if len(b.suspects) == cap(b.suspects) { // append would grow a large record's by little, and often
			b.suspects = slices.Grow(b.suspects, len(b.suspects))
		}
		b.suspects = append(b.suspects, suspect{t, id, r})
	}
	return r
}

// Preview takes some first rows of a record ahead of Apply. It applies only inserts, since what a change
// means, and the date, may come last in the record.
func (b *Bulk) Preview(rows []ovslog.Patch) {
	b.previewed += len(rows)
	for i, patch := range rows {
		t := &b.tables[patch.Table.Position]
		r := b.find(t, patch.ID)
		if patch.Delete || r.table != nil {
			b.deferred = append(b.deferred, rows[i])
			continue
		}
		r.record = b.record
		b.insert(t, patch, r, 0)
		b.tally(t).Inserted++
	}
}

// IsInRecord reports whether Preview has had rows that Apply has not completed.
func (b *Bulk) IsInRecord() bool { return b.previewed > 0 }

func (b *Bulk) put(txn ovslog.Txn) {
	for _, patch := range txn.Rows {
		t := &b.tables[patch.Table.Position]
		r := b.find(t, patch.ID)
		if b.irregular = b.irregular || r.record == b.record || patch.Delete && r.table == nil; b.irregular {
			return
		}
		changed, tally := true, b.tally(t)
		switch r.record = b.record; {
		case patch.Delete:
			b.delete(t, patch.ID, r)
			tally.Deleted++
		case r.table == nil:
			b.insert(t, patch, r, txn.Date)
			tally.Inserted++
		default:
			if changed = b.update(t, patch, r, txn); changed {
				tally.Changed++
			}
		}
		if changed && txn.Date != 0 {
			t.modified = txn.Date
		}
	}
}

func (b *Bulk) tally(t *bulkTable) *store.Tally {
	for i := len(b.tallies) - 1; i >= 0; i-- {
		if b.tallies[i].Table == t.Name {
			return &b.tallies[i]
		}
	}
	b.tallies = append(b.tallies, store.Tally{Table: t.Name})
	return &b.tallies[len(b.tallies)-1]
}

// TakeTallies counts the changes since it was last called. The result is valid until the next record.
func (b *Bulk) TakeTallies() []store.Tally {
	tallies := slices.DeleteFunc(b.tallies, func(t store.Tally) bool { return t == store.Tally{Table: t.Table} })
	b.tallies = b.tallies[:0]
	return tallies
}

// Apply applies a record, and reports whether the log is still regular.
func (b *Bulk) Apply(txn ovslog.Txn) bool {
	if b.previewed > 0 {
		if txn.Revised {
			return false
		}
		for _, s := range b.suspects { // so far, the rows that were inserted or only referred to
			if s.row.table != nil {
				s.row.born, s.row.modified, s.table.modified = txn.Date, txn.Date, cmp.Or(txn.Date, s.table.modified)
			}
		}
		txn.Rows = append(b.deferred, txn.Rows[b.previewed:]...)
		b.previewed, b.deferred = 0, nil
	}
	b.put(txn)
	b.record++
	for _, s := range b.suspects {
		if s.row.table == nil {
			b.irregular = b.irregular || s.row.inbound != tally{}
			delete(s.table.rows, s.id)
		} else {
			b.irregular = b.irregular || s.row.inbound.strong == 0 && !s.table.def.Root || s.table.count > s.table.def.MaxRows
		}
	}
	for _, r := range b.repeats {
		b.irregular = b.irregular || r.keys[r.hash] > 1
	}
	b.suspects, b.repeats = b.suspects[:0], b.repeats[:0]
	return !b.irregular
}

// referrer returns what counts the references in a column's elements.
func (b *Bulk) referrer(from codec.ID, c *ovslog.Column) func(element string, added bool) {
	return func(element string, added bool) {
		eachReference(from, c, element, func(a *ovslog.Atom, id codec.ID) { b.refer(a, id, added) })
	}
}

func (b *Bulk) refer(a *ovslog.Atom, id codec.ID, added bool) {
	t := &b.tables[a.Ref.Position]
	r := b.find(t, id)
	if r.inbound.count(a, added); !added && r.inbound.strong == 0 {
		b.suspects = append(b.suspects, suspect{t, id, r})
	}
}

// index counts a row's keys in or out.
func (b *Bulk) index(t *bulkTable, r *bulkRow, step int32) {
	for i, index := range t.indexes {
		key, _ := index.Key(&r.row)
		hash, keys := maphash.String(bulkSeed, key), t.keys[i]
		if n := keys[hash] + step; n == 0 {
			delete(keys, hash)
		} else if keys[hash] = n; n > 1 {
			b.repeats = append(b.repeats, repeat{keys, hash})
		}
	}
}

func (b *Bulk) insert(t *bulkTable, patch ovslog.Patch, r *bulkRow, date int64) {
	r.table, r.cells, r.born, r.modified = t.table, patch.Cells, date, date
	for column, count := range patch.Cells.Counts {
		c := t.def.Columns[column]
		b.irregular = b.irregular || !c.Allows(count)
		if c.Refers() {
			cell, _ := patch.Cells.Find(column)
			for element := range c.Elements(cell.Datum) {
				eachReference(patch.ID, c, element, func(a *ovslog.Atom, id codec.ID) { b.refer(a, id, true) })
			}
		}
	}
	for _, c := range t.refs {
		if c.Min > 0 { // its default is a reference too
			_, given := patch.Cells.Find(c.Position)
			b.irregular = b.irregular || !given
		}
	}
	t.count++
	b.index(t, r, 1)
}

func (b *Bulk) delete(t *bulkTable, id codec.ID, r *bulkRow) {
	t.stopGrowing(r)
	for _, c := range t.refs {
		c.Difference(r.datum(c), ovslog.Datum{}, b.referrer(id, c))
	}
	t.count--
	b.index(t, r, -1)
	r.row = row{inbound: r.inbound}
	b.suspects = append(b.suspects, suspect{t, id, r})
}

func (b *Bulk) update(t *bulkTable, patch ovslog.Patch, r *bulkRow, txn ovslog.Txn) (changed bool) {
	if !txn.IsDiff {
		t.stopGrowing(r)
	}
	indexed := false
	b.changed = b.changed[:0]
	for cell := range patch.Cells.All {
		c := t.def.Columns[cell.Column]
		g := t.growingColumn(r, c)
		var before ovslog.Datum
		if g == nil {
			before = r.datum(c)
		}
		if g == nil && txn.IsDiff && c.Max > 1 && !c.Indexed && cell.Datum.Len() > 0 && len(before.Flat()) > growingSize {
			r.growing, t.growing[r] = true, append(t.growing[r], growing{Builder: c.NewBuilder(before), column: c.Position})
			g = t.growingColumn(r, c)
		}
		if g != nil {
			g.ApplyDiff(cell.Datum, b.referrer(patch.ID, c))
			if b.irregular = b.irregular || !c.Allows(g.Len()); cell.Datum.Len() > 0 {
				g.date, changed = txn.Date, true
			}
			continue
		}
		if txn.IsDiff {
			cell.Datum = c.ApplyDiff(before, cell.Datum)
		}
		if !cell.Datum.Equal(before) {
			if b.irregular = b.irregular || !c.Allows(cell.Datum.Len()); c.Refers() {
				c.Difference(before, cell.Datum, b.referrer(patch.ID, c))
			}
			cell.Date = txn.Date
			b.changed, indexed, changed = append(b.changed, cell), indexed || c.Indexed, true
		}
	}
	if indexed {
		b.index(t, r, -1)
		defer b.index(t, r, 1)
	}
	if len(b.changed) > 0 {
		r.replace(b.changed)
	}
	if changed && txn.Date != 0 {
		r.modified = txn.Date
	}
	return changed
}

func (t *bulkTable) growingColumn(r *bulkRow, c *ovslog.Column) *growing {
	if r.growing {
		columns := t.growing[r]
		for i := range columns {
			if columns[i].column == c.Position {
				return &columns[i]
			}
		}
	}
	return nil
}

// stopGrowing puts a row's growing columns back among its cells.
func (t *bulkTable) stopGrowing(r *bulkRow) {
	if !r.growing {
		return
	}
	var cells []ovslog.Cell
	for _, g := range t.growing[r] {
		cells = append(cells, ovslog.Cell{Column: g.column, Date: g.date, Datum: g.Datum()})
	}
	r.replace(cells)
	r.growing = false
	delete(t.growing, r)
}

// Finish moves the rows into an empty draft.
func (b *Bulk) Finish(d *store.Draft) {
	for i := range b.tables {
		t := &b.tables[i]
		for r := range t.growing {
			t.stopGrowing(r)
		}
		d.LoadUnordered(t.Table, len(t.rows), func(yield func(codec.ID, store.Row) bool) {
			for id, r := range t.rows {
				// The compiler's own check for nil would fetch each row into the processor's cache.
				if r != nil && !yield(id, &r.row) {
					return
				}
			}
		})
		t.rows, t.keys = nil, nil
		d.SetModified(t.Table, t.modified)
	}
}
