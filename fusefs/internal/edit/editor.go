package edit

import (
	"sync"
	"time"

	"rowfs/fusefs/internal/procfs"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

// Clock is the passing of time.
type Clock interface {
	Now() time.Time
	// AfterFunc runs f on another goroutine. stop prevents that, unless f has begun.
	AfterFunc(d time.Duration, f func()) (stop func())
}

// WallClock is real time.
type WallClock struct{}

// Now implements Clock.
func (WallClock) Now() time.Time { return time.Now() }

// AfterFunc implements Clock.
func (WallClock) AfterFunc(d time.Duration, f func()) func() {
	timer := time.AfterFunc(d, f)
	return func() { timer.Stop() }
}

// Probe tells whether a file is still open, as far as it can.
type Probe interface {
	Glance(file procfs.File, closer uint32) procfs.Verdict
	Search(file procfs.File) procfs.Verdict
}

// Config says what an Editor works on.
type Config struct {
	// Tree is the live database or a *store.Txn.
	Tree store.Tree
	// Schema takes the saves of tree.SchemaFile; nil if there can be none.
	Schema SchemaTarget
	Names  bool
	// Careful refuses saves that empty a file or delete rows.
	Careful bool
	Clock   Clock
	Probe   Probe
	Memory  *Budget
	Former  *Former
	// Access returns the owner and mode that no temporary file may exceed.
	Access func() vfs.Attr
	// Refused learns why a call failed, since an errno cannot say it.
	Refused func(Refusal)
	// Stale learns of a directory whose files have changed without a commit, or are about to.
	Stale func(tree.Place)
}

// Site is the name that a call is about, and who makes the call.
type Site struct {
	Dir  tree.Place
	Name string
	// Path is how the caller spelled it, from the top of the tree.
	Path string
	Who  vfs.Caller
}

// Editor takes the writes to one tree: the live one, or a transaction's.
type Editor struct {
	cfg     Config
	aliases aliases
	glances glances
	closing closings

	// turn lets one change run at a time, and is taken first. mu guards the fields below and the state
	// of every Writer and Temp. A change holds both, but lets go of mu while it waits for the
	// database, so that readers, who take only mu, never wait for a disk or a server.
	turn sync.Mutex
	mu   sync.Mutex

	overlays map[tree.Place]*overlay
	writers  map[tree.File][]*Writer
	// lastCall is when each process that has a removal held last changed anything.
	lastCall map[uint32]time.Time
	// unseen has, in a transaction, the files whose last save was refused where a shell cannot see it.
	unseen  map[tree.File]Refusal
	charged int // a transaction's share of Memory
	ended   bool
}

// New returns an editor with nothing open.
func New(cfg Config) *Editor {
	return &Editor{
		cfg: cfg, overlays: map[tree.Place]*overlay{}, writers: map[tree.File][]*Writer{},
		lastCall: map[uint32]time.Time{}, unseen: map[tree.File]Refusal{},
	}
}

func (e *Editor) lock() {
	e.turn.Lock()
	e.mu.Lock()
}

// lockFor is lock for a change that a process asks for.
func (e *Editor) lockFor(who vfs.Caller) {
	e.lock()
	if _, holds := e.lastCall[who.PID]; holds {
		e.lastCall[who.PID] = e.cfg.Clock.Now()
	}
}

func (e *Editor) unlock() {
	e.mu.Unlock()
	e.turn.Unlock()
}

// slowly runs f without keeping readers out. f may read the editor's state, but not change it.
func (e *Editor) slowly(f func()) {
	e.mu.Unlock()
	defer e.mu.Lock()
	f()
}

func (e *Editor) inTransaction() bool {
	_, is := e.cfg.Tree.(*store.Txn)
	return is
}

func (e *Editor) treeOf(s *store.Snapshot) tree.Tree {
	return tree.Tree{Snapshot: s, Names: e.cfg.Names, Finder: e.aliases.find}
}

// Current returns the tree as it is committed now.
func (e *Editor) Current() tree.Tree { return e.treeOf(e.cfg.Tree.Current()) }

// IsNew reports whether the editor's transaction has inserted a row.
func (e *Editor) IsNew(key store.Key) bool {
	txn, ok := e.cfg.Tree.(*store.Txn)
	return ok && txn.IsNew(key)
}
