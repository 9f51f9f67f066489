// Package changelog writes history for people: a line per transaction, and changes as diffs.
package changelog

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/aymanbagabas/go-udiff"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/codec/filename"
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
	changes = slices.SortedFunc(slices.Values(changes), func(a, b store.Change) int {
		if a.Table != b.Table {
			return strings.Compare(a.Table.Name, b.Table.Name)
		}
		return a.ID.Compare(b.ID)
	})
	text := df.text(changes)
	for _, c := range changes {
		dst = df.appendRow(dst, c, text)
	}
	return dst
}

// AppendCommit is Append for a transaction, which may have edited the schema.
func (df Differ) AppendCommit(dst []byte, c *store.Commit) []byte {
	const path = "/.rowfs/schema.json"
	if c.Schema != nil {
		dst = append(dst, udiff.Unified("a"+path, "b"+path, string(c.Schema.Before), string(c.Schema.After))...)
	}
	return df.Append(dst, c.Changes)
}

// text also knows the names of the rows that the changes delete.
func (df Differ) text(changes []store.Change) fieldtext.Codec {
	text := df.After.Text(df.Names, (*store.Snapshot).Lookup)
	if living := text.Name; living != nil {
		gone := map[codec.ID]string{}
		for _, c := range changes {
			if name, ok := c.Table.NameIn(c.Old); ok && c.New == nil {
				gone[c.ID] = name
			}
		}
		text.Name = func(t *codec.Type, id codec.ID) (string, bool) {
			if name, ok := gone[id]; ok {
				return name, true
			}
			return living(t, id)
		}
	}
	return text
}

func (df Differ) appendRow(dst []byte, c store.Change, text fieldtext.Codec) []byte {
	verb, row := "change", c.New
	if c.Old == nil {
		verb = "insert"
	} else if c.New == nil {
		verb, row = "delete", c.Old
	}
	table, id := filename.Dir(c.Table.Name), c.ID.Format(df.After.Schema.IDKind)
	dir, heading := table+"/"+id, verb+" "+table+"/"+id
	if name, ok := c.Table.NameIn(row); ok {
		if heading += " (" + codec.Printable(name) + ")"; df.Names {
			dir = table + "/" + filename.Dir(name)
		}
	}
	dst = append(append(dst, heading...), '\n')
	for _, f := range c.Fields() {
		if df.Field != "" && f.Name != df.Field {
			continue
		}
		path := dir + "/" + filename.Field(f.Name)
		oldLabel, before := side(text, "a/"+path, f.Old)
		newLabel, after := side(text, "b/"+path, f.New)
		switch {
		case isBinary(before) || isBinary(after):
			dst = fmt.Appendf(dst, "Binary files %s and %s differ\n", oldLabel, newLabel)
		case before != after:
			dst = append(dst, udiff.Unified(oldLabel, newLabel, before, after)...)
		case c.Old != nil && c.New != nil: // added or removed while empty, or of another type now
			dst = fmt.Appendf(dst, "--- %s\n+++ %s\n", oldLabel, newLabel)
		}
	}
	return dst
}

func side(text fieldtext.Codec, label string, f *store.Field) (string, string) {
	if f == nil {
		return "/dev/null", ""
	}
	return label, text.Format(f.Value, f.Type)
}

func isBinary(text string) bool { return strings.Contains(text, "\x00") || !utf8.ValidString(text) }

// Summary counts changes by table, as in "Bridge ~1, Port +1 -2".
func Summary(changes []store.Change) string {
	type tally struct {
		table  string
		counts [3]int
	}
	var tallies []tally
	for _, c := range changes {
		i := slices.IndexFunc(tallies, func(t tally) bool { return t.table == c.Table.Name })
		if i < 0 {
			i, tallies = len(tallies), append(tallies, tally{table: c.Table.Name})
		}
		switch {
		case c.Old == nil:
			tallies[i].counts[0]++
		case c.New != nil:
			tallies[i].counts[1]++
		default:
			tallies[i].counts[2]++
		}
	}
	parts := make([]string, len(tallies))
	for i, t := range tallies {
		parts[i] = codec.Printable(t.table)
		for kind, n := range t.counts {
			if n > 0 {
				parts[i] += fmt.Sprintf(" %c%d", "+~-"[kind], n)
			}
		}
	}
	slices.Sort(parts)
	return strings.Join(parts, ", ")
}
