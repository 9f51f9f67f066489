package nodes

import (
	"maps"

	"rowfs/codec"
	"rowfs/codec/filename"
	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

// stale is what the kernel has to forget after a change.
type stale struct {
	attrs, listings []ID
	names           []entryName
}

// Published is the database's Watcher. changes is nil if anything may have changed.
func (t *Table) Published(before, after *store.Snapshot, changes []store.Change) {
	var s stale
	for _, dirs := range t.staleDirs(&s, after, changes) {
		for _, dir := range dirs {
			t.staleRow(&s, dir, before, after)
		}
	}
	t.mu.Lock()
	t.noted = after.Serial
	t.mu.Unlock()
	t.notices.send(s)
}

// staleDirs notes the root, tables and listings that a change touches, and returns the rows.
func (t *Table) staleDirs(s *stale, after *store.Snapshot, changes []store.Change) map[codec.ID][]*node {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.changedAt = now()
	rows, tables := map[codec.ID][]*node{}, map[string]bool{}
	for _, c := range changes {
		tables[c.Table.Name] = true
		if dirs := t.rowDirs[c.ID]; dirs != nil {
			rows[c.ID] = dirs
		}
	}
	if changes == nil {
		rows = maps.Clone(t.rowDirs)
		clear(t.fieldNames)
	}
	s.attrs = append(s.attrs, Root)
	for name, n := range t.nodes[Root].children {
		table, isTable := n.object.Item.(tree.Place)
		if !isTable || table.IsMeta || changes != nil && !tables[table.Table] {
			continue
		}
		s.attrs = append(s.attrs, n.id)
		if t.readOnly && after.Schema.Table(table.Table) == nil {
			s.names = append(s.names, entryName{Root, name})
		}
	}
	for n := range t.listed {
		// A stand-in depends on rows of other tables.
		table, isPlace := n.object.Item.(tree.Place)
		if !isPlace || table.Table == "" || changes == nil || tables[table.Table] || n.object.Names() {
			s.listings = append(s.listings, n.id)
			delete(t.listed, n)
		}
	}
	return rows
}

func (t *Table) staleRow(s *stale, dir *node, before, after *store.Snapshot) {
	place, _ := dir.object.Item.(tree.Place) // a directory's object never changes
	_, old, _ := place.RowIn(before)
	_, row, _ := place.RowIn(after)
	if old != nil && row != nil && before.Schema == after.Schema && old.Same(row) {
		s.attrs = append(s.attrs, dir.id) // its owner may be another
		return
	}
	var changed []store.FieldChange
	if t.readOnly {
		changed = store.Change{Old: old, New: row}.Fields()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.readOnly {
		dir.row.markChanged(s, dir)
		return
	}
	dir.row.changedAt = now()
	s.listings = append(s.listings, dir.id)
	for _, field := range changed {
		dir.row.dropName(s, dir, filename.Field(field.Name))
	}
	if row == nil && dir.nameLasts {
		s.names = append(s.names, entryName{dir.parent.id, dir.name})
	}
}

// markChanged makes the kernel ask about a row and its fields.
func (row *rowState) markChanged(s *stale, dir *node) {
	row.changedAt = now()
	if !row.attrsLast {
		return
	}
	row.attrsLast = false
	s.attrs = append(s.attrs, dir.id)
	s.attrs = append(s.attrs, row.fieldIDs()...)
}

func (row *rowState) dropName(s *stale, dir *node, name string) {
	if row.uncached[name] {
		return
	}
	if row.uncached == nil {
		row.uncached = map[string]bool{}
	}
	row.uncached[name] = true
	s.names = append(s.names, entryName{dir.id, name})
}

// Changed is for a directory of a writable tree whose files have changed without a commit, or are about to.
func (t *Table) Changed(place tree.Place) {
	var s stale
	t.mu.Lock()
	t.changedAt = now()
	if place.IsRow {
		for _, dir := range t.rowDirs[place.ID] {
			dir.row.markChanged(&s, dir)
		}
	}
	t.mu.Unlock()
	t.notices.send(s)
}
