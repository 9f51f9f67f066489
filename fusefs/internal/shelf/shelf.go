// Package shelf serves a bundle: many databases under one read-only mount, of which only some are in memory.
//
// Nothing in a bundle ever changes. So a node is no more than a name under its parent, and is looked up
// anew in its database for each request. That lets a database go at any moment, with all that was
// derived from it, while the kernel keeps its caches and programs keep their working directories.
package shelf

import (
	"log/slog"
	"path"
	"sync"
	"syscall"

	"rowfs/fusefs/internal/control"
	"rowfs/fusefs/internal/namespace"
	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

// Options say how a bundle is shown.
type Options struct {
	Names bool
	// Shared means that other users can reach the mount.
	Shared bool
	// Budget is the memory, in bytes, beyond which idle databases are let go.
	Budget int64
	Heap   Heap
	Daemon control.Daemon
	Log    *slog.Logger
}

// FS is one bundle's tree.
type FS struct {
	readOnly
	bundle  *store.Bundle
	opts    Options
	library *library

	mu         sync.Mutex // guards what follows, and the nodes' lookups; never held around a database
	nodes      map[nodes.ID]*node
	handles    map[nodes.Handle]*openFile
	lastHandle nodes.Handle
}

// node is a file or directory that the kernel knows. Only lookups ever changes.
type node struct {
	id      nodes.ID
	parent  *node
	name    string
	lookups uint64
	// own is set for what the bundle itself has, down to the top directory of each database.
	own *ownItem
	// volume is set for a database's top directory and all that is in it.
	volume *volume
}

// New returns the tree of a bundle.
func New(bundle *store.Bundle, opts Options) *FS {
	root := &node{id: nodes.Root, own: &ownItem{entry: bundle.Top}}
	return &FS{
		bundle: bundle, opts: opts, library: newLibrary(bundle.Members, opts),
		nodes: map[nodes.ID]*node{nodes.Root: root}, handles: map[nodes.Handle]*openFile{},
	}
}

func (f *FS) node(id nodes.ID) (*node, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if n := f.nodes[id]; n != nil {
		return n, nil
	}
	return nil, syscall.ESTALE
}

// adopt counts a lookup of a node, which takes the place of an equal one. An id follows from the path, so
// that no directory needs a list of its children.
func (f *FS) adopt(n *node) nodes.ID {
	f.mu.Lock()
	defer f.mu.Unlock()
	for f.nodes[n.id] != nil && !f.nodes[n.id].is(n) {
		n.id++
	}
	if f.nodes[n.id] == nil {
		f.nodes[n.id] = n
	}
	f.nodes[n.id].lookups++
	return n.id
}

func (n *node) is(other *node) bool {
	return n.parent != nil && n.parent.id == other.parent.id && n.name == other.name && (n.own == nil || *n.own == *other.own)
}

func (n *node) child(name string) *node {
	return &node{id: nodes.ID(vfs.ChildIno(uint64(n.id), name)), parent: n, name: name, volume: n.volume}
}

// isQuery reports whether a node is part of a question by the rowfs command, whose answer is read only once.
func (n *node) isQuery() bool {
	return n.own == nil && (n.name == control.QueryDir || n.parent.isQuery())
}

// isErrors reports whether a node is a database's .rowfs/errors, the one file there that changes.
func (n *node) isErrors() bool {
	return n.own == nil && n.name == namespace.ErrorsFile && n.parent.name == control.MetaDir
}

func (n *node) pathInDatabase() string {
	if n.own != nil {
		return ""
	}
	return path.Join(n.parent.pathInDatabase(), n.name)
}

// Forget balances lookups.
func (f *FS) Forget(id nodes.ID, lookups uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n := f.nodes[id]
	if n == nil || id == nodes.Root {
		return
	}
	n.lookups -= min(lookups, n.lookups)
	if n.lookups == 0 {
		delete(f.nodes, id)
	}
}
