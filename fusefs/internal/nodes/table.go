// Package nodes keeps what the kernel knows of a mount: node ids, open files, and what is in the
// kernel's caches. It answers the requests that only read.
//
// A round trip costs more than any decoding, so the kernel caches all that it can. There are two ways
// of keeping that current.
//
// On a writable mount a field keeps its node, so locks and watches last. A change only makes the kernel
// forget attributes, which never waits for anything. A cached name that has gone answers ESTALE, upon
// which the kernel looks it up again by itself. Each open file has its own copy of the value.
//
// On a read-only mount the kernel reports no opens, so a node's content must never change. A new value
// is a new node, and the kernel is told to drop the name. That waits for the directory's lock, so it is
// done from another goroutine, and finished before the daemon ends.
//
// On both, the kernel may be handed a field's text before it asks; ahead.go says when that is safe.
package nodes

import (
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"rowfs/codec"
	"rowfs/codec/filename"
	"rowfs/fusefs/internal/namespace"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

// ID is the kernel's name for a file or a directory.
type ID uint64

// Root is the mount point.
const Root ID = 1

// Table is the nodes of one mount.
type Table struct {
	readOnly bool
	notices  notifier
	// The latest large field that was read without an open file, which the kernel does in many pieces.
	lastText atomic.Pointer[cachedText]

	// mu guards what follows and the fields of nodes. It is taken after an editor's lock, so it is
	// never held around a call into the namespace.
	mu         sync.Mutex
	nodes      map[ID]*node
	lastNode   ID
	rowDirs    map[codec.ID][]*node // of the live tree
	listed     map[*node]bool       // other live directories whose listing the kernel may have cached
	fieldNames map[*store.Table][]string
	changedAt  instant // the last change anywhere
	// noted is the serial of the last state whose changes have been marked. A reader can see a later one.
	noted      uint64
	movedInos  map[uint64]*node // renamed nodes, by the number that they have taken along
	handles    map[Handle]*openFile
	opens      map[ID][]*openFile
	lastHandle Handle
	walk       walk // only on a read-only mount
}

// node is a file or directory that the kernel knows.
type node struct {
	id       ID
	ino      uint64
	parent   *node
	name     string
	object   namespace.Object
	lookups  uint64
	children map[string]*node
	// nameLasts means that the kernel may use its name without asking.
	nameLasts bool

	frozen *frozenFile
	row    *rowState // of a row's directory
	fields *fieldSet // of the node that a row's fields share
}

// instant is a monotonic time. The zero value is never.
type instant time.Duration

var epoch = time.Now().Add(-time.Hour)

func now() instant { return instant(time.Since(epoch)) }

// restlessTime is how long after a change the next one is expected.
const restlessTime = 2 * time.Second

func (i instant) isRecent() bool { return i != 0 && time.Duration(now()-i) < restlessTime }

// New returns a table that has only the root.
func New(root namespace.Object, readOnly bool) *Table {
	return &Table{
		readOnly: readOnly, lastNode: Root, noted: root.Workspace().Current().Serial,
		nodes:   map[ID]*node{Root: {id: Root, ino: uint64(Root), object: root, lookups: 1}},
		rowDirs: map[codec.ID][]*node{}, listed: map[*node]bool{}, fieldNames: map[*store.Table][]string{},
		handles: map[Handle]*openFile{}, opens: map[ID][]*openFile{}, movedInos: map[uint64]*node{},
	}
}

// Size returns how many nodes and open files the table has, besides the root.
func (t *Table) Size() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.nodes) - 1 + len(t.rowDirs) + len(t.listed) + len(t.handles) + len(t.opens) + len(t.movedInos)
}

// uniqueIno is for a file that may be renamed, or whose path's number has gone to another name.
func uniqueIno(parent uint64, kind string, serial uint64) uint64 {
	return vfs.ChildIno(parent, "/"+kind+strconv.FormatUint(serial, 10))
}

// Ref is a node as one request sees it.
type Ref struct {
	namespace.Object
	ID   ID
	Ino  uint64
	Name string
	// Dir is what the node's parent stands for; nil for the root.
	Dir tree.Item

	node      *node
	nameLasts bool
	frozen    *frozenFile
	fields    *fieldSet // for a field without a node of its own
}

