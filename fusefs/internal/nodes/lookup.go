package nodes

import (
	"time"

	"rowfs/fusefs/internal/namespace"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
)

// Entry is the answer to a lookup, which Forget must balance.
type Entry struct {
	Node ID
	Attr vfs.Attr
	// Lasting means that the kernel may keep the name until it is told otherwise.
	Lasting bool
}

// Lookup finds a name in a directory.
func (t *Table) Lookup(dir Ref, name string, who vfs.Caller) (Entry, error) {
	found, err := dir.Lookup(name, who)
	if err != nil {
		return Entry{}, err
	}
	if found.Render != nil {
		return t.enterFrozen(dir, name, found)
	}
	return t.enter(dir, name, found)
}

// Enter makes known to the kernel what a call has just made.
func (t *Table) Enter(dir Ref, name string, item tree.Item) (Entry, error) {
	found := namespace.Found{Object: namespace.Object{View: dir.View, Item: item}}
	return t.enter(dir, name, found)
}

func (t *Table) enter(dir Ref, name string, found namespace.Found) (Entry, error) {
	r := t.count(dir, name, found)
	stat, err := t.stat(r)
	if err != nil {
		t.Forget(r.ID, 1)
		return Entry{}, err
	}
	return Entry{Node: r.ID, Attr: stat.Attr, Lasting: t.mayKeepName(r, name, found, stat)}, nil
}

// count returns the node for what was found, and counts a lookup of it.
func (t *Table) count(dir Ref, name string, found namespace.Found) Ref {
	t.mu.Lock()
	defer t.mu.Unlock()
	var id ID
	if file, _ := found.Item.(tree.File); t.sharesNode(dir.node, name, found) {
		delete(dir.node.children, name)
		id = t.adoptField(dir.node, file, found.Tree)
	} else {
		id = t.adopt(dir.node, name, found.Object).id
	}
	r, _ := t.ref(id) // it has just been counted
	return r
}

// mayKeepName reports whether the kernel may cache a name, and notes that it has.
func (t *Table) mayKeepName(r Ref, name string, found namespace.Found, stat status) bool {
	isField := r.fields != nil && name == r.Name
	switch {
	case r.IsPast():
		return isField || stat.Mode.IsDir()
	case !r.IsLive() || found.Tree.Snapshot == nil:
		return false
	case isField && t.readOnly:
		return !stat.printsNames && t.mayKeepVersion(r, found)
	case isField:
		return true
	}
	// Only an id is sure to mean the same row until that is deleted.
	place, ok := r.Item.(tree.Place)
	if !ok || place.IsRow && place.ID.Format(found.Tree.Schema.IDKind) != name {
		return false
	}
	t.mu.Lock()
	r.node.nameLasts = true
	t.mu.Unlock()
	return isCurrent(found)
}

// isCurrent is asked once the table knows of a cached name. If nothing has changed until then, any
// later change will find it.
func isCurrent(found namespace.Found) bool {
	return found.Workspace().Current().Snapshot == found.Tree.Snapshot
}

// mayKeepVersion leaves a field uncached while it keeps changing, so that its name need not be dropped
// each time.
func (t *Table) mayKeepVersion(r Ref, found namespace.Found) bool {
	t.mu.Lock()
	row := r.node.parent.row
	keep := !row.uncached[r.Name] || !row.changedAt.isRecent()
	if keep {
		delete(row.uncached, r.Name)
	}
	t.mu.Unlock()
	return keep && isCurrent(found)
}

// frozenFile is a read-only file whose content never changes.
type frozenFile struct {
	attr vfs.Attr
	// content is nil once a large file has been let go. It is guarded by Table.mu.
	content *namespace.Content
}

// A large file holds on to memory for as long as the kernel remembers it, so it is let go after a while.
// Whoever has it open is not disturbed.
const (
	largeFile     = 1 << 20
	largeFileLife = 30 * time.Second
)

// enterFrozen renders a file unless the kernel already has it as it is now.
func (t *Table) enterFrozen(dir Ref, name string, found namespace.Found) (Entry, error) {
	t.mu.Lock()
	n := known(dir.node, name, found.Object)
	t.mu.Unlock()
	if n == nil {
		content, err := found.Render()
		if err != nil {
			return Entry{}, err
		}
		n = t.adoptFrozen(dir.node, name, found.Object, content)
	}
	return Entry{Node: n.id, Attr: n.frozen.attr}, nil
}

func (t *Table) adoptFrozen(parent *node, name string, object namespace.Object, content *namespace.Content) *node {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.adopt(parent, name, object)
	if n.frozen != nil {
		return n // another lookup was faster
	}
	n.frozen = &frozenFile{content.Attr, content}
	n.frozen.attr.Ino, n.frozen.attr.Lasting = n.ino, true
	if content.Attr.Size > largeFile {
		id := n.id // not the node, which should be free to go sooner
		time.AfterFunc(largeFileLife, func() { t.letGo(id) })
	}
	return n
}

func (t *Table) letGo(id ID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.nodes[id]
	switch {
	case n == nil:
	case t.readOnly: // only the kernel knows whether it is open
		t.notices.dropNames([]entryName{{n.parent.id, n.name}})
	default:
		n.dropName()
		n.frozen.content = nil
	}
}

// ReadDir yields the entries after an offset. It needs no handle, so that the kernel need not open
// directories.
func (t *Table) ReadDir(dir Ref, after uint64, who vfs.Caller, yield func(vfs.Dirent) bool) error {
	t.noteListing(dir)
	if !vfs.ListDots(dir.Ino, t.parentIno(dir), after, yield) {
		return nil
	}
	place, _ := dir.Item.(tree.Place)
	prefetch := place.IsRow && (dir.IsPast() || dir.IsLive())
	if t.readOnly && place.IsRow {
		t.followWalk(dir, after, who)
	}
	return dir.List(max(after, vfs.DotEntries), func(entry vfs.Dirent) bool {
		entry.Ino, entry.Prefetch = t.inoOf(dir, entry), prefetch
		return yield(entry)
	})
}

func (t *Table) parentIno(dir Ref) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	if dir.node.parent == nil {
		return dir.Ino
	}
	return dir.node.parent.ino
}

func (t *Table) inoOf(dir Ref, entry vfs.Dirent) uint64 {
	if !entry.Type.IsDir() && dir.IsWritable() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if n := dir.node.children[entry.Name]; n != nil {
			return n.ino
		}
	}
	return vfs.ChildIno(dir.Ino, entry.Name)
}

// noteListing comes before a listing's snapshot is taken, so that no change can slip between.
func (t *Table) noteListing(dir Ref) {
	if !t.readOnly || !dir.IsLive() || dir.node.row != nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.listed[dir.node] = true
}
