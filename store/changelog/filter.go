package changelog

import (
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/filename"
	"rowfs/store"
)

var errLongPath = store.Violate(store.Missing, "path", "a path is TABLE, TABLE/ROW or TABLE/ROW/FIELD")

// filter follows a path through history. A name means every row that ever had it.
type filter struct {
	table, row, field string
	ids               map[codec.ID]bool
	known             bool // the path has led somewhere
}

func newFilter(s *store.Snapshot, path []string) *filter {
	path = append(slices.Clone(path), "", "", "")
	f := &filter{table: filename.Decode(path[0]), row: path[1], field: filename.Decode(path[2]), ids: map[codec.ID]bool{}}
	for _, extension := range []string{".json", ".csv"} {
		f.row = strings.TrimSuffix(f.row, extension)
	}
	f.table = strings.TrimSuffix(f.table, ".jsonl")
	if id, ok := codec.ParseID(f.row, s.Schema.IDKind); ok {
		f.ids[id] = true
	}
	t := s.Schema.Table(f.table)
	if f.known = f.table == "" || t != nil && f.row == ""; t != nil && f.row != "" {
		if key, ok := s.LookupLabel(t, filename.Decode(f.row)); ok {
			f.ids[key.ID] = true
			f.notice(s.Row(key))
		}
	}
	return f
}

func (f *filter) notice(row store.Row) {
	if row != nil && !f.known {
		_, has := row.Field(f.field)
		f.known = has || f.field == ""
	}
}

func (f *filter) excludes(c store.Change) bool {
	if f.table != "" && c.Table.Name != f.table {
		return true
	}
	if f.row == "" {
		f.known = true
		return false
	}
	for _, row := range []store.Row{c.Old, c.New} {
		if name, ok := c.Table.NameIn(row); ok && filename.Dir(name) == f.row {
			f.ids[c.ID] = true
		}
	}
	if !f.ids[c.ID] {
		return true
	}
	f.notice(c.Old)
	f.notice(c.New)
	return f.field != "" && !slices.ContainsFunc(c.Fields(), func(changed store.FieldChange) bool { return changed.Name == f.field })
}

// selects reports whether the path leads to a row of the state that the filter was made for.
func (f *filter) selects(v version) bool {
	return v.row != nil && (f.table == "" || v.Table.Name == f.table) && (f.row == "" || f.ids[v.ID])
}
