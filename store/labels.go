package store

import (
	"maps"
	"slices"
	"sync"

	"github.com/tidwall/btree"

	"rowfs/codec"
)

// A snapshot inherits the stand-ins of the one before it, with the rows that have changed since. They are
// brought up to date when they are next asked for, so an edit costs only the digests that it affects.

// mostPending is the number of changed rows from which it is simpler to start again.
const mostPending = 4096

type labelCache struct {
	mu     sync.Mutex
	tables map[*Table]inherited
}

type inherited struct {
	*standIns
	pending []Key
}

// after returns the cache for a later snapshot.
func (c *labelCache) after(changed []Key) *labelCache {
	c.mu.Lock()
	defer c.mu.Unlock()
	next := &labelCache{}
	for t, known := range c.tables {
		if len(known.pending)+len(changed) < mostPending {
			next.keep(t, inherited{known.standIns, slices.Concat(known.pending, changed)})
		}
	}
	return next
}

func (c *labelCache) keep(t *Table, known inherited) {
	if c.tables == nil {
		c.tables = map[*Table]inherited{}
	}
	c.tables[t] = known
}

// standIns are those of one table in one state. They do not change once they are in a cache.
type standIns struct {
	table *Table
	state *Snapshot
	rows  *btree.BTreeG[labelled]
	// byContent and byLabel have digests as their hashes.
	byContent, byLabel *btree.BTreeG[indexEntry]
	hasTies            bool
	updates            int
	*lineage
}

// labelled is a nameless row. Its label is its content's digest unless another row has that too.
type labelled struct {
	id             codec.ID
	content, label digest
}

// lineage is what all versions of a table's stand-ins share.
type lineage struct {
	mu sync.Mutex // guards dependents, and every Copy of a tree
	// dependents has, by the target's id, every row whose digest has ever followed a reference.
	dependents map[codec.ID]map[Key]struct{}
}

func (l *lineage) follows(from Key, to codec.ID) {
	if l.dependents[to] == nil {
		l.dependents[to] = map[Key]struct{}{}
	}
	l.dependents[to][from] = struct{}{}
}

func (s *Snapshot) standIns(t *Table) *standIns {
	s.labels.mu.Lock()
	defer s.labels.mu.Unlock()
	known, ok := s.labels.tables[t]
	if ok && len(known.pending) == 0 {
		return known.standIns
	}
	state := *s // which may be inside a draft
	state.sets, state.labels = slices.Clone(s.sets), nil
	// dependents only grows, so a long line of updates is cut off.
	if ok && known.updates < mostPending+s.Count(t) {
		known.standIns = known.updated(&state, known.pending)
	} else {
		known.standIns = newStandIns(&state, t)
	}
	s.labels.keep(t, inherited{standIns: known.standIns})
	return known.standIns
}

func newStandIns(s *Snapshot, t *Table) *standIns {
	byContent := btree.NewBTreeGOptions(func(a, b indexEntry) bool { return a.compare(b) < 0 }, treeOptions)
	all := &standIns{table: t, state: s, byContent: byContent, lineage: &lineage{dependents: map[codec.ID]map[Key]struct{}{}}}
	all.rows = btree.NewBTreeGOptions(func(a, b labelled) bool { return a.id.Less(b.id) }, treeOptions)
	g := digester{Snapshot: s, follows: all.follows}
	var entries []indexEntry
	for id, row := range s.Rows(t) {
		if _, named := s.Name(Key{t, id}, row); !named {
			content := g.digest(Key{t, id}, row, digestedDepth)
			all.rows.Load(labelled{id, content, content})
			entries = append(entries, indexEntry{uint64(content), id})
		}
	}
	slices.SortFunc(entries, indexEntry.compare)
	var tied []codec.ID
	for i, entry := range entries {
		all.byContent.Load(entry)
		if i > 0 && entries[i-1].hash == entry.hash || i+1 < len(entries) && entries[i+1].hash == entry.hash {
			tied = append(tied, entry.id)
		}
	}
	all.byLabel = all.byContent.Copy()
	all.relabel(tied)
	return all
}

func (old *standIns) updated(s *Snapshot, changed []Key) *standIns {
	old.mu.Lock()
	defer old.mu.Unlock()
	next := new(*old)
	next.state, next.updates = s, old.updates+len(changed)
	next.rows, next.byContent, next.byLabel = old.rows.Copy(), old.byContent.Copy(), old.byLabel.Copy()
	changed = withNamesakes(old.state, s, changed)
	ids := next.rehash(next.affected(old.state, changed))
	if old.hasTies {
		ids = append(ids, next.heldDifferently(old.state, changed)...)
	}
	next.relabel(ids)
	return next
}

