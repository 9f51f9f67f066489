package ovsdb

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/frame"
	"rowfs/codec/ovslog"
	"rowfs/store"
)

// Replayer applies recorded transactions, reusing its scratch space.
type Replayer struct {
	settler         settler
	changed         []ovslog.Cell
	hadConsequences bool
}

// Apply applies a record as ovsdb-server does at start-up. A record that breaks a rule leaves the
// draft as it was.
func (r *Replayer) Apply(d *store.Draft, txn ovslog.Txn) *store.Violation {
	v := r.put(d, txn)
	if v == nil {
		v = r.settler.settle()
	}
	if v != nil {
		d.Rollback()
	}
	r.hadConsequences = r.hadConsequences || r.settler.hadConsequences
	if len(txn.Rows) > 1024 {
		r.settler = settler{} // a snapshot's scratch space is too large to keep
	}
	return v
}

// HadConsequences reports whether Apply has ever collected a row, or dropped a weak reference, by itself.
func (r *Replayer) HadConsequences() bool { return r.hadConsequences }

// Mirror applies what a server reports. The server has the last word, so nothing is collected.
func (r *Replayer) Mirror(d *store.Draft, txn ovslog.Txn) *store.Violation {
	if v := r.put(d, txn); v != nil {
		return v
	}
	r.settler.count()
	r.settler.storeTallies()
	return nil
}

func (r *Replayer) put(d *store.Draft, txn ovslog.Txn) *store.Violation {
	m := ModelOf(&d.Snapshot)
	r.settler.model, r.settler.draft = m, d
	d.Expect(len(txn.Rows))
	for _, patch := range txn.Rows {
		t := m.tables[patch.Table.Position]
		key := store.Key{Table: t.Table, ID: patch.ID}
		old := asRow(d.Before(key)) // not Row: of two members for one row, the last wins
		if patch.Delete {
			if old == nil {
				return d.Violate(store.Missing, key, "", "missing row", "the record deletes a row that does not exist")
			}
			d.Put(key, nil)
			continue
		}
		r.changed = r.changed[:0]
		for cell := range patch.Cells.All {
			c := t.def.Columns[cell.Column]
			if old != nil {
				before := old.datum(c)
				if txn.IsDiff {
					cell.Datum = c.ApplyDiff(before, cell.Datum)
				}
				if cell.Datum.Equal(before) {
					continue
				}
				r.changed = append(r.changed, cell)
			}
			if f := c.CheckCount(cell.Datum.Len()); f != nil {
				return violate(d, key, c, f)
			}
		}
		switch {
		case old == nil:
			d.Put(key, &row{table: t, cells: patch.Cells, born: d.Date, modified: d.Date})
		case len(r.changed) > 0:
			d.Put(key, old.with(r.changed, d.Date))
		default:
			d.Put(key, old)
		}
	}
	return nil
}

// DecodeViolation turns a Decoder's error into a Violation.
func DecodeViolation(err error) *store.Violation {
	f, ok := errors.AsType[*ovslog.Fault](err)
	if !ok {
		return store.Violate(store.Invalid, "JSON", "%v", err)
	}
	return &store.Violation{Table: f.Table, Row: f.Row, Field: f.Column, Rule: f.Rule, Detail: f.Detail}
}

// Export returns a snapshot as one transaction, leaving out the columns that skip picks.
func Export(s *store.Snapshot, skip func(*ovslog.Table, *ovslog.Column) bool) ovslog.Txn {
	return export(s, func(t *ovslog.Table, c *ovslog.Column, d ovslog.Datum) bool {
		return !d.Equal(c.Default) && !skip(t, c)
	})
}

func export(s *store.Snapshot, wanted func(*ovslog.Table, *ovslog.Column, ovslog.Datum) bool) ovslog.Txn {
	var txn ovslog.Txn
	for _, t := range ModelOf(s).tables {
		for id, r := range s.Rows(t.Table) {
			var packed []byte
			for _, c := range t.def.Columns {
				if d := Datum(r, c); wanted(t.def, c, d) {
					packed = ovslog.AppendCell(packed, ovslog.Cell{Column: c.Position, Datum: d})
				}
			}
			txn.Rows = append(txn.Rows, ovslog.Patch{Table: t.def, ID: id, Cells: ovslog.Cells(codec.Frozen(packed))})
		}
	}
	return txn
}

// Convert returns a snapshot's rows as a transaction under another schema: unknown tables and
// columns go, and what stays is checked against its new type.
func Convert(s *store.Snapshot, to *ovslog.Schema) (ovslog.Txn, error) {
	txn, err := new(ovslog.Decoder).Txn(to, ConvertedText(s, to))
	if err != nil {
		return txn, fmt.Errorf("converting to schema %s: %w", to.Version, err)
	}
	return txn, nil
}

// ConvertedText is the record that Convert reads.
func ConvertedText(s *store.Snapshot, to *ovslog.Schema) string {
	txn := export(s, func(t *ovslog.Table, c *ovslog.Column, d ovslog.Datum) bool {
		if to.Table(t.Name) == nil {
			return false
		}
		// A default such as 0 is a value, which a column that may now be empty must be given.
		next := to.Table(t.Name).Column(c.Name)
		return next != nil && (!d.Equal(c.Default) || c.Min > next.Min && next.Takes(c, d))
	})
	txn.Rows = slices.DeleteFunc(txn.Rows, func(patch ovslog.Patch) bool { return to.Table(patch.Table.Name) == nil })
	return codec.Frozen(ovslog.AppendTxn(nil, txn))
}

// Adopt is Mirror for changes between two states of one model.
func Adopt(d *store.Draft, changes []store.Change) {
	m := ModelOf(&d.Snapshot)
	for _, c := range changes {
		edit := store.Edit{Key: c.Key, Op: store.Restore, Row: c.New}
		if c.New == nil {
			edit.Op = store.Delete
		}
		_ = m.Stage(d, edit) // neither operation has a check
	}
	s := settler{model: m, draft: d}
	s.count()
	s.storeTallies()
}

// AppendLog appends a standalone log with the model's schema and one transaction.
func (m *Model) AppendLog(dst []byte, txn ovslog.Txn) []byte {
	dst = frame.Append(dst, ovslog.StandaloneMagic, []byte(strings.TrimSpace(m.Def.Text)+"\n"))
	return frame.Append(dst, ovslog.StandaloneMagic, ovslog.AppendTxn(nil, txn))
}

// Portable implements store.Portable.
func (m *Model) Portable(s *store.Snapshot) []byte {
	return m.AppendLog(nil, Export(s, func(*ovslog.Table, *ovslog.Column) bool { return false }))
}
