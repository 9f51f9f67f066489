package store

import (
	"cmp"
	"hash/maphash"
	"iter"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tidwall/btree"

	"rowfs/codec"
)

// Snapshot is the state of a database after one transaction. It never changes, and shares what
// is equal with its neighbours.
type Snapshot struct {
	Schema  *Schema
	History History
	Txn     int
	// Serial differs between any two snapshots, so that caches need not hold on to one.
	Serial uint64

	sets   []*rowSet // by Table.Position
	labels *labelCache
}

var serials atomic.Uint64

// NewSnapshot returns an empty database.
func NewSnapshot(schema *Schema, history History) *Snapshot {
	s := &Snapshot{Schema: schema, History: history, Serial: serials.Add(1), labels: &labelCache{}}
	for range schema.Tables {
		rows := btree.NewBTreeGOptions(func(a, b slot) bool { return a.id.Less(b.id) }, treeOptions)
		s.sets = append(s.sets, &rowSet{rows: rows})
	}
	return s
}

var treeOptions = btree.Options{NoLocks: true}

type slot struct {
	id  codec.ID
	row Row
}

// rowSet is one table's rows.
type rowSet struct {
	rows     *btree.BTreeG[slot]
	modified int64
	weight   atomic.Int64 // 0 until it is asked for

	// mu guards indexes, which are built on first use, and every Copy of a tree, since Copy
	// writes to its source. Reading a tree needs no lock.
	mu      sync.Mutex
	indexes []builtIndex
}

func (set *rowSet) clone() *rowSet {
	set.mu.Lock()
	defer set.mu.Unlock()
	clone := &rowSet{rows: set.rows.Copy(), modified: set.modified}
	for _, built := range set.indexes {
		clone.indexes = append(clone.indexes, builtIndex{built.index, built.entries.Copy()})
	}
	return clone
}

// put stores a row, or deletes it if row is nil, and returns the one it replaces.
func (set *rowSet) put(id codec.ID, row Row) Row {
	var old slot
	if row == nil {
		old, _ = set.rows.Delete(slot{id: id})
	} else {
		old, _ = set.rows.Set(slot{id, row})
	}
	for _, built := range set.indexes {
		oldKey, had := built.index.KeyOf(old.row)
		newKey, has := built.index.KeyOf(row)
		if had == has && oldKey == newKey {
			continue
		}
		if had {
			built.entries.Delete(indexEntry{hashKey(oldKey), id})
		}
		if has {
			built.entries.Set(indexEntry{hashKey(newKey), id})
		}
	}
	return old.row
}

// Row returns a row, or nil.
func (s *Snapshot) Row(key Key) Row {
	found, _ := s.sets[key.Table.Position].rows.Get(slot{id: key.ID})
	return found.row
}

// Count returns the number of rows in a table.
func (s *Snapshot) Count(t *Table) int { return s.sets[t.Position].rows.Len() }

// Weight estimates the bytes that a table's rows take in memory.
func (s *Snapshot) Weight(t *Table) int64 {
	set := s.sets[t.Position]
	weight := set.weight.Load()
	if weight == 0 {
		for _, row := range s.Rows(t) {
			weight += weightBeyond(row, nil)
		}
		set.weight.Store(weight)
	}
	return weight
}

// Shares reports whether two states of one history have the very same table, so that it need not be compared.
func (s *Snapshot) Shares(other *Snapshot, table string) bool {
	t := s.Schema.Table(table)
	return t != nil && s.Schema == other.Schema && s.sets[t.Position] == other.sets[t.Position]
}

// Modified is the date of the last transaction that changed a table; 0 if unknown.
func (s *Snapshot) Modified(t *Table) int64 { return s.sets[t.Position].modified }

// Rows iterates over a table in the order of its ids.
func (s *Snapshot) Rows(t *Table) iter.Seq2[codec.ID, Row] { return s.RowsFrom(t, codec.ID{}) }

