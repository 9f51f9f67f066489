package changelog

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/codec/filename"
	"rowfs/store"
)

// AppendLine appends a transaction's line: number, time, rows changed and comment, separated by tabs.
func AppendLine(dst []byte, c *store.Commit) []byte {
	if dst = append(strconv.AppendInt(dst, int64(c.Txn), 10), '\t'); c.Date == 0 {
		dst = append(dst, '-')
	} else {
		dst = fieldtext.AppendTime(dst, c.Date)
	}
	dst = append(append(append(dst, '\t'), summaryOf(c)...), '\t')
	if c.Note != "" {
		dst = append(dst, "("+codec.Printable(c.Note)+")"...)
	}
	if c.Note != "" && c.Comment != "" {
		dst = append(dst, ' ')
	}
	return append(append(dst, codec.Printable(c.Comment)...), '\n')
}

// SchemaSummary stands in the place of a Summary for a transaction that edited the schema.
const SchemaSummary = "schema"

func summaryOf(c *store.Commit) string {
	if c.Schema != nil {
		return SchemaSummary
	}
	return cmp.Or(Summary(c.Changes), "-")
}

// Query selects transactions.
type Query struct {
	// Path is file names: none, or a table, a row and a field as far as they are given.
	Path  []string
	Patch bool
	Names bool
	// Limit keeps only that many of the newest; 0 keeps all.
	Limit int
}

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

// Log returns the transactions that a query selects, newest first.
func Log(ctx context.Context, db *store.DB, q Query) ([]byte, error) {
	if len(q.Path) > 3 {
		return nil, store.Violate(store.Missing, "path", "a path is TABLE, TABLE/ROW or TABLE/ROW/FIELD")
	}
	current := db.Current()
	f := newFilter(current, q.Path)
	// Diffs are costly, so the first pass only finds out which are wanted.
	var numbers []int
	lines := map[int][]byte{}
	err := db.Visit(ctx, current.History, current.History.First(), current.Txn, func(c *store.Commit) {
		if c.Changes = slices.DeleteFunc(c.Changes, f.excludes); len(c.Changes) > 0 || len(q.Path) == 0 {
			numbers, lines[c.Txn] = append(numbers, c.Txn), AppendLine(nil, c)
		}
	})
	if err == nil && !f.known {
		err = store.Violate(store.Missing, "path", "nothing in the history is named %s", strings.Join(q.Path, "/"))
	}
	if q.Limit > 0 {
		numbers = numbers[max(len(numbers)-q.Limit, 0):]
	}
	if err == nil && q.Patch && len(numbers) > 0 {
		err = db.Visit(ctx, current.History, numbers[0], numbers[len(numbers)-1], func(c *store.Commit) {
			if line := lines[c.Txn]; line != nil {
				differ := Differ{After: c.After.Freeze(), Names: q.Names, Field: f.field}
				c.Changes = slices.DeleteFunc(c.Changes, f.excludes)
				lines[c.Txn] = append(differ.AppendCommit(line, c), '\n')
			}
		})
	}
	if err != nil {
		return nil, fmt.Errorf("reading the history: %w", err)
	}
	var out []byte
	for _, n := range slices.Backward(numbers) {
		out = append(out, lines[n]...)
	}
	return out, nil
}
