// Package fusefs is the namespace and the save logic, as plain Go. It knows no database format,
// and no FUSE types: package kernel adapts it.
//
// Every tree is a view of a snapshot. What the kernel may cache is frozen: a node whose content
// never changes, and which gives way to another node when the value does. What can be written is
// live: uncached, with a buffer for each open file. docs/architecture.md has the reasons.
package fusefs

import (
	"hash/maphash"
	"io/fs"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"rowfs/codec"
	"rowfs/store"
)

// NodeID is the kernel's name for a file or a directory.
type NodeID uint64

// Root is the mount point.
const Root NodeID = 1

// A field has no node of its own, since there can be millions. Its id is that of a version of its
// row, with its position plus one above fieldShift.
const fieldShift = 40

// Caller is the process behind a request.
type Caller struct{ UID, GID, PID uint32 }

// Attr is what stat shows.
type Attr struct {
	Ino      uint64
	Mode     fs.FileMode
	Size     int64
	UID, GID uint32
	Modified time.Time
	// Lasting means that the kernel may keep it until it is told otherwise.
	Lasting bool
}

// Entry is the answer to a lookup, which Forget must balance.
type Entry struct {
	Node NodeID
	Attr Attr
	// Lasting means that the kernel may keep the name until it is told otherwise.
	Lasting bool
}

// Options say how a database is shown.
type Options struct {
	Names bool
	// ReadOnly means that the kernel refuses writes, and never reports an open.
	ReadOnly bool
	// Shared means that other users can reach the mount.
	Shared bool
	Daemon Daemon
	Log    *slog.Logger
}

// FS is one mount's tree.
type FS struct {
	db       *store.DB
	opts     Options
	live     *workspace
	notices  notifier
	refusals refusalLog
	logText  logCache
	memory   atomic.Int64 // held by editors' files, open files and transactions
	// The latest large field and long listing, which the kernel asks for in many pieces.
	lastText    atomic.Pointer[cachedText]
	lastListing atomic.Pointer[cachedListing]

	// mu guards what follows, the mutable fields of nodes, and the overlays of workspaces. It is
	// taken last: after a writer's lock and the database's, and never around a call to either.
	mu        sync.Mutex
	nodes     map[NodeID]*node
	lastNode  NodeID
	rowDirs   map[codec.ID][]*node // of the live tree, whose fields the kernel may have cached
	listed    map[*node]bool       // other live directories whose listing the kernel may have cached
	handles   map[Handle]openFile
	lastFile  Handle
	writers   map[uint64]*writerSet // by inode number
	unsettled map[*writer]time.Time // bare truncations that wait for their release
	txns      map[string]*workspace
	lastTxn   int
}

// node is a file or directory that the kernel knows.
type node struct {
	id     NodeID
	ino    uint64
	parent *node
	name   string
	view   *view
	object object

	lookups  uint64
	children map[string]*node
	version  *node // of a row directory: the row as its fields were last looked up
	hot      bool  // of a row directory: something in it was opened for writing
}

// object is what a node stands for. Objects are comparable: equal ones share a node.
type object interface {
	attr(c *call) (Attr, error)
}

// New returns the tree of a database.
func New(db *store.DB, opts Options) *FS {
	if opts.Log == nil {
		opts.Log = slog.New(slog.DiscardHandler)
	}
	f := &FS{
		db: db, opts: opts, live: newWorkspace(db), lastNode: Root,
		rowDirs: map[codec.ID][]*node{}, listed: map[*node]bool{}, handles: map[Handle]openFile{},
		writers: map[uint64]*writerSet{}, unsettled: map[*writer]time.Time{}, txns: map[string]*workspace{},
	}
	f.nodes = map[NodeID]*node{Root: {id: Root, ino: uint64(Root), view: &view{work: f.live}, object: rootDir{}, lookups: 1}}
	db.Watch(f.published)
	return f
}

