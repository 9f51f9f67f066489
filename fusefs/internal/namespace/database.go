// Package namespace says what is under each name of a mounted database: the live tree with its
// temporary files, the trees of the past and of open transactions, and .rowfs.
//
// It reaches the database and the editors only through the interfaces below, none of which can write.
// So no lookup, stat, read, listing or query can commit anything.
package namespace

import (
	"context"
	"io/fs"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
	"rowfs/store/changelog"
)

// Source is the reading side of a store.DB.
type Source interface {
	Current() *store.Snapshot
	At(h store.History, txn int) (*store.Snapshot, error)
	Visit(ctx context.Context, h store.History, first, last int, visit func(*store.Commit)) error
	Status() store.Status
	Owner() store.Owner
	Refusal() error
	CanEditSchema() bool
}

// Workspace is the reading side of a tree that changes.
type Workspace interface {
	Current() tree.Tree
	// IsNew reports whether a row has never been committed.
	IsNew(key store.Key) bool
	// Overlaid returns what is under a name in memory, and whether the database's own file is hidden.
	Overlaid(dir tree.Place, name string) (extra tree.Item, hidden bool)
	// Amend turns a directory's entries in the database into those that are listed.
	Amend(dir tree.Place, entries []vfs.Dirent) []vfs.Dirent
}

// Temp is a temporary file or symlink that a Workspace has.
type Temp interface {
	tree.Item
	Serial() uint64
	Stat() vfs.Attr
	Target() string
}

// Config says how a database is shown.
type Config struct {
	Source Source
	Live   Workspace
	Names  bool
	// ReadOnly means that the kernel refuses writes, and never reports an open.
	ReadOnly bool
	// Shared means that other users can reach the mount.
	Shared bool
	// Details returns the mount's own lines of status.
	Details func(Workspace) []store.Detail
	// Log answers rowfs log.
	Log func(changelog.Query) (changelog.Answer, error)
}

// Database is everything that is shown of one source.
type Database struct {
	cfg      Config
	live     *View
	refusals refusalLog
	log      txnLog
	// The latest listing that took a search, which the kernel asks for in many pieces.
	lastSearch atomic.Pointer[search]

	mu      sync.Mutex // guards the fields below
	txns    map[string]*View
	lastTxn int
}

// New returns the namespace of a database.
func New(cfg Config) *Database {
	db := &Database{cfg: cfg, txns: map[string]*View{}}
	db.live = &View{db: db, work: cfg.Live}
	return db
}

// Root returns the top of the live tree.
func (db *Database) Root() Object { return Object{db.live, tree.Place{}} }

// AddTxn shows a transaction's tree to whoever opened it, and returns its name.
func (db *Database) AddTxn(work Workspace, owner vfs.Caller) string {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.lastTxn++
	name := "t" + strconv.Itoa(db.lastTxn)
	db.txns[name] = &View{db: db, work: work, owner: &owner}
	return name
}

// RemoveTxn takes a transaction's directory away.
func (db *Database) RemoveTxn(name string) {
	db.mu.Lock()
	defer db.mu.Unlock()
	delete(db.txns, name)
}

// View says which state a tree shows: a workspace's current one, or one of the past.
type View struct {
	db    *Database
	work  Workspace
	owner *vfs.Caller // of a transaction

	history store.History
	txn     int
}

// Tree returns what the view shows now. A past one may have to be rebuilt.
func (v *View) Tree() (tree.Tree, error) {
	if v.work != nil {
		return v.work.Current(), nil
	}
	s, err := v.db.cfg.Source.At(v.history, v.txn)
	return tree.Of(s, v.db.cfg.Names), err
}

// Workspace returns the tree that the view follows; nil for the past.
func (v *View) Workspace() Workspace { return v.work }

// IsPast reports whether the view never changes.
func (v *View) IsPast() bool { return v.work == nil }

// IsLive reports whether the view shows the database as it is.
func (v *View) IsLive() bool { return v.work != nil && v.owner == nil }

// IsWritable reports whether files can be saved in the view.
func (v *View) IsWritable() bool { return v.work != nil && !v.db.cfg.ReadOnly }

// FileAttr returns what no file may exceed: the source's own owner and mode, or in a transaction
// access for whoever opened it. modified is in milliseconds since 1970, and 0 if unknown.
func (v *View) FileAttr(modified int64, settable bool) vfs.Attr {
	owner := v.db.cfg.Source.Owner()
	a := vfs.Attr{Mode: owner.Mode & 0o666, UID: owner.UID, GID: owner.GID, Modified: owner.Modified}
	if v.owner != nil {
		a.Mode, a.UID, a.GID = 0o600, v.owner.UID, v.owner.GID
	}
	if !settable || !v.IsWritable() {
		a.Mode &^= 0o222
	}
	if modified != 0 {
		a.Modified = time.UnixMilli(modified)
	}
	return a
}

func (v *View) dirAttr(modified int64, settable bool) vfs.Attr {
	a := v.FileAttr(modified, settable)
	a.Mode |= fs.ModeDir | a.Mode&0o444>>2
	return a
}

// Names reports whether rows are listed by name.
func (v *View) Names() bool { return v.db.cfg.Names }
