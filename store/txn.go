package store

import (
	"sync"
	"sync/atomic"
	"time"
)

// Txn is a private copy of the database whose edits are settled and committed together.
type Txn struct {
	db      *DB
	origin  *Snapshot
	current atomic.Pointer[Snapshot]

	mu      sync.Mutex // orders updates, and guards the fields below
	touched []Key
	seen    map[Key]bool
	ended   bool
}

// Begin opens a transaction on the current state. One that is dropped needs no clean-up.
func (db *DB) Begin() *Txn {
	t := &Txn{db: db, origin: db.Current(), seen: map[Key]bool{}}
	t.current.Store(t.origin)
	return t
}

// Current implements Tree.
func (t *Txn) Current() *Snapshot { return t.current.Load() }

// IsNew reports whether the transaction has inserted a row.
func (t *Txn) IsNew(key Key) bool { return t.origin.Row(key) == nil }

// Try implements Tree.
func (t *Txn) Try(edit func(*Draft) error) (*Draft, error) {
	d := t.Current().Draft(time.Now().UnixMilli())
	d.origin = t.origin
	return d, edit(d)
}

// Update implements Tree. Only the commit has a comment.
func (t *Txn) Update(_ string, edit func(*Draft) error) ([]Change, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended {
		return nil, Violate(ReadOnly, "read-only", "the transaction has ended")
	}
	d, err := t.Try(edit)
	if err != nil {
		return nil, err
	}
	changes := d.Changes()
	for _, c := range changes {
		if !t.seen[c.Key] {
			t.seen[c.Key], t.touched = true, append(t.touched, c.Key)
		}
	}
	d.Advance(d.Txn)
	t.current.Store(d.Freeze())
	return changes, nil
}

// Changes returns what the transaction has done so far, without consequences.
func (t *Txn) Changes() []Change {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.changes()
}

func (t *Txn) changes() []Change {
	var changes []Change
	for _, key := range t.touched {
		if c := (Change{key, t.origin.Row(key), t.Current().Row(key)}); !sameRow(c.Old, c.New) {
			changes = append(changes, c)
		}
	}
	return changes
}

// Preview returns what a commit would do now, or why it would fail.
func (t *Txn) Preview() (*Draft, error) {
	changes := t.Changes()
	return t.db.Try(func(d *Draft) error { return d.merge(changes, byField) })
}

// Commit writes the transaction as one record. After a failure it is still open.
func (t *Txn) Commit(comment string) ([]Change, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	changes, err := t.db.Update(comment, func(d *Draft) error { return d.merge(t.changes(), byField) })
	t.ended = t.ended || err == nil
	return changes, err
}

// End refuses further edits.
func (t *Txn) End() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.ended = true
}