// RowsFrom iterates over the rows whose id is not less than first.
func (s *Snapshot) RowsFrom(t *Table, first codec.ID) iter.Seq2[codec.ID, Row] {
	return func(yield func(codec.ID, Row) bool) {
		s.sets[t.Position].rows.Ascend(slot{id: first}, func(item slot) bool { return yield(item.id, item.row) })
	}
}

// Index finds rows by a key. It is built for a table when first used, and kept up from then on.
type Index struct {
	// Key returns a row's key, or false for a row that the index leaves out.
	Key func(Row) (string, bool)
}

// KeyOf is Key for a row that may be nil.
func (ix *Index) KeyOf(row Row) (string, bool) {
	if row == nil {
		return "", false
	}
	return ix.Key(row)
}

// indexEntry holds a hash, not the key, to stay small and free of pointers.
type indexEntry struct {
	hash uint64
	id   codec.ID
}

func (a indexEntry) compare(b indexEntry) int {
	if a.hash != b.hash {
		return cmp.Compare(a.hash, b.hash)
	}
	return a.id.Compare(b.id)
}

type builtIndex struct {
	index   *Index
	entries *btree.BTreeG[indexEntry]
}

var keySeed = maphash.MakeSeed()

func hashKey(key string) uint64 { return maphash.String(keySeed, key) }

func (set *rowSet) entries(ix *Index) *btree.BTreeG[indexEntry] {
	set.mu.Lock()
	defer set.mu.Unlock()
	for _, built := range set.indexes {
		if built.index == ix {
			return built.entries
		}
	}
	var halves [2][]indexEntry
	Parallel(len(halves), func(i int) { halves[i] = set.keyed(ix, set.rows.Len()*i/2, set.rows.Len()*(i+1)/2) })
	entries := btree.NewBTreeGOptions(func(a, b indexEntry) bool { return a.compare(b) < 0 }, treeOptions)
	loadSorted(entries, halves, indexEntry.compare)
	set.indexes = append(set.indexes, builtIndex{ix, entries})
	return entries
}

// keyed returns the entries for the rows between two positions.
func (set *rowSet) keyed(ix *Index, from, to int) []indexEntry {
	entries, left := make([]indexEntry, 0, to-from), to-from
	if first, _ := set.rows.GetAt(from); left > 0 {
		set.rows.Ascend(first, func(item slot) bool {
			if key, ok := ix.Key(item.row); ok {
				entries = append(entries, indexEntry{hashKey(key), item.id})
			}
			left--
			return left > 0
		})
	}
	return entries
}

// loadSorted fills a tree in order, which is its fast way. Each half is sorted on a core of its own.
func loadSorted[T any](tree *btree.BTreeG[T], halves [2][]T, compare func(a, b T) int) {
	Parallel(len(halves), func(i int) { slices.SortFunc(halves[i], compare) })
	for len(halves[0])+len(halves[1]) > 0 {
		next := &halves[0]
		if len(halves[0]) == 0 || len(halves[1]) > 0 && compare(halves[1][0], halves[0][0]) < 0 {
			next = &halves[1]
		}
		tree.Load((*next)[0])
		*next = (*next)[1:]
	}
}

// Prepare builds an index now. Called before a draft changes the table, the work outlives the
// draft.
func (s *Snapshot) Prepare(t *Table, ix *Index) { s.sets[t.Position].entries(ix) }

// findAll yields the rows of t that have the key, other than except.
func (s *Snapshot) findAll(t *Table, ix *Index, key string, except *Key, yield func(Key) bool) {
	hash := hashKey(key)
	s.sets[t.Position].entries(ix).Ascend(indexEntry{hash: hash}, func(entry indexEntry) bool {
		found := Key{t, entry.id}
		if entry.hash != hash {
			return false
		} else if except != nil && found == *except {
			return true
		}
		actual, _ := ix.Key(s.Row(found))
		return actual != key || yield(found)
	})
}

// Find returns a row of t that has the key. The row except, if not nil, is passed over.
func (s *Snapshot) Find(t *Table, ix *Index, key string, except *Key) (found Key, ok bool) {
	s.findAll(t, ix, key, except, func(first Key) bool {
		found, ok = first, true
		return false
	})
	return found, ok
}
