package fusefs

import (
	"io/fs"
	"syscall"
)

// child is what a directory has under a name.
type child struct {
	object  object
	view    *view // if it starts another tree
	lasting bool
	// field stands in for object: a field that is served without a node of its own.
	field *frozenField
}

// directory is an object with children.
type directory interface {
	object
	lookup(c *call, name string) (child, error)
	// list yields the entries whose Offset is above the given one.
	list(c *call, after uint64, yield func(Dirent) bool) error
}

// Dirent is one line of a listing.
type Dirent struct {
	Name   string
	Type   fs.FileMode
	Ino    uint64
	Offset uint64
	// Prefetch means that a lookup now is cheap and will probably save a request.
	Prefetch bool
}

// dotEntries is the number of offsets that "." and ".." take.
const dotEntries = 2

func (c *call) directory() (directory, error) {
	if dir, ok := c.node.object.(directory); ok && c.field < 0 {
		return dir, nil
	}
	return nil, syscall.ENOTDIR
}

// Lookup finds a name in a directory.
func (f *FS) Lookup(parent NodeID, name string, who Caller) (Entry, error) {
	f.awaitTruncations()
	c, err := f.call(parent, who)
	if err != nil {
		return Entry{}, err
	}
	found, err := c.lookup(name)
	if err != nil {
		return Entry{}, err
	}
	return c.enter(name, found)
}

func (c *call) lookup(name string) (child, error) {
	dir, err := c.directory()
	if err != nil {
		return child{}, err
	}
	at, writable := c.writablePlace()
	if writable && c.isHeld(at, name) {
		return child{}, syscall.ENOENT
	}
	found, err := dir.lookup(c, name)
	if err != nil && writable {
		if extra := c.overlaid(at, name); extra != nil {
			return child{object: extra}, nil
		}
	}
	return found, err
}

// enter makes a child known to the kernel.
func (c *call) enter(name string, found child) (Entry, error) {
	if found.field != nil {
		return c.enterField(found.field), nil
	}
	n := c.adopt(c.node, name, found)
	attr, err := n.object.attr(c.on(n))
	if err != nil {
		c.Forget(n.id, 1)
		return Entry{}, err
	}
	return Entry{Node: n.id, Attr: attr, Lasting: found.lasting || c.isPast() && attr.Mode.IsDir()}, nil
}

// GetAttr describes a node, through an open file if handle is not 0.
func (f *FS) GetAttr(id NodeID, handle Handle, who Caller) (Attr, error) {
	f.awaitTruncations()
	c, err := f.call(id, who)
	if err != nil {
		return Attr{}, err
	}
	attr, err := c.node.object.attr(c)
	if open, ok := f.handle(handle).(*reader); ok {
		if err != nil {
			attr = c.fileAttr(0, false) // the value is gone, but not for this reader
		}
		attr.Size, err = int64(len(open.data)), nil
	}
	return attr, err
}

// ReadDir yields the entries after an offset. It keeps no state, so that the kernel need not
// open directories.
func (f *FS) ReadDir(id NodeID, after uint64, who Caller, yield func(Dirent) bool) error {
	c, err := f.call(id, who)
	if err != nil {
		return err
	}
	dir, err := c.directory()
	if err != nil {
		return err
	}
	c.noteListing()
	above := c.node
	if above.parent != nil {
		above = above.parent
	}
	for i, dot := range []Dirent{{Name: ".", Ino: c.node.ino}, {Name: "..", Ino: above.ino}} {
		if dot.Type, dot.Offset = fs.ModeDir, uint64(i+1); dot.Offset > after && !yield(dot) {
			return nil
		}
	}
	return dir.list(c, max(after, dotEntries), func(e Dirent) bool {
		e.Ino = childIno(c.node.ino, e.Name)
		return yield(e)
	})
}

// CachesListing reports whether the kernel may keep a directory's listing while files are written.
func (f *FS) CachesListing(id NodeID) bool {
	c, err := f.call(id, Caller{})
	return err == nil && c.isPast()
}

// listAll numbers entries by their position. One without a name only holds its place.
func listAll(entries []Dirent, after uint64, yield func(Dirent) bool) bool {
	for i := after - dotEntries; i < uint64(len(entries)); i++ {
		e := entries[i]
		if e.Offset = i + dotEntries + 1; e.Name != "" && !yield(e) {
			return false
		}
	}
	return true
}

type cachedListing struct {
	node    *node
	serial  uint64
	entries []Dirent
}

// listCostly is listAll for entries that take a search to find.
func (c *call) listCostly(serial, after uint64, yield func(Dirent) bool, search func() []Dirent) {
	last := c.lastListing.Load()
	if last == nil || last.node != c.node || last.serial != serial {
		last = &cachedListing{c.node, serial, search()}
		c.lastListing.Store(last)
	}
	listAll(last.entries, after, yield)
}

// symlink is a link of the navigation directories.
type symlink string

func (l symlink) attr(c *call) (Attr, error) {
	a := c.fileAttr(0, false)
	a.Mode, a.Size, a.Lasting = fs.ModeSymlink|0o777, int64(len(l)), true
	return a, nil
}

// ReadLink returns a symlink's target.
func (f *FS) ReadLink(id NodeID) (string, error) {
	c, err := f.call(id, Caller{})
	if err != nil {
		return "", err
	}
	switch link := c.node.object.(type) {
	case symlink:
		return string(link), nil
	case *scratch:
		return link.target, nil
	}
	return "", syscall.EINVAL
}

// plainDir gives a read-only directory its attributes.
type plainDir struct{}

func (plainDir) attr(c *call) (Attr, error) { return c.dirAttr(0, false), nil }

// unlistedDir is a directory whose children open only by name.
type unlistedDir struct{ plainDir }

func (unlistedDir) list(*call, uint64, func(Dirent) bool) error { return nil }
