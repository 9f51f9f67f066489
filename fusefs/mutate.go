package fusefs

import (
	"io/fs"
	"strings"
	"syscall"

	"rowfs/store"
)

// editing starts a request that changes a directory, whose lock the kernel holds until done.
func (f *FS) editing(parent NodeID, who Caller) (c *call, at place, err error) {
	if c, err = f.call(parent, who); err != nil {
		return nil, at, err
	}
	at, ok := c.writablePlace()
	if !ok {
		return nil, at, syscall.EROFS
	}
	c.holdsLock(parent)
	return c, at, nil
}

func (c *call) holdsLock(dir NodeID) {
	c.locks = append(c.locks, dir)
	c.notices.lock(dir)
}

func (c *call) done() { c.notices.unlock(c.locks) }

func (c *call) mayBeField(at place) bool {
	t := c.work().tree.Current().Schema.Table(at.table)
	return at.isRow && t != nil && t.Open
}

// Create makes and opens a file: a field, a row file, or an editor's own.
func (f *FS) Create(parent NodeID, name string, flags int, mode fs.FileMode, who Caller) (Entry, Handle, error) {
	c, at, err := f.editing(parent, who)
	if err != nil {
		return Entry{}, 0, err
	}
	defer c.done()
	t, exists, err := c.targetFor(at, name)
	if !exists && !c.isDeclared(t) && c.isTemporary(name, c.mayBeField(at), flags, mode) {
		file, err := c.newScratch(mode.Perm(), nil)
		if err != nil {
			return Entry{}, 0, c.refuse(name, err)
		}
		c.placeScratch(at, name, file)
		n := c.adopt(c.node, name, child{object: file})
		h, _ := c.on(n).openScratch(file, flags&^syscall.O_TRUNC)
		attr, _ := file.attr(c)
		return Entry{Node: n.id, Attr: attr}, h, nil
	} else if err != nil {
		return Entry{}, 0, c.refuse(name, err)
	}
	// The kernel thought that the name was free. Unless we hid it, someone was faster.
	fresh := !exists || c.isHeld(at, name)
	if !fresh && flags&syscall.O_EXCL != 0 {
		return Entry{}, 0, syscall.EEXIST
	}
	c.dropHold(c.work(), t)
	n := c.adopt(c.node, name, child{object: t})
	h, err := c.on(n).openWriter(t, flags, fresh)
	if err != nil {
		c.Forget(n.id, 1)
		return Entry{}, 0, err
	}
	w, _ := c.handle(h).(*writer)
	c.mu.Lock()
	if c.node.hot = true; !exists {
		c.work().overlayAt(at).pending[name] = w
	}
	c.mu.Unlock()
	attr, err := t.attr(c.on(n))
	return Entry{Node: n.id, Attr: attr}, h, err
}

// isDeclared reports whether the schema knows a field that its row lacks.
func (c *call) isDeclared(t target) bool {
	table := c.work().tree.Current().Schema.Table(t.table)
	return t.isRow && t.isField() && table != nil && table.Declares(t.field)
}

// Symlink makes an editor's lock.
func (f *FS) Symlink(parent NodeID, name, to string, who Caller) (Entry, error) {
	c, at, err := f.editing(parent, who)
	if err != nil {
		return Entry{}, err
	}
	defer c.done()
	if !isEditorName(name, true) {
		return Entry{}, c.refuse(name, store.Violate(store.Forbidden, "symlink", "a reference is made by writing a row's id or name to a field"))
	}
	file, err := c.newScratch(fs.ModeSymlink|0o777, nil)
	if err != nil {
		return Entry{}, c.refuse(name, err)
	}
	file.target = to
	c.placeScratch(at, name, file)
	return c.enter(name, child{object: file})
}

// Mkdir inserts a row.
func (f *FS) Mkdir(parent NodeID, name string, who Caller) (Entry, error) {
	c, at, err := f.editing(parent, who)
	if err != nil {
		return Entry{}, err
	}
	defer c.done()
	if at.table == "" || at.isRow {
		return Entry{}, c.refuse(name, store.Violate(store.Forbidden, "directory", "only a table can get a new directory, which is a row"))
	}
	if _, extension := cutExtension(c.work().tree.Current().Schema, name); extension != "" || name[0] == '.' {
		return Entry{}, c.refuse(name, store.Violate(store.Invalid, "file name", "write that dot of a row's name as %%2E"))
	}
	insert := &save{call: c, target: target{place: at, newRow: name}}
	if _, err := insert.commit(c.node.path(name), nil); err != nil {
		return Entry{}, err
	}
	return c.enter(name, child{object: rowDir{place: placeOf(insert.inserted.key)}})
}

// Rmdir deletes a row.
func (f *FS) Rmdir(parent NodeID, name string, who Caller) error {
	c, at, err := f.editing(parent, who)
	if err != nil {
		return err
	}
	defer c.done()
	found, err := c.lookup(name)
	if err != nil {
		return err
	}
	row, ok := found.object.(rowDir)
	if !ok || at.isRow {
		return c.refuse(name, store.Violate(store.Forbidden, "directory", "only a row can be deleted"))
	}
	c.mu.Lock()
	known := c.node.children[name]
	if c.mu.Unlock(); known != nil {
		c.holdsLock(known.id)
	}
	// rm -r has unlinked every field by now. Whatever happens to the row, those unlinks are over.
	c.inOverlay(row.place, func(o *overlay) { clear(o.held) })
	_, err = c.update("deleted", c.node.path(name), nil, func(d *store.Draft) error {
		key, _, err := row.rowIn(&d.Snapshot)
		if err != nil {
			return gone(row.place)
		}
		return d.Apply(store.Edit{Key: key, Op: store.Delete})
	})
	if err != nil {
		return err
	}
	c.clearOverlay(c.work(), row.place)
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.node.children, name) // the kernel marks it dead, so a revived row needs another node
	return nil
}

