package nodes

import (
	"cmp"
	"slices"
	"syscall"

	"rowfs/codec/filename"
	"rowfs/fusefs/internal/namespace"
	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

// A field has no node of its own, since there can be millions. Its id is that of a node which its row's
// fields share, with its position plus one above fieldShift.
const fieldShift = 40

func (id ID) split() (shared ID, position int) {
	return id & (1<<fieldShift - 1), int(id>>fieldShift) - 1
}

func fieldID(shared ID, position int) ID { return shared | ID(position+1)<<fieldShift }

// rowState is what the kernel has of a row's directory.
type rowState struct {
	// shared is the node that its fields were last looked up in.
	shared *node
	// changedAt is when the row last changed, or was opened for writing.
	changedAt instant
	// attrsLast means that the kernel may have attributes of it or its fields that it does not ask about.
	attrsLast bool
	// uncached has, on a read-only mount, the fields whose names were dropped and not cached again.
	uncached map[string]bool
}

// fieldIDs returns the ids under which the kernel may know the row's fields.
func (row *rowState) fieldIDs() []ID {
	if row.shared == nil {
		return nil
	}
	ids := make([]ID, len(row.shared.fields.names))
	for position := range ids {
		ids[position] = fieldID(row.shared.id, position)
	}
	return ids
}

// fieldSet is the fields that share a node.
type fieldSet struct {
	names []string // by position; only ever appended to
	// On a read-only mount the fields never change: they are those of this version of the row. state is
	// set only if references are printed by name.
	row   store.Row
	state *store.Snapshot
	// promoted are those that were renamed, and have a node in the table under their old id.
	promoted []*node
}

// sharedNode counts a lookup of the node for a row's fields.
func (t *Table) sharedNode(dir *node, in tree.Tree) *node {
	place, _ := dir.object.Item.(tree.Place)
	key, row, _ := place.RowIn(in.Snapshot) // a field has just been found in it
	want := fieldSet{}
	if t.readOnly && dir.object.IsLive() {
		want.row = row
		if in.Names {
			want.state = in.Snapshot
		}
	}
	n := dir.row.shared
	if n == nil || n.fields.row != want.row || n.fields.state != want.state {
		want.names = t.declaredNames(key.Table)
		n = t.newNode(dir, dir.object)
		n.fields = &want
		dir.row.shared = n
	}
	n.lookups++
	return n
}

// declaredNames lets the rows of a table share one list, if they all have the same fields.
func (t *Table) declaredNames(table *store.Table) []string {
	if table.Sparse {
		return nil
	}
	if t.fieldNames[table] == nil {
		t.fieldNames[table] = slices.Clip(tree.FieldNames(table, nil))
	}
	return t.fieldNames[table]
}

// adoptField returns a field's id, and counts a lookup of it.
func (t *Table) adoptField(dir *node, file tree.File, in tree.Tree) ID {
	n := t.sharedNode(dir, in)
	position := slices.Index(n.fields.names, file.Field)
	if position < 0 {
		position = len(n.fields.names)
		n.fields.names = append(n.fields.names, file.Field)
	}
	return fieldID(n.id, position)
}

// sharesNode reports whether a name is that of a field which needs no node of its own.
func (t *Table) sharesNode(dir *node, name string, found namespace.Found) bool {
	file, ok := found.Item.(tree.File)
	if !ok || !file.IsField() || found.Tree.Snapshot == nil {
		return false
	}
	if !found.IsWritable() {
		return true
	}
	own := dir.children[name]
	return name == filename.Field(file.Field) && !t.inoWasTaken(dir, name) && (own == nil || !own.object.Is(found.Object))
}

func (t *Table) removeFieldSet(n *node) {
	if n.parent.row.shared == n {
		n.parent.row.shared = nil
	}
	for _, promoted := range n.fields.promoted {
		t.remove(promoted)
	}
}

// value reads a field or row file. One that is being created is empty.
func (r Ref) value(file tree.File) (namespace.Value, tree.Tree, error) {
	if set := r.fields; set != nil && set.row != nil {
		f, ok := set.row.Field(file.Field)
		if !ok {
			return namespace.Value{}, tree.Tree{}, syscall.ENOENT
		}
		state := cmp.Or(set.state, r.Workspace().Current().Snapshot) // without names, any will do
		text := tree.Of(state, r.Names()).Codec().Append(nil, f.Value, f.Type)
		return r.ValueOf(f, text, false), tree.Tree{}, nil
	}
	in, err := r.Tree()
	if err != nil {
		return namespace.Value{}, in, err
	}
	value, err := r.Value(in, file)
	if err != nil && r.isUnsaved(file) {
		return value, in, nil
	}
	if err != nil && r.IsWritable() { // it may have been saved since the first look
		in = r.Workspace().Current()
		value, err = r.Value(in, file)
	}
	return value, in, err
}

func (r Ref) isUnsaved(file tree.File) bool {
	extra, _ := r.Overlaid(r.Dir, r.Name)
	return extra == tree.Item(file)
}

// Field returns the field that a node stands for.
func (r Ref) Field() (tree.File, store.Field, bool) {
	file, ok := r.Item.(tree.File)
	if !ok || !file.IsField() {
		return file, store.Field{}, false
	}
	value, _, err := r.value(file)
	return file, value.Field, err == nil && value.Field.Type != nil
}
