package store

import (
	"context"
	"fmt"
	"slices"
	"sync"
)

// History can rebuild past states. Transactions are numbered from First, which is the state that
// the source starts with, to the current snapshot's Txn.
type History interface {
	First() int
	// Date returns a transaction's time in milliseconds since 1970; 0 if it has none.
	Date(txn int) int64
	// Replay goes from a snapshot of this history, or with nil from the start, to the state after
	// transaction last. visit, if not nil, sees each transaction on the way.
	Replay(ctx context.Context, from *Snapshot, last int, visit func(*Commit)) (*Snapshot, error)
}

// Commit is a past transaction. It is valid during the visit only.
type Commit struct {
	Txn     int
	Date    int64
	Comment string
	// Note says what was special: "schema", or why the record was skipped.
	Note    string
	Changes []Change
	// Schema is set if the transaction edited the schema, and so changed no row.
	Schema *SchemaChange
	// After holds the state after the transaction.
	After *Draft
}

// pastStates bounds the memory that browsing history takes. Two serve a diff.
const pastStates = 3

type pastCache struct {
	mu     sync.Mutex  // guards recent; never held during a replay
	recent []*Snapshot // the latest use last
	// building lets one replay run at a time, so that memory stays bounded.
	building sync.Mutex
}

// nearest returns the latest known state of h that is not after txn, or nil.
func (p *pastCache) nearest(h History, txn int) *Snapshot {
	p.mu.Lock()
	defer p.mu.Unlock()
	var best *Snapshot
	for _, s := range p.recent {
		if s.History == h && s.Txn <= txn && (best == nil || s.Txn > best.Txn) {
			best = s
		}
	}
	return best
}

func (p *pastCache) keep(s *Snapshot) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recent = append(slices.DeleteFunc(p.recent, func(old *Snapshot) bool {
		return old == s || old.History != s.History
	}), s)
	p.recent = slices.Delete(p.recent, 0, max(len(p.recent)-pastStates, 0))
}

// At returns the state after a transaction of h.
func (db *DB) At(h History, txn int) (*Snapshot, error) {
	current := db.Current()
	switch {
	case current.History != h:
		return nil, Violate(Missing, "history", "the source was replaced, and its history with it")
	case txn < h.First() || txn > current.Txn:
		return nil, Violate(Missing, "history", "there is no transaction %d; they run from %d to %d", txn, h.First(), current.Txn)
	}
	s := db.past.nearest(h, txn)
	if (s == nil || s.Txn != txn) && txn == current.Txn {
		s = current
	}
	if s == nil || s.Txn != txn {
		db.past.building.Lock()
		defer db.past.building.Unlock()
		var err error
		if s, err = h.Replay(context.Background(), db.past.nearest(h, txn), txn, nil); err != nil {
			return nil, err
		}
	}
	db.past.keep(s)
	return s, nil
}

// Visit shows the transactions of h from first to last.
func (db *DB) Visit(ctx context.Context, h History, first, last int, visit func(*Commit)) error {
	var from *Snapshot
	if first > h.First() {
		var err error
		if from, err = db.At(h, first-1); err != nil {
			return err
		}
	}
	s, err := h.Replay(ctx, from, last, visit)
	if err == nil {
		db.past.keep(s)
	}
	return err
}

// TxnAt returns the last transaction made at or before a time.
func (s *Snapshot) TxnAt(millis int64) int {
	txn, first := s.Txn, s.History.First()
	for n := s.Txn; n > first; n-- {
		date := s.History.Date(n)
		if date > millis {
			txn = n - 1
		} else if date != 0 {
			break
		}
	}
	return txn
}

// Revert commits the inverse of a transaction.
func (db *DB) Revert(txn int, comment string) ([]Change, error) {
	current := db.Current()
	if first := current.History.First(); txn <= first || txn > current.Txn {
		return nil, fmt.Errorf("transaction %d cannot be reverted: the history starts from %d and ends with %d", txn, first, current.Txn)
	}
	var inverse []Change
	var schema *SchemaChange
	err := db.Visit(context.Background(), current.History, txn, txn, func(c *Commit) { inverse, schema = inverseOf(c.Changes), c.Schema })
	if err != nil {
		return nil, err
	}
	if schema != nil {
		return nil, db.UpdateSchema(comment, SchemaChange{Before: schema.After, After: schema.Before})
	}
	return db.Update(comment, func(d *Draft) error { return d.merge(inverse, byItem) })
}
