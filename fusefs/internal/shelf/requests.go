package shelf

import (
	"sync"
	"syscall"

	"rowfs/fusefs/internal/control"
	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
)

// Lookup finds a name in a directory. Only one inside a database loads that.
func (f *FS) Lookup(parent nodes.ID, name string, who vfs.Caller) (nodes.Entry, error) {
	dir, err := f.node(parent)
	if err != nil {
		return nodes.Entry{}, err
	}
	n := dir.child(name)
	if !dir.isDatabase() {
		if n, err = f.lookupOwn(dir, name, who); err != nil {
			return nodes.Entry{}, err
		}
	}
	attr, err := f.stat(n)
	if err != nil {
		return nodes.Entry{}, err
	}
	id := f.adopt(n)
	attr.Ino = uint64(id)
	return nodes.Entry{Node: id, Attr: attr, Lasting: attr.Lasting}, nil
}

func (f *FS) stat(n *node) (attr vfs.Attr, err error) {
	if n.own != nil {
		attr = f.ownAttr(n.own)
	} else {
		attr, err = use(f.library, n.volume, func(db *database) (vfs.Attr, error) { return db.stat(n) })
	}
	attr.Ino, attr.Lasting = uint64(n.id), n.isLasting()
	return attr, err
}

// isLasting reports whether the kernel may cache all of a node.
func (n *node) isLasting() bool {
	return !n.isQuery() && !n.isErrors() && (n.own == nil || !n.own.isFile())
}

// GetAttr describes a node.
func (f *FS) GetAttr(id nodes.ID, _ nodes.Handle, _ vfs.Caller) (vfs.Attr, error) {
	n, err := f.node(id)
	if err != nil {
		return vfs.Attr{}, err
	}
	return f.stat(n)
}

// Access answers access(2) on a mount that only its owner can reach.
func (f *FS) Access(id nodes.ID, write, execute bool, who vfs.Caller) error {
	if write {
		return syscall.EROFS
	}
	attr, err := f.GetAttr(id, 0, who)
	if err == nil && execute && !attr.Mode.IsDir() {
		return syscall.EACCES
	}
	return err
}

// OpenDir has nothing to check: no directory ever goes.
func (*FS) OpenDir(nodes.ID) error { return nil }

// CachesListing is always true.
func (*FS) CachesListing(nodes.ID) bool { return true }

// ReadDir yields the entries after an offset.
func (f *FS) ReadDir(id nodes.ID, after uint64, _ vfs.Caller, yield func(vfs.Dirent) bool) error {
	dir, err := f.node(id)
	if err != nil {
		return err
	}
	parent := dir
	if dir.parent != nil {
		parent = dir.parent
	}
	if !vfs.ListDots(uint64(dir.id), uint64(parent.id), after, yield) {
		return nil
	}
	prefetch := false
	numbered := func(entry vfs.Dirent) bool {
		entry.Ino, entry.Prefetch = vfs.ChildIno(uint64(dir.id), entry.Name), prefetch
		return yield(entry)
	}
	if !dir.isDatabase() {
		vfs.ListAfter(f.listOwn(dir), after, numbered)
		return nil
	}
	_, err = use(f.library, dir.volume, func(db *database) (struct{}, error) {
		found, err := db.find(dir)
		if err != nil {
			return struct{}{}, err
		}
		place, _ := found.Item.(tree.Place)
		prefetch = place.IsRow
		return struct{}{}, found.List(max(after, vfs.DotEntries), numbered)
	})
	return err
}

// ReadLink returns a symlink's target.
func (f *FS) ReadLink(id nodes.ID) (string, error) {
	n, err := f.node(id)
	if err != nil {
		return "", err
	} else if n.own != nil && n.own.entry != nil {
		return n.own.entry.Link, nil
	} else if n.own != nil {
		return "", syscall.EINVAL
	}
	return use(f.library, n.volume, func(db *database) (string, error) {
		found, err := db.find(n)
		link, _ := found.Item.(tree.Link)
		return string(link), err
	})
}

// GetXAttr returns an extended attribute.
func (f *FS) GetXAttr(id nodes.ID, name string, _ vfs.Caller) (string, error) {
	n, err := f.node(id)
	switch {
	case err != nil:
		return "", err
	case id == nodes.Root && name == control.DaemonAttribute:
		return control.Attribute(f.opts.Daemon), nil
	case n.own != nil || name != control.TypeAttribute:
		return "", syscall.ENODATA
	}
	return use(f.library, n.volume, func(db *database) (string, error) { return db.typeOf(n) })
}

// openFile holds its database, but loads it only if the kernel's cache lacks a page.
type openFile struct {
	node   *node
	reader func() (readFunc, error)
}

// Open opens a file for reading.
func (f *FS) Open(id nodes.ID, flags int, _ vfs.Caller) (nodes.Handle, error) {
	n, err := f.node(id)
	if err != nil {
		return 0, err
	} else if vfs.WantsWrite(flags) {
		return 0, syscall.EROFS
	}
	if n.isDatabase() {
		f.library.hold(n.volume)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lastHandle++
	f.handles[f.lastHandle] = &openFile{n, sync.OnceValues(func() (readFunc, error) { return f.readerOf(n) })}
	return f.lastHandle, nil
}

func (f *FS) readerOf(n *node) (readFunc, error) {
	if !n.isDatabase() {
		return readerOf([]byte(n.own.text)), nil
	}
	return use(f.library, n.volume, func(db *database) (readFunc, error) { return db.open(n) })
}

func (f *FS) file(h nodes.Handle) *openFile {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.handles[h]
}

// Caching says how the kernel is to read an open file.
func (f *FS) Caching(h nodes.Handle) nodes.Caching {
	if open := f.file(h); open != nil && open.node.isLasting() {
		return nodes.KeepPages
	}
	return nodes.NoPages
}

// Read fills dst from an open file.
func (f *FS) Read(_ nodes.ID, h nodes.Handle, dst []byte, offset int64) (int, error) {
	open := f.file(h)
	if open == nil {
		return 0, syscall.EBADF
	}
	read, err := open.reader()
	if err != nil {
		return 0, err
	}
	return read(dst, offset)
}

// Release forgets an open file.
func (f *FS) Release(h nodes.Handle) {
	f.mu.Lock()
	open := f.handles[h]
	delete(f.handles, h)
	f.mu.Unlock()
	if open != nil && open.node.isDatabase() {
		f.library.release(open.node.volume)
	}
}
