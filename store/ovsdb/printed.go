package ovsdb

import (
	"slices"

	"rowfs/codec"
	"rowfs/codec/ovslog"
	"rowfs/store"
)

// printedIndex is a unique index on reals as it will be after a compaction, which rounds them. A replay
// does not use it, since OVS reads the file well until then.
type printedIndex struct {
	*store.Index
	columns []*ovslog.Column
}

func newPrintedIndex(columns []*ovslog.Column) printedIndex {
	return printedIndex{columns: columns, Index: &store.Index{Key: func(r store.Row) (string, bool) {
		var key []byte
		for _, c := range columns {
			key = ovslog.AppendCell(key, ovslog.Cell{Datum: c.Printed(Datum(r, c))})
		}
		return codec.Frozen(key), true
	}}}
}

func (m *Model) checkPrintedIndexes(d *store.Draft, c store.Change) *store.Violation {
	for _, index := range m.tables[c.Table.Position].printed {
		key, has := index.KeyOf(c.New)
		if old, _ := index.KeyOf(c.Old); !has || old == key {
			continue
		}
		if other, taken := d.Find(c.Table, index.Index, key, &c.Key); taken {
			return d.Violate(store.Duplicate, c.Key, columnNames(index.columns), "unique index",
				"%s has the same at 15 digits, so OVS could not read the database after compacting it", d.Describe(other))
		}
	}
	return nil
}

// Unprintable returns the values that would make a database unreadable once OVS has compacted it.
func Unprintable(s *store.Snapshot) (found []*store.Violation) {
	m, d := ModelOf(s), s.Draft(0)
	for _, t := range m.tables {
		if !slices.ContainsFunc(t.def.Columns, (*ovslog.Column).HasReals) {
			continue
		}
		for id, r := range s.Rows(t.Table) {
			key := store.Key{Table: t.Table, ID: id}
			for _, c := range t.def.Columns {
				if f := c.CheckPrinted(Datum(r, c)); f != nil {
					found = append(found, violate(d, key, c, f))
				}
			}
			if v := m.checkPrintedIndexes(d, store.Change{Key: key, New: r}); v != nil {
				found = append(found, v)
			}
		}
	}
	return found
}