// Get returns a node, or ESTALE.
func (t *Table) Get(id ID) (Ref, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.ref(id)
}

func (t *Table) ref(id ID) (Ref, error) {
	if n := t.nodes[id]; n != nil && n.fields == nil {
		r := Ref{Object: n.object, ID: id, Ino: n.ino, Name: n.name, node: n, nameLasts: n.nameLasts, frozen: n.frozen}
		if n.parent != nil {
			r.Dir = n.parent.object.Item
		}
		return r, nil
	}
	shared, position := id.split()
	n := t.nodes[shared]
	if n == nil || n.fields == nil || position < 0 || position >= len(n.fields.names) {
		return Ref{}, syscall.ESTALE
	}
	row, _ := n.parent.object.Item.(tree.Place)
	file := tree.File{Dir: row, Field: n.fields.names[position]}
	name := filename.Field(file.Field)
	return Ref{
		Object: namespace.Object{View: n.object.View, Item: file}, ID: id, Ino: vfs.ChildIno(n.parent.ino, name), Name: name, Dir: row,
		node: n, nameLasts: true, fields: n.fields,
	}, nil
}

// Path returns a node's place under the mount point, or under its transaction. It is empty for those.
func (t *Table) Path(r Ref) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if r.node.parent == nil || r.node.parent.object.View != r.View {
		return ""
	}
	path := r.Name
	for n := r.node.parent; n.parent != nil && n.parent.object.View == r.View; n = n.parent {
		path = n.name + "/" + path
	}
	return path
}

// known returns the child that stands for an object, and counts a lookup of it; or nil.
func known(parent *node, name string, object namespace.Object) *node {
	n := parent.children[name]
	if n == nil || !n.object.Is(object) {
		return nil
	}
	n.lookups++
	return n
}

// adopt returns the child for an object, and counts a lookup of it.
func (t *Table) adopt(parent *node, name string, object namespace.Object) *node {
	if n := known(parent, name, object); n != nil {
		return n
	}
	n := t.newNode(parent, object)
	n.lookups = 1
	n.setName(parent, name)
	n.ino = vfs.ChildIno(parent.ino, name)
	if temp, ok := object.Item.(namespace.Temp); ok {
		n.ino = uniqueIno(parent.ino, "temp", temp.Serial())
	} else if t.inoWasTaken(parent, name) {
		n.ino = uniqueIno(parent.ino, "node", uint64(n.id))
	}
	if place, ok := object.Item.(tree.Place); ok && place.IsRow {
		n.row = &rowState{}
		if object.IsLive() {
			t.rowDirs[place.ID] = append(t.rowDirs[place.ID], n)
		}
	}
	return n
}

func (t *Table) newNode(parent *node, object namespace.Object) *node {
	t.lastNode++
	n := &node{id: t.lastNode, parent: parent, object: object}
	t.nodes[n.id] = n
	return n
}

func (n *node) setName(parent *node, name string) {
	if parent.children == nil {
		parent.children = map[string]*node{}
	}
	n.parent, n.name = parent, name
	parent.children[name] = n
}

// dropName makes the next lookup give another node.
func (n *node) dropName() {
	if n.parent.children[n.name] == n {
		delete(n.parent.children, n.name)
	}
}

// Forget balances lookups.
func (t *Table) Forget(id ID, lookups uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	shared, _ := id.split()
	n := t.nodes[shared]
	if n == nil || n.id == Root {
		return
	}
	n.lookups -= min(lookups, n.lookups)
	if n.lookups == 0 {
		t.remove(n)
	}
}

func (t *Table) remove(n *node) {
	delete(t.nodes, n.id)
	delete(t.listed, n)
	n.dropName()
	t.returnIno(n)
	if n.fields != nil {
		t.removeFieldSet(n)
	}
	if place, _ := n.object.Item.(tree.Place); n.row != nil && n.object.IsLive() {
		t.rowDirs[place.ID] = without(t.rowDirs[place.ID], n)
		if len(t.rowDirs[place.ID]) == 0 {
			delete(t.rowDirs, place.ID)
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
