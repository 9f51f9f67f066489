package store

import (
	"context"
	"io/fs"
	"sync"
	"sync/atomic"
	"time"
)

// Backend keeps a database somewhere.
type Backend interface {
	// Start begins to follow the source, and takes what writing needs. It is separate from
	// opening so that a mount that fails leaves nothing behind.
	Start()
	// Refusal returns why nothing can be written now, or nil.
	Refusal() error
	// Commit makes a settled draft durable and publishes it. The DB is locked.
	Commit(d *Draft, changes []Change, comment string) error
	Status() Status
	// Close finishes what the source needs and lets go of it.
	Close(ctx context.Context, progress Progress) error
}

// Progress is told how far long work has come.
type Progress func(stage string, done, total int64)

// Report calls p unless it is nil.
func (p Progress) Report(stage string, done, total int64) {
	if p != nil {
		p(stage, done, total)
	}
}

// Status is what a backend has to say about its source.
type Status struct {
	Source   string
	Format   string
	Details  []Detail
	Problems []Problem
	// Notes are worth knowing, but nothing is wrong.
	Notes []Problem
}

// Detail is one line of Status that only some sources have.
type Detail struct {
	Key   string `json:"key"`
	Value string `json:"value"`
}

// Owner is who may use a database: the backing file's owner, mode and time.
type Owner struct {
	UID, GID uint32
	Mode     fs.FileMode
	Modified time.Time
}

// Tree is a state that can be read and changed: the live database or an open transaction.
type Tree interface {
	Current() *Snapshot
	// Update runs edit on a draft and makes the result current. It returns what changed.
	Update(comment string, edit func(*Draft) error) ([]Change, error)
	// Try is Update without the effect. The draft shows what would have happened.
	Try(edit func(*Draft) error) (*Draft, error)
}

// Watcher learns of each new current snapshot. changes is nil if anything may have changed.
// It must not block.
type Watcher func(before, after *Snapshot, changes []Change)

// DB is the live database.
type DB struct {
	Backend

	// writing orders commits. A backend that also changes the state by itself, by following a
	// file, does that under Exclusively.
	writing sync.Mutex
	closed  bool
	current atomic.Pointer[Snapshot]
	owner   atomic.Pointer[Owner]
	watcher atomic.Pointer[Watcher]
	past    pastCache
}

// Current returns the latest snapshot.
func (db *DB) Current() *Snapshot { return db.current.Load() }

// Owner says who may use the database.
func (db *DB) Owner() Owner { return *db.owner.Load() }

// SetOwner is for backends, like Publish. The time of the first call stays, so that old values keep
// their dates while the file grows.
func (db *DB) SetOwner(owner Owner) {
	old := db.owner.Load()
	if old != nil {
		owner.Modified = old.Modified
	}
	if db.owner.Store(&owner); old != nil && *old != owner {
		db.Publish(db.Current(), nil)
	}
}

// Watch sets the one Watcher.
func (db *DB) Watch(w Watcher) { db.watcher.Store(&w) }

// Publish makes a snapshot current. Only backends call it, one call at a time.
func (db *DB) Publish(s *Snapshot, changes []Change) {
	before := db.current.Swap(s)
	if w := db.watcher.Load(); w != nil {
		(*w)(before, s, changes)
	}
}

// Exclusively runs f while no commit is under way.
func (db *DB) Exclusively(f func()) {
	db.writing.Lock()
	defer db.writing.Unlock()
	f()
}

// Try implements Tree.
func (db *DB) Try(edit func(*Draft) error) (*Draft, error) {
	if err := db.Refusal(); err != nil {
		return nil, err
	}
	d := db.Current().Draft(time.Now().UnixMilli())
	if err := edit(d); err != nil {
		return nil, err
	}
	d.asked = d.Changes()
	return d, d.Schema.Rules.Settle(d)
}

var errClosed = Unwritable("the database is being unmounted")

// Update implements Tree. A draft that changes nothing is not written.
func (db *DB) Update(comment string, edit func(*Draft) error) ([]Change, error) {
	db.writing.Lock()
	defer db.writing.Unlock()
	if db.closed {
		return nil, errClosed
	}
	d, err := db.Try(edit)
	if err != nil {
		return nil, err
	}
	changes := d.Changes()
	if len(changes) == 0 {
		return nil, nil
	}
	if err := db.Commit(d, changes, comment); err != nil {
		return nil, err
	}
	return changes, nil
}

// Close waits for a commit under way, refuses later ones and closes the backend.
func (db *DB) Close(ctx context.Context, progress Progress) error {
	db.Exclusively(func() { db.closed = true })
	return db.Backend.Close(ctx, progress)
}
