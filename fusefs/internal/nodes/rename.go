package nodes

import (
	"slices"

	"rowfs/codec/filename"
	"rowfs/fusefs/internal/namespace"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
)

// Moved follows a rename. The kernel gives the old name's inode the new name, so its node now stands
// for item, and the old name will get another node and another inode number.
func (t *Table) Moved(from Ref, oldName string, to Ref, newName string, item tree.Item) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := from.node.children[oldName]
	if n == nil {
		n = t.promote(from.node, oldName)
	}
	if n == nil {
		return
	}
	n.dropName()
	n.setName(to.node, newName)
	n.object = namespace.Object{View: to.View, Item: item}
	t.movedInos[n.ino] = n
	t.notices.dropAttrs(n.id)
}

// promote gives a field a node of its own, under the id that the kernel has for it. Its lookups are
// still counted with the shared node, and it goes when that does.
func (t *Table) promote(dir *node, name string) *node {
	if dir.row == nil || dir.row.shared == nil {
		return nil
	}
	shared := dir.row.shared
	position := slices.IndexFunc(shared.fields.names, func(field string) bool { return filename.Field(field) == name })
	if position < 0 {
		return nil
	}
	n := &node{id: fieldID(shared.id, position), ino: vfs.ChildIno(dir.ino, name), parent: dir, nameLasts: true}
	t.nodes[n.id] = n
	shared.fields.promoted = append(shared.fields.promoted, n)
	return n
}

// inoWasTaken reports whether a rename has taken a path's usual inode number to another name.
func (t *Table) inoWasTaken(dir *node, name string) bool {
	return len(t.movedInos) > 0 && t.movedInos[vfs.ChildIno(dir.ino, name)] != nil
}

func (t *Table) returnIno(n *node) {
	if t.movedInos[n.ino] == n {
		delete(t.movedInos, n.ino)
	}
}

// Removed follows an unlink or rmdir, after which the name must not lead to the same node. The kernel
// marks a removed directory as dead.
func (t *Table) Removed(dir Ref, name string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(dir.node.children, name)
}