// takeScratch removes the name of an editor's file, and returns the file or nil.
func (c *call) takeScratch(at place, name string) (file *scratch) {
	c.inOverlay(at, func(o *overlay) {
		file = o.scratch[name]
		delete(o.scratch, name)
	})
	return file
}

// Unlink removes an editor's file, and holds the removal of any other.
func (f *FS) Unlink(parent NodeID, name string, who Caller) error {
	c, at, err := f.editing(parent, who)
	if err != nil {
		return err
	}
	defer c.done()
	if file := c.takeScratch(at, name); file != nil {
		file.unlink(f)
		return nil
	}
	var unsaved *writer
	c.inOverlay(at, func(o *overlay) {
		unsaved = o.pending[name]
		delete(o.pending, name)
	})
	if unsaved != nil {
		unsaved.abandon()
	}
	t, _, seen, err := c.existing(at, name)
	if err == nil {
		c.hold(at, name, t, seen)
	} else if unsaved != nil {
		return nil
	}
	return c.refuse(name, err)
}

// existing returns a field or row file that may be taken away, and its text.
func (c *call) existing(at place, name string) (target, []byte, store.Field, error) {
	t, exists, _ := c.targetFor(at, name)
	if !exists {
		return t, nil, store.Field{}, store.Violate(store.Forbidden, "file name", "only fields and editors' files can be removed or renamed")
	}
	text, f, err := t.read(c, c.work().tree.Current())
	if err == nil && c.isLive() {
		err = c.db.Refusal()
	}
	return t, text, f, err
}

// Rename saves an editor's file onto a field or row file, or moves such a file aside.
func (f *FS) Rename(oldParent NodeID, oldName string, newParent NodeID, newName string, who Caller) error {
	from, fromAt, err := f.editing(oldParent, who)
	if err != nil {
		return err
	}
	defer from.done()
	to, toAt, err := f.editing(newParent, who)
	if err != nil {
		return err
	}
	from.locks = append(from.locks, to.locks...)
	t, exists, notTarget := to.targetFor(toAt, newName)
	// No field can have a dot in its name, so such a name is a backup's.
	aside := !exists && (isEditorName(newName, to.mayBeField(toAt)) || strings.Contains(newName, ".") && (toAt.isRow || notTarget != nil))
	if file, ok := from.overlaid(fromAt, oldName).(*scratch); ok {
		if !aside {
			if err := to.saveScratch(file, t, newName, notTarget); err != nil {
				return err
			}
		}
		if from.takeScratch(fromAt, oldName); aside {
			to.placeScratch(toAt, newName, file)
		} else {
			file.unlink(f)
		}
		return nil
	}
	source, text, seen, err := from.existing(fromAt, oldName)
	switch {
	case err != nil:
		return from.refuse(oldName, err)
	case aside:
		file, err := to.newScratch(0o666, text)
		if err == nil {
			to.placeScratch(toAt, newName, file)
			from.hold(fromAt, oldName, source, seen)
		}
		return from.refuse(oldName, err)
	case !source.isField() || notTarget != nil || !t.isField():
		return from.refuse(oldName, store.Violate(store.Forbidden, "rename", "a row is renamed by writing to the field that names it"))
	case from.work() != to.work() || fromAt != toAt:
		return syscall.EXDEV // mv then copies and unlinks
	}
	return to.renameField(source, t, text, newName)
}

func (c *call) saveScratch(file *scratch, t target, name string, notTarget error) error {
	if notTarget == nil && file.kind != 0 {
		notTarget = syscall.EPERM
	} else if notTarget == nil {
		notTarget = c.checkOpen(t)
	}
	file.mu.Lock()
	defer file.mu.Unlock()
	if notTarget != nil {
		return c.FS.refuse(c.work(), c.Caller, c.node.path(name), file.data, notTarget)
	}
	c.dropHold(c.work(), t) // even if the save is refused, the old value stays
	_, err := (&save{call: c, target: t, content: string(file.data), base: c.work().tree.Current()}).commit(c.node.path(name), nil)
	file.consumed = err == nil
	return err
}

// renameField moves a value within its row. A new field keeps the value's type.
func (c *call) renameField(from, to target, text []byte, name string) error {
	c.dropHold(c.work(), to)
	_, err := c.update("renamed a field to", c.node.path(name), text, func(d *store.Draft) error {
		key, row, err := from.rowIn(&d.Snapshot)
		if err != nil {
			return gone(from.place)
		}
		if from == to {
			return nil
		}
		source, _ := row.Field(from.field)
		edit := store.Edit{Key: key, Set: []store.Assignment{{Name: from.field, Remove: true}}}
		if _, exists := row.Field(to.field); exists || key.Table.Declares(to.field) {
			err = (&save{call: c, target: to, content: string(text)}).apply(d)
		} else {
			edit.Set = append(edit.Set, store.Assignment{Name: to.field, Value: source.Value, NullKind: source.Type.Kind})
		}
		if err != nil {
			return err
		}
		return d.Apply(edit)
	})
	if err == nil { // the kernel has moved the old node to the new name
		c.notices.send(map[NodeID]*notice{c.node.id: {entries: []string{name}}})
	}
	return err
}