// Close commits what was accepted and is still held in memory.
func (f *FS) Close() {
	_ = f.settle(f.live) // a refusal is in the log
	f.mu.Lock()
	defer f.mu.Unlock()
	for at, o := range f.live.overlays {
		for name, file := range o.scratch {
			if file.size() > 0 {
				f.opts.Log.Warn("an editor's file was never part of the database, and is gone", "table", at.table, "name", name)
			}
		}
	}
}

var inoSeed = maphash.MakeSeed()

// childIno depends on the path alone, so a file keeps its number when its node is replaced.
func childIno(parent uint64, name string) uint64 {
	const mixer = 0x9e3779b97f4a7c15
	return (maphash.String(inoSeed, name)^parent*mixer)>>1 | 2
}

// call is one request on one node.
type call struct {
	*FS
	Caller
	node  *node
	field int // in the row version that node is; -1 for a node of its own

	state *store.Snapshot
	locks []NodeID // the directories that the kernel has locked for it
}

func (f *FS) call(id NodeID, who Caller) (*call, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n := f.nodes[id&(1<<fieldShift-1)]
	if n == nil {
		return nil, syscall.ESTALE
	}
	return &call{FS: f, Caller: who, node: n, field: int(id>>fieldShift) - 1}, nil
}

// on returns the same request on another node.
func (c *call) on(n *node) *call {
	next := &call{FS: c.FS, Caller: c.Caller, node: n, field: -1}
	if n.view == c.node.view {
		next.state = c.state
	}
	return next
}

// snapshot returns the state that the whole request works on.
func (c *call) snapshot() (s *store.Snapshot, err error) {
	if c.state == nil {
		c.state, err = c.node.view.snapshot(c.db)
	}
	return c.state, err
}

// path is the node's place under the mount point, or under its transaction.
func (n *node) path(name string) string {
	for ; n.parent != nil && n.parent.view == n.view; n = n.parent {
		name = n.name + "/" + name
	}
	return name
}

// adopt returns the child node for an object, and counts a lookup of it.
func (f *FS) adopt(parent *node, name string, found child) *node {
	f.mu.Lock()
	defer f.mu.Unlock()
	n := parent.children[name]
	if n == nil || n.object != found.object || found.view != nil && *n.view != *found.view {
		if n = f.newNode(parent, name, found.object); found.view != nil {
			n.view = found.view
		}
		if parent.children == nil {
			parent.children = map[string]*node{}
		}
		parent.children[name] = n
		if row, ok := n.object.(rowDir); ok && row.cached && n.view.work == f.live {
			f.rowDirs[row.id] = append(f.rowDirs[row.id], n)
		}
	}
	n.lookups++
	return n
}

func (f *FS) newNode(parent *node, name string, o object) *node {
	f.lastNode++
	n := &node{id: f.lastNode, ino: childIno(parent.ino, name), parent: parent, name: name, view: parent.view, object: o}
	f.nodes[n.id] = n
	return n
}

// Forget balances lookups.
func (f *FS) Forget(id NodeID, lookups uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n := f.nodes[id&(1<<fieldShift-1)]
	if n == nil || n.id == Root {
		return
	}
	if n.lookups -= min(lookups, n.lookups); n.lookups > 0 {
		return
	}
	delete(f.nodes, n.id)
	delete(f.listed, n)
	if n.parent.children[n.name] == n {
		delete(n.parent.children, n.name)
	}
	if n.parent.version == n {
		n.parent.version = nil
	}
	if row, ok := n.object.(rowDir); ok {
		if f.rowDirs[row.id] = without(f.rowDirs[row.id], n); len(f.rowDirs[row.id]) == 0 {
			delete(f.rowDirs, row.id)
		}
	}
}

// without returns a new slice, since readers may hold the old one.
func without[T comparable](items []T, gone T) (left []T) {
	for _, item := range items {
		if item != gone {
			left = append(left, item)
		}
	}
	return left
}
