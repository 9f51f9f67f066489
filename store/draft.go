package store

import (
	"iter"
	"slices"

	"rowfs/codec"
)

// Change is a row before and after. Old is nil for an insert, New for a delete.
type Change struct {
	Key
	Old, New Row
}

// inverseOf returns the changes that undo the given ones.
func inverseOf(changes []Change) []Change {
	inverse := make([]Change, len(changes))
	for i, c := range changes {
		inverse[len(changes)-1-i] = Change{c.Key, c.New, c.Old}
	}
	return inverse
}

// Draft is a snapshot being turned into the next. One goroutine uses it at a time.
type Draft struct {
	Snapshot
	// Date is the transaction's time in milliseconds since 1970.
	Date int64

	origin  *Snapshot // where an open transaction began; nil outside one
	owned   []bool    // by Table.Position: the row set is shared with no snapshot
	touched []Change
	places  map[Key]int // into touched, once that is too long to search
	revived map[Key]bool
	asked   []Change

	// relabelFrom is the cache of the last snapshot, and relabel the rows that were put since.
	relabelFrom *labelCache
	relabel     []Key
}

const searchableChanges = 16

// Draft starts a transaction at the given time.
func (s *Snapshot) Draft(date int64) *Draft {
	d := &Draft{Snapshot: *s, Date: date, owned: make([]bool, len(s.sets)), relabelFrom: s.labels}
	d.sets = slices.Clone(s.sets)
	return d
}

func (d *Draft) own(t *Table) *rowSet {
	if !d.owned[t.Position] {
		d.sets[t.Position], d.owned[t.Position] = d.sets[t.Position].clone(), true
		d.labels = &labelCache{}
	}
	return d.sets[t.Position]
}

func (d *Draft) place(key Key) (int, bool) {
	if d.places != nil {
		i, ok := d.places[key]
		return i, ok
	}
	for i := range d.touched {
		if d.touched[i].Key == key {
			return i, true
		}
	}
	return 0, false
}

func (d *Draft) record(c Change) int {
	d.touched = append(d.touched, c)
	if d.places != nil {
		d.places[c.Key] = len(d.touched) - 1
	} else if len(d.touched) > searchableChanges {
		d.Expect(0)
	}
	return len(d.touched) - 1
}

// Expect makes room for a transaction of n more rows.
func (d *Draft) Expect(n int) {
	if d.places == nil && len(d.touched)+n > searchableChanges {
		d.touched, d.places = slices.Grow(d.touched, n), make(map[Key]int, len(d.touched)+n)
		for i, c := range d.touched {
			d.places[c.Key] = i
		}
	}
}

// Put stores a row without any check, or deletes it if row is nil.
func (d *Draft) Put(key Key, row Row) {
	old := d.own(key.Table).put(key.ID, row)
	d.noteForLabels(key)
	if i, ok := d.place(key); ok {
		d.touched[i].New = row
	} else {
		d.record(Change{key, old, row})
	}
}

func (d *Draft) noteForLabels(key Key) {
	if len(d.relabel) < mostPending {
		d.relabel = append(d.relabel, key)
	}
}

// Load fills a table outside any transaction, before it has an index. It is fastest in the
// order of ids, and reports false, changing nothing, if the id is taken.
func (d *Draft) Load(key Key, row Row) bool {
	rows := d.own(key.Table).rows
	old, taken := rows.Load(slot{key.ID, row})
	if taken {
		rows.Set(old)
	}
	return !taken
}

// LoadUnordered is Load for a whole table of n rows with distinct ids.
func (d *Draft) LoadUnordered(t *Table, n int, rows iter.Seq2[codec.ID, Row]) {
	slots := make([]slot, 0, n)
	for id, row := range rows {
		slots = append(slots, slot{id, row})
	}
	loadSorted(d.own(t).rows, [2][]slot{slots[:n/2], slots[n/2:]}, func(a, b slot) int { return a.id.Compare(b.id) })
}

// SetModified gives a table that was filled by Load its date.
func (d *Draft) SetModified(t *Table, date int64) { d.own(t).modified = date }

