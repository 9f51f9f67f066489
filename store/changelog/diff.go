// Package changelog writes history for people: a line per transaction, and changes as diffs.
package changelog

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/aymanbagabas/go-udiff"

	"rowfs/codec"
	"rowfs/store"
)

// Differ renders changes as a unified diff of field files.
type Differ struct {
	// After is the state that the changes lead to.
	After *store.Snapshot
	// Names puts names in paths and references.
	Names bool
	// Field, if set, is the only field shown.
	Field string
}

// Append appends the diff, ordered by table and row.
func (df Differ) Append(dst []byte, changes []store.Change) []byte {
	return df.appendSome(dst, changes, changes)
}

// appendSome shows only some of a transaction's changes.
func (df Differ) appendSome(dst []byte, all, shown []store.Change) []byte {
	shown = slices.SortedFunc(slices.Values(shown), func(a, b store.Change) int {
		return cmp.Or(strings.Compare(a.Table.Name, b.Table.Name), a.ID.Compare(b.ID))
	})
	p := newPrinter(df.before(all), df.After, df.Names, df.Field)
	for _, c := range shown {
		diff, _ := p.row(pair{version{c.Key, c.Old}, version{c.Key, c.New}})
		dst = append(dst, diff...)
	}
	return dst
}

// before returns the state that names the old side. That of a conversion cannot be rebuilt.
func (df Differ) before(changes []store.Change) *store.Snapshot {
	if !df.Names || df.After.IsConvertedBy(changes) {
		return df.After
	}
	return df.After.Without(changes)
}

// AppendCommit is Append for a transaction, which may have edited the schema.
func (df Differ) AppendCommit(dst []byte, c *store.Commit) []byte {
	return df.Append(appendSchemaEdit(dst, c), c.Changes)
}

func appendSchemaEdit(dst []byte, c *store.Commit) []byte {
	const path = "/.rowfs/schema.json"
	if c.Schema == nil {
		return dst
	}
	return append(dst, udiff.Unified("a"+path, "b"+path, string(c.Schema.Before), string(c.Schema.After))...)
}

// Summary counts changes by table, as in "Bridge ~1, Port +1 -2".
func Summary(changes []store.Change) string { return summarize(store.TallyOf(changes)) }

func summarize(tallies []store.Tally) string {
	parts := make([]string, len(tallies))
	for i, t := range tallies {
		parts[i] = codec.Printable(t.Table)
		for kind, n := range []int{t.Inserted, t.Changed, t.Deleted} {
			if n > 0 {
				parts[i] += " " + "+~-"[kind:kind+1] + strconv.Itoa(n)
			}
		}
	}
	slices.Sort(parts)
	return strings.Join(parts, ", ")
}
