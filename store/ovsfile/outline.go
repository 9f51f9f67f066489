package ovsfile

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"rowfs/codec"
	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/ovsdb"
)

// tallyList keeps each distinct list of tallies once, since most transactions are of a few kinds.
type tallyList struct {
	all     [][]store.Tally
	numbers map[string]uint32
	key     []byte // scratch space
}

// number returns a list's place plus one, so that 0 can mean unknown.
func (t *tallyList) number(tallies []store.Tally) uint32 {
	t.key = t.key[:0]
	for _, tally := range tallies {
		t.key = append(append(t.key, tally.Table...), 0)
		for _, n := range [...]int{tally.Inserted, tally.Changed, tally.Deleted} {
			t.key = binary.AppendUvarint(t.key, uint64(n))
		}
	}
	if t.numbers == nil {
		t.numbers = map[string]uint32{}
	}
	number := t.numbers[string(t.key)]
	if number == 0 {
		t.all = append(t.all, slices.Clone(tallies))
		number = uint32(len(t.all))
		t.numbers[string(t.key)] = number
	}
	return number
}

func schemaNote(model *ovsdb.Model) string {
	return "schema " + model.Def.Name + " " + cmp.Or(model.Def.Version, "without a version")
}

func skipNote(v *store.Violation) string { return "skipped: " + v.Error() }

// Outlines implements store.Outliner.
func (l *log) Outlines(first, last int, visit func(store.Outline)) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	entries := l.entries[first : last+1]
	if slices.ContainsFunc(entries, func(e entry) bool { return e.tallies == 0 && e.role != bookkeeping }) {
		return false
	}
	notes := map[int]string{}
	for record, model := range l.models {
		notes[record] = schemaNote(model)
	}
	for _, p := range l.problems {
		if p.Rule != "Raft" {
			notes[p.Record] = skipNote(p.Violation)
		}
	}
	for i, e := range entries {
		if e.role != bookkeeping {
			visit(store.Outline{Txn: first + i, Date: e.date, Comment: e.comment, Note: notes[first+i], Tallies: l.tallies.all[e.tallies-1]})
		}
	}
	return true
}

// mention is a record, cut down to the rows that are traced.
type mention struct {
	number int
	txn    ovslog.Txn
}

// Trace implements store.Outliner. In a regular log, a row changes only in the records that name it.
func (l *log) Trace(ctx context.Context, last int, t *store.Table, ids []codec.ID, matches func(string) bool, visit func(*store.Commit)) (bool, error) {
	model := l.modelAt(0)
	if l.irregular.Load() || model.Schema.Table(t.Name) != t {
		return false, nil
	}
	traced := map[codec.ID]bool{}
	for _, id := range ids {
		traced[id] = true
	}
	var mentions []mention
	for known := -1; known < len(traced); { // a row that gets the name late is traced from its start in a second pass
		known = len(traced)
		var err error
		if mentions, err = l.mentions(ctx, last, t, traced, matches); err != nil {
			return false, err
		}
	}
	d, replayer := store.NewSnapshot(model.Schema, l).Draft(0), ovsdb.Replayer{}
	for _, m := range mentions {
		d.Date = m.txn.Date
		if v := replayer.Mirror(d, m.txn); v != nil {
			return false, v
		}
		visit(&store.Commit{Txn: m.number, Date: m.txn.Date, Comment: m.txn.Comment, Changes: d.Changes(), After: d, Note: l.noteOn(m.number)})
		d.Advance(m.number)
	}
	return true, nil
}

func (l *log) noteOn(record int) string {
	if model := l.modelAt(record); model != nil {
		return schemaNote(model)
	}
	return ""
}

// mentions also adds the rows that get a matching name to traced.
func (l *log) mentions(ctx context.Context, last int, t *store.Table, traced map[codec.ID]bool, matches func(string) bool) (found []mention, err error) {
	model := l.modelAt(0)
	table := model.Def.Table(t.Name)
	name := table.Column(t.NameField)
	_, end := l.entriesFrom(last + 1)
	for r := range l.scan(ctx, model, 0, end) {
		if r.err != nil {
			return nil, fmt.Errorf("record %d has changed since it was read: %w", r.number, r.err)
		}
		var rows []ovslog.Patch
		for _, patch := range r.txn.Rows {
			if patch.Table != table || r.isPreview {
				continue
			}
			if name != nil && !traced[patch.ID] {
				if cell, ok := patch.Cells.Find(name.Position); ok && matches(name.Decode(cell.Datum).Text) {
					traced[patch.ID] = true
				}
			}
			if traced[patch.ID] {
				rows = append(rows, patch)
			}
		}
		if rows != nil {
			found = append(found, mention{r.number, r.txn})
			found[len(found)-1].txn.Rows = rows
		}
	}
	return found, ctx.Err()
}
