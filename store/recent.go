package store

import (
	"cmp"
	"context"
	"slices"
	"sync"
)

// Recent is a History in memory, for sources that cannot be read again.
type Recent struct {
	limit int

	mu      sync.Mutex // guards the fields below
	base    *Snapshot
	note    string
	commits []Commit // base.Txn+1 onwards

	// All in bytes. budget is 0 for no limit.
	budget, weight, databaseWeight int64
	growsWithDatabase              bool
}

// Weigher is a Row that can estimate its memory.
type Weigher interface {
	// WeightBeyond returns the bytes that the row does not share with other: a version of it, or nil.
	WeightBeyond(other Row) int64
}

func weightBeyond(row, other Row) int64 {
	if w, ok := row.(Weigher); ok && row != other {
		return w.WeightBeyond(other)
	}
	return 0
}

// weight is what keeping a commit costs: its list of changes, and the versions that it replaced.
func (c *Commit) weight() int64 {
	const commitSize, changeSize = 128, 64
	weight := int64(commitSize + len(c.Comment) + changeSize*len(c.Changes))
	for _, change := range c.Changes {
		weight += weightBeyond(change.Old, change.New)
	}
	return weight
}

// NewRecent keeps the last limit transactions, or all if limit is 0. note describes the first state.
func NewRecent(limit int, note string) *Recent { return &Recent{limit: limit, note: note} }

// DefaultHistorySize is the least that LimitSize allows by default.
const DefaultHistorySize = 64 << 20

// LimitSize also bounds the memory of the transactions kept, though the last one always is. 0 stands for
// the larger of DefaultHistorySize and the database's own size. It must come before Begin.
func (r *Recent) LimitSize(bytes int64) {
	r.budget, r.growsWithDatabase = cmp.Or(bytes, DefaultHistorySize), bytes == 0
}

// Size returns the memory that the transactions kept take, and its limit.
func (r *Recent) Size() (bytes, limit int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.weight, r.allowance()
}

func (r *Recent) allowance() int64 {
	if r.growsWithDatabase {
		return max(r.budget, r.databaseWeight)
	}
	return r.budget
}

// Begin sets the first state.
func (r *Recent) Begin(base *Snapshot) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.base = base
	if r.growsWithDatabase {
		r.databaseWeight = weightOf(base)
	}
}

func weightOf(s *Snapshot) (weight int64) {
	for _, t := range s.Schema.Tables {
		weight += s.Weight(t)
	}
	return weight
}

// Record ends a draft's transaction as the next of this history, and returns the new state.
func (r *Recent) Record(d *Draft, comment string) (*Snapshot, []Change) {
	changes := d.Changes()
	r.mu.Lock()
	defer r.mu.Unlock()
	// Rows that were only touched can carry a backend's bookkeeping, so they are kept too.
	commit := Commit{Txn: d.Txn + 1, Date: d.Date, Comment: comment, Changes: slices.Clone(d.Touched())}
	r.commits, r.weight = append(r.commits, commit), r.weight+commit.weight()
	for _, c := range commit.Changes {
		r.databaseWeight += weightBeyond(c.New, c.Old) - weightBeyond(c.Old, c.New)
	}
	r.trim()
	d.Advance(d.Txn + 1)
	return d.Freeze(), changes
}

// trim folds the oldest transactions into the first state.
func (r *Recent) trim() {
	isTooMuch := func(count int) bool {
		return r.limit > 0 && count > r.limit || r.budget > 0 && r.weight > r.allowance() && count > 1
	}
	n := 0
	for ; isTooMuch(len(r.commits) - n); n++ {
		r.weight -= r.commits[n].weight()
	}
	if n > 0 {
		r.base, r.note = redo(r.base, r.commits[:n], nil), "the oldest state kept"
		clear(r.commits[:n])
		r.commits = r.commits[n:]
	}
}

// First implements History.
func (r *Recent) First() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.base.Txn
}

// Date implements History.
func (r *Recent) Date(txn int) int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	if i := txn - r.base.Txn - 1; i >= 0 && i < len(r.commits) {
		return r.commits[i].Date
	}
	return 0
}

// Replay implements History.
func (r *Recent) Replay(_ context.Context, from *Snapshot, last int, visit func(*Commit)) (*Snapshot, error) {
	r.mu.Lock()
	base, note, commits := r.base, r.note, slices.Clone(r.commits)
	r.mu.Unlock()
	if last < base.Txn {
		return nil, Violate(Missing, "history", "transaction %d is no longer kept", last)
	}
	if from == nil || from.Txn < base.Txn {
		if from = base; visit != nil {
			visit(&Commit{Txn: base.Txn, Note: note, After: base.Draft(0)})
		}
	}
	return redo(from, commits[from.Txn-base.Txn:last-base.Txn], visit), nil
}

func redo(from *Snapshot, commits []Commit, visit func(*Commit)) *Snapshot {
	d := from.Draft(0)
	for _, c := range commits {
		d.Date = c.Date
		for _, change := range c.Changes {
			d.Put(change.Key, change.New)
		}
		if visit != nil {
			c.Changes, c.After = d.Changes(), d
			visit(&c)
		}
		d.Advance(c.Txn)
	}
	return d.Freeze()
}