// withNamesakes adds the rows that may have gained or lost their name through the changed ones.
func withNamesakes(before, after *Snapshot, changed []Key) []Key {
	all := map[Key]bool{}
	for _, key := range changed {
		all[key] = true
		if key.Table.Names == nil {
			continue
		}
		old, _ := key.Table.NameIn(before.Row(key))
		now, _ := key.Table.NameIn(after.Row(key))
		for _, name := range []string{old, now, key.ID.Format(codec.UUID)} {
			for _, s := range []*Snapshot{before, after} {
				if other, found := s.Find(key.Table, key.Table.Names, name, &key); found {
					all[other] = true
				}
			}
		}
	}
	return slices.Collect(maps.Keys(all))
}

// keepsName reports whether a row stands for the same name in both states, whatever else has changed.
func keepsName(before, after *Snapshot, key Key) bool {
	old, had := before.Name(key, before.Row(key))
	now, has := after.Name(key, after.Row(key))
	return had && has && old == now
}

// affected returns the table's rows that have changed, or whose digest has followed references to one that has.
func (x *standIns) affected(before *Snapshot, changed []Key) (ids []codec.ID) {
	seen := map[Key]bool{}
	for range digestedDepth + 1 {
		var next []Key
		for _, key := range changed {
			if seen[key] || keepsName(before, x.state, key) {
				continue
			}
			if seen[key] = true; key.Table == x.table {
				ids = append(ids, key.ID)
			}
			next = slices.AppendSeq(next, maps.Keys(x.dependents[key.ID]))
		}
		changed = next
	}
	return ids
}

// heldDifferently returns the table's rows whose referrers have changed.
func (x *standIns) heldDifferently(before *Snapshot, changed []Key) (ids []codec.ID) {
	for _, key := range changed {
		for _, declared := range key.Table.Declared {
			if !declared.RefersTo(x.table.Name) {
				continue
			}
			growth := map[codec.ID]int{}
			for step, row := range map[int]Row{-1: before.Row(key), 1: x.state.Row(key)} {
				countReferences(growth, row, declared.Name, step)
			}
			isSameReferrer := keepsName(before, x.state, key)
			for id, n := range growth {
				if n != 0 || !isSameReferrer {
					ids = append(ids, id)
				}
			}
		}
	}
	return ids
}

func countReferences(counts map[codec.ID]int, row Row, field string, step int) {
	if row != nil {
		f, _ := row.Field(field)
		for _, id := range f.References {
			counts[id] += step
		}
	}
}

// firstTwo is enough to tell whether a digest is shared.
func firstTwo(index *btree.BTreeG[indexEntry], d digest) (ids []codec.ID) {
	index.Ascend(indexEntry{hash: uint64(d)}, func(entry indexEntry) bool {
		if entry.hash == uint64(d) {
			ids = append(ids, entry.id)
		}
		return entry.hash == uint64(d) && len(ids) < 2
	})
	return ids
}

// rehash returns the rows to relabel: those given, and those that are now alone or no longer so.
func (x *standIns) rehash(ids []codec.ID) (relabel []codec.ID) {
	g := digester{Snapshot: x.state, follows: x.follows}
	noteLoner := func(content digest) {
		if group := firstTwo(x.byContent, content); len(group) == 1 {
			relabel = append(relabel, group[0])
		}
	}
	for _, id := range ids {
		if old, had := x.rows.Delete(labelled{id: id}); had {
			x.byContent.Delete(indexEntry{uint64(old.content), id})
			x.byLabel.Delete(indexEntry{uint64(old.label), id})
			noteLoner(old.content)
		}
		key := Key{x.table, id}
		row := x.state.Row(key)
		if _, named := x.state.Name(key, row); row == nil || named {
			continue
		}
		content := g.digest(key, row, digestedDepth)
		noteLoner(content)
		x.rows.Set(labelled{id: id, content: content})
		x.byContent.Set(indexEntry{uint64(content), id})
		relabel = append(relabel, id)
	}
	return relabel
}

func (x *standIns) relabel(ids []codec.ID) {
	tied := map[codec.ID][]string{}
	for _, id := range ids {
		row, exists := x.rows.Get(labelled{id: id})
		if exists && len(firstTwo(x.byContent, row.content)) > 1 {
			tied[id], x.hasTies = []string{row.content.String()}, true
		} else if exists {
			x.setLabel(id, row.content)
		}
	}
	(&digester{Snapshot: x.state}).addReferrers(x.table, tied)
	for id, parts := range tied {
		x.setLabel(id, digestOf(parts))
	}
}

func (x *standIns) setLabel(id codec.ID, label digest) {
	row, _ := x.rows.Get(labelled{id: id})
	x.byLabel.Delete(indexEntry{uint64(row.label), id})
	row.label = label
	x.rows.Set(row)
	x.byLabel.Set(indexEntry{uint64(label), id})
}
