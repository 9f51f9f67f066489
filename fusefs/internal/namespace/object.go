package namespace

import (
	"io/fs"
	"syscall"

	"rowfs/fusefs/internal/control"
	"rowfs/fusefs/internal/feed"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

// Object is a file, link or directory in one view.
type Object struct {
	*View
	Item tree.Item
}

// Is reports whether two objects are the same thing.
func (o Object) Is(other Object) bool { return o.Item == other.Item && *o.View == *other.View }

// Found is the result of a lookup.
type Found struct {
	Object
	// Render is set for a frozen file, whose content never changes: a new content is another Object.
	Render func() (*Content, error)
	// Tree is the state in which a table, row, field or row file was found.
	Tree tree.Tree
}

// Growing is a file that only gets longer.
type Growing struct {
	tree.Regular
	feed.File
	isLog bool
	// reader is the one user who may open it, if private is set.
	private bool
	reader  vfs.Caller
}

// Control is the file through which the rowfs command writes. Whoever may write the source can open it.
type Control struct{ tree.Regular }

// metaDir is a directory of .rowfs.
type metaDir interface {
	tree.Item
	lookup(v *View, name string, who vfs.Caller) (Found, error)
	list(v *View, after uint64, yield func(vfs.Dirent) bool)
}

func (v *View) found(item tree.Item) (Found, error) { return Found{Object: Object{v, item}}, nil }

// Lookup finds a name in a directory.
func (o Object) Lookup(name string, who vfs.Caller) (Found, error) {
	if o.Item == (tree.Place{}) && name == control.MetaDir {
		return o.found(tree.SchemaFile.Dir)
	}
	if o.Item == tree.SchemaFile.Dir {
		return o.lookupMeta(name, who)
	}
	switch dir := o.Item.(type) {
	case metaDir:
		return dir.lookup(o.View, name, who)
	case tree.Dir:
		return o.lookupInTree(dir, name)
	}
	return Found{}, syscall.ENOTDIR
}

func (v *View) lookupInTree(dir tree.Dir, name string) (Found, error) {
	// Memory first: a new file leaves it only once the database has it.
	extra, hidden := v.Overlaid(dir, name)
	if hidden {
		return Found{}, syscall.ENOENT
	}
	if _, isTemp := extra.(Temp); isTemp {
		return v.found(extra)
	}
	t, err := v.Tree()
	if err != nil {
		return Found{}, err
	}
	item, err := dir.Lookup(t, name)
	if err != nil && extra == nil {
		return Found{}, err
	} else if err != nil {
		item = extra
	}
	switch item := item.(type) {
	case tree.Text:
		return v.frozenText(string(item))
	case tree.Report:
		return v.frozenReport(t, item)
	case tree.File:
		if !item.IsField() && !v.IsWritable() {
			return v.frozenRow(t, item)
		}
	}
	return Found{Object: Object{v, item}, Tree: t}, nil
}

// Overlaid is Workspace.Overlaid for any directory of the view.
func (v *View) Overlaid(dir tree.Item, name string) (extra tree.Item, hidden bool) {
	if place, ok := dir.(tree.Place); ok && v.IsWritable() {
		return v.work.Overlaid(place, name)
	}
	return nil, false
}

// List yields a directory's entries after an offset, without "." and "..".
func (o Object) List(after uint64, yield func(vfs.Dirent) bool) error {
	if o.Item == tree.SchemaFile.Dir {
		o.listMeta(after, yield)
		return nil
	}
	if dir, ok := o.Item.(metaDir); ok {
		dir.list(o.View, after, yield)
		return nil
	}
	dir, ok := o.Item.(tree.Dir)
	if !ok {
		return syscall.ENOTDIR
	}
	t, err := o.Tree()
	if err != nil {
		return err
	}
	if place, ok := dir.(tree.Place); ok && o.IsWritable() {
		return place.ListWith(t, func(entries []vfs.Dirent) []vfs.Dirent { return o.work.Amend(place, entries) }, after, yield)
	}
	if searched, ok := dir.(tree.Searched); ok {
		return o.db.listSearched(t, searched, after, yield)
	}
	return dir.List(t, after, yield)
}

type search struct {
	dir     tree.Searched
	serial  uint64
	entries []vfs.Dirent
}

func (db *Database) listSearched(t tree.Tree, dir tree.Searched, after uint64, yield func(vfs.Dirent) bool) error {
	last := db.lastSearch.Load()
	if last == nil || last.dir != dir || last.serial != t.Serial {
		entries, err := dir.Search(t)
		if err != nil {
			return err
		}
		last = &search{dir, t.Serial, entries}
		db.lastSearch.Store(last)
	}
	vfs.ListAfter(last.entries, after, yield)
	return nil
}

// Stat describes anything but a frozen file, whose Content does that. It fails with ENOENT for what has
// gone from the database.
func (o Object) Stat() (vfs.Attr, error) {
	switch item := o.Item.(type) {
	case tree.Place:
		return o.statPlace(item)
	case tree.File:
		t, err := o.Tree()
		if err != nil {
			return vfs.Attr{}, err
		}
		value, err := o.Value(t, item)
		return value.Attr, err
	case Temp:
		return item.Stat(), nil
	case tree.Link:
		a := o.FileAttr(0, false)
		a.Mode, a.Size = fs.ModeSymlink|0o777, int64(len(item))
		return a, nil
	case Growing:
		return o.statGrowing(item)
	case Control:
		a := o.FileAttr(0, true)
		a.Mode &= a.Mode&0o222 | a.Mode&0o222<<1
		return a, nil
	}
	return o.dirAttr(0, false), nil
}

func (v *View) statPlace(place tree.Place) (vfs.Attr, error) {
	if v.IsPast() && place.Table == "" { // no need to rebuild the past for this
		return v.dirAttr(v.history.Date(v.txn), false), nil
	}
	t, err := v.Tree()
	if err != nil {
		return vfs.Attr{}, err
	}
	modified, err := place.Modified(t.Snapshot)
	return v.dirAttr(modified, v.Accepts(place)), err
}

func (v *View) statGrowing(file Growing) (vfs.Attr, error) {
	if file.isLog {
		if err := v.db.log.catchUp(v.db.cfg.Source); err != nil {
			return vfs.Attr{}, err
		}
	}
	size, modified := file.Stat()
	a := v.FileAttr(modified, false)
	a.Size = size
	if file.private {
		a.Mode, a.UID, a.GID = 0o400, file.reader.UID, file.reader.GID
	}
	return a, nil
}

// Value is a field or row file at one moment.
type Value struct {
	Text  []byte
	Field store.Field
	Attr  vfs.Attr
}

// Value reads a file from one of the view's states. With ENOENT it gives an empty file.
func (v *View) Value(t tree.Tree, file tree.File) (Value, error) {
	text, f, err := file.Read(t)
	settable := f.Access == store.Writable
	if f.Access == store.Immutable && v.owner != nil {
		key, _, _ := file.Dir.RowIn(t.Snapshot) // the field has just been read
		settable = v.work.IsNew(key)
	}
	return v.ValueOf(f, text, settable), err
}

// ValueOf describes a field whose text is known.
func (v *View) ValueOf(f store.Field, text []byte, settable bool) Value {
	a := v.FileAttr(f.Modified, settable)
	a.Size = int64(len(text))
	return Value{text, f, a}
}