// Touch returns a row's place in Touched, adding it unchanged if it is not there.
func (d *Draft) Touch(key Key) int {
	if i, ok := d.place(key); ok {
		return i
	}
	row := d.Row(key)
	return d.record(Change{key, row, row})
}

// Touched returns every row that was put or touched. It is valid until the next Put or Touch.
func (d *Draft) Touched() []Change { return d.touched }

// Changes returns the rows that differ from how the draft found them.
func (d *Draft) Changes() []Change {
	return slices.DeleteFunc(slices.Clone(d.touched), func(c Change) bool { return sameRow(c.Old, c.New) })
}

// Asked returns the changes of a DB's draft as they were before the rules added their consequences.
func (d *Draft) Asked() []Change { return d.asked }

func sameRow(a, b Row) bool { return a == b || a != nil && b != nil && a.Same(b) }

// Before returns a row as the draft found it, or nil.
func (d *Draft) Before(key Key) Row {
	if i, ok := d.place(key); ok {
		return d.touched[i].Old
	}
	return d.Row(key)
}

// IsNew reports whether a row has never been committed.
func (d *Draft) IsNew(key Key) bool {
	if d.origin != nil {
		return d.origin.Row(key) == nil
	}
	return d.Before(key) == nil
}

// InTransaction reports whether the draft will be settled later, together with others.
func (d *Draft) InTransaction() bool { return d.origin != nil }

// Revived reports whether a row came back through Undo. Nobody asked for it, so it may go again.
func (d *Draft) Revived(key Key) bool { return d.revived[key] }

// Apply stages an edit under the format's rules.
func (d *Draft) Apply(e Edit) error {
	exists := d.Row(e.Key) != nil
	if exists && e.Op == Insert {
		return d.Violate(Duplicate, e.Key, "", "unique id", "the row exists already")
	}
	if !exists && (e.Op == Update || e.Op == Delete) {
		return d.Violate(Missing, e.Key, "", "missing row", "the row has been deleted")
	}
	return d.Schema.Rules.Stage(d, e)
}

// Rollback forgets the transaction.
func (d *Draft) Rollback() {
	for _, c := range d.touched {
		if c.Old != c.New {
			d.own(c.Table).put(c.ID, c.Old)
			d.noteForLabels(c.Key)
		}
	}
	d.reset()
}

// Advance ends the transaction as number txn. The draft can then take the next one.
func (d *Draft) Advance(txn int) {
	for _, c := range d.touched {
		if d.Date != 0 && c.Old != c.New && (c.New == nil || c.New.Modified() == d.Date) {
			d.own(c.Table).modified = d.Date
		}
	}
	d.Txn = txn
	d.reset()
}

func (d *Draft) reset() {
	if d.places != nil {
		d.touched = nil // a large transaction must not keep its memory
	}
	d.touched, d.places, d.revived, d.asked = d.touched[:0], nil, nil, nil
}

// Freeze returns the draft's present state. Later changes to the draft do not show in it.
func (d *Draft) Freeze() *Snapshot {
	s := d.Snapshot
	s.sets, s.labels, s.Serial = slices.Clone(d.sets), d.relabelFrom.after(d.relabel), serials.Add(1)
	d.relabelFrom, d.relabel = s.labels, d.relabel[:0]
	clear(d.owned)
	return &s
}

// IsConvertedBy reports whether changes that lead to a state start from rows of another schema.
func (s *Snapshot) IsConvertedBy(changes []Change) bool {
	return slices.ContainsFunc(changes, func(c Change) bool { return s.Schema.Table(c.Table.Name) != c.Table || !belongs(c.Old, c.Table) })
}

// Without returns the state before the changes that have led to this one.
func (s *Snapshot) Without(changes []Change) *Snapshot {
	d := s.Draft(0)
	for _, c := range changes {
		d.Put(c.Key, c.Old)
	}
	return d.Freeze()
}

// TableRow is a Row that can be read only as a row of its own table.
type TableRow interface {
	Table() *Table
}

func belongs(row Row, t *Table) bool {
	r, knows := row.(TableRow)
	return !knows || r.Table() == t
}
