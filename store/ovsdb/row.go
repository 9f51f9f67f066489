package ovsdb

import (
	"cmp"
	"slices"

	"rowfs/codec"
	"rowfs/codec/ovslog"
	"rowfs/store"
)

// largeCell is the size above which a changing row keeps a cell apart, so that it is not copied
// along with every other change.
const largeCell = 1024

// row holds only the columns that were ever set.
type row struct {
	table    *table
	cells    ovslog.Cells
	large    *[]ovslog.Cell
	born     int64
	modified int64
	inbound  tally // set by the settling of the draft that made the row
}

// tally counts the references to a row.
type tally struct{ strong, weak int32 }

func (t *tally) count(a *ovslog.Atom, added bool) {
	step := int32(1)
	if !added {
		step = -1
	}
	if a.Weak {
		t.weak += step
	} else {
		t.strong += step
	}
}

// eachReference visits the references in an element of the row from that go into a tally. A strong one to
// the row itself does not: a row does not keep itself. As an iterator it would allocate for each element.
func eachReference(from codec.ID, c *ovslog.Column, element string, visit func(*ovslog.Atom, codec.ID)) {
	key, value := c.Split(element)
	packed := [...]string{key, value}
	for i, a := range [...]*ovslog.Atom{&c.Key, c.Value} {
		if a == nil || a.Ref == nil {
			continue
		}
		if id := ovslog.UnpackID(packed[i]); a.Weak || id != from {
			visit(a, id)
		}
	}
}

// asRow returns nil for a nil Row.
func asRow(r store.Row) *row {
	concrete, _ := r.(*row)
	return concrete
}

func (r *row) largeCells() []ovslog.Cell {
	if r.large == nil {
		return nil
	}
	return *r.large
}

func (r *row) cell(c *ovslog.Column) ovslog.Cell {
	if cell, ok := r.cells.Find(c.Position); ok {
		return cell
	}
	for _, cell := range r.largeCells() {
		if cell.Column == c.Position {
			return cell
		}
	}
	return ovslog.Cell{Column: c.Position, Datum: c.Default}
}

// datum returns a column's value. A row that does not exist has nothing in any column.
func (r *row) datum(c *ovslog.Column) ovslog.Datum {
	if r == nil {
		return ovslog.Datum{}
	}
	return r.cell(c).Datum
}

func (r *row) fill(f *store.Field, cell ovslog.Cell) {
	f.Value, f.Modified = r.table.def.Columns[cell.Column].Decode(cell.Datum), cmp.Or(cell.Date, r.born)
}

func (r *row) Field(name string) (store.Field, bool) {
	c := r.table.def.Column(name)
	if c == nil {
		return store.Field{}, false
	}
	f := r.table.Declared[c.Position]
	r.fill(&f, r.cell(c))
	return f, true
}

func (r *row) AppendFields(dst []store.Field) []store.Field {
	dst = append(dst, r.table.Declared...)
	fields := dst[len(dst)-len(r.table.Declared):]
	for i, c := range r.table.def.Columns {
		if fields[i].Modified = r.born; c.Min > 0 {
			fields[i].Value = c.Decode(c.Default)
		} else if !c.Type.Kind.IsScalar() {
			fields[i].Value.Kind = c.Type.Kind
		}
	}
	for cell := range r.cells.All {
		r.fill(&fields[cell.Column], cell)
	}
	for _, cell := range r.largeCells() {
		r.fill(&fields[cell.Column], cell)
	}
	return dst
}

func (r *row) Modified() int64 { return r.modified }

// Table implements store.TableRow.
func (r *row) Table() *store.Table { return r.table.Table }

func (r *row) Same(other store.Row) bool {
	o := asRow(other)
	if o.table != r.table && o.table.layout != r.table.layout {
		return len(store.Change{Old: r, New: o}.Fields()) == 0
	}
	return r.cells == o.cells && r.large == o.large ||
		!slices.ContainsFunc(r.table.def.Columns, func(c *ovslog.Column) bool { return !r.datum(c).Equal(o.datum(c)) })
}

// WeightBeyond implements store.Weigher.
func (r *row) WeightBeyond(other store.Row) int64 {
	const ownSize, cellSize = 96, 64
	o, weight := asRow(other), ownSize
	if o == nil || o.cells != r.cells {
		weight += len(r.cells)
	}
	for _, cell := range r.largeCells() {
		if o == nil || o.large != r.large {
			weight += cellSize + cell.Datum.SizeBeyond(o.datum(r.table.def.Columns[cell.Column]))
		}
	}
	return int64(weight)
}

// with returns a copy of the row in which the given cells replace its own. It dates the cells.
func (r *row) with(changed []ovslog.Cell, date int64) *row {
	next := new(*r)
	for i := range changed {
		changed[i].Date = date
	}
	next.replace(changed)
	next.modified = cmp.Or(date, r.modified)
	return next
}

// replace changes a row that nobody else can see yet.
func (r *row) replace(changed []ovslog.Cell) {
	var scratch [512]byte
	var large []ovslog.Cell
	packed := scratch[:0]
	add := func(cell ovslog.Cell) {
		if cell.Datum.IsSplit() || len(cell.Datum.Flat()) > largeCell {
			large = append(large, cell)
		} else {
			packed = ovslog.AppendCell(packed, cell)
		}
	}
	keep := func(cell ovslog.Cell) {
		if !slices.ContainsFunc(changed, func(c ovslog.Cell) bool { return c.Column == cell.Column }) {
			add(cell)
		}
	}
	for cell := range r.cells.All {
		keep(cell)
	}
	for _, cell := range r.largeCells() {
		keep(cell)
	}
	for _, cell := range changed {
		add(cell)
	}
	if r.cells, r.large = ovslog.Cells(packed), nil; large != nil {
		r.large = new(large)
	}
}

// differing returns the cells of after that before does not have. Against nil, those that are not
// at their default.
func differing(before, after *row) []ovslog.Cell {
	var cells []ovslog.Cell
	for _, c := range after.table.def.Columns {
		old := c.Default
		if before != nil {
			old = before.datum(c)
		}
		if d := after.datum(c); !d.Equal(old) {
			cells = append(cells, ovslog.Cell{Column: c.Position, Datum: d})
		}
	}
	return cells
}

// Datum returns a column of a row made by this package.
func Datum(r store.Row, c *ovslog.Column) ovslog.Datum { return asRow(r).datum(c) }

// Patch returns a change as a plain record has it.
func (m *Model) Patch(c store.Change) ovslog.Patch {
	patch := ovslog.Patch{Table: m.tables[c.Table.Position].def, ID: c.ID, Delete: c.New == nil}
	if !patch.Delete {
		var packed []byte
		for _, cell := range differing(asRow(c.Old), asRow(c.New)) {
			packed = ovslog.AppendCell(packed, cell)
		}
		patch.Cells = ovslog.Cells(packed)
	}
	return patch
}
