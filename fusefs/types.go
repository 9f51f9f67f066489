package fusefs

import (
	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/vfs"
)

// These are types of their own, and not aliases, so that they stay what they were in the first release.
type (
	// NodeID is the kernel's name for a file or a directory.
	NodeID uint64
	// Handle is an open file. It is 0 where the kernel reports no opens.
	Handle uint64
	// Caller is the process behind a request.
	Caller vfs.Caller
	// Attr is what stat shows.
	Attr vfs.Attr
	// AttrChange is what chmod, chown, utimes or truncate ask for. Nil leaves a part alone.
	AttrChange vfs.AttrChange
	// Dirent is one line of a listing.
	Dirent vfs.Dirent
)

// Root is the mount point.
const Root = NodeID(nodes.Root)

// Entry is the answer to a lookup, which Forget must balance.
type Entry struct {
	Node NodeID
	Attr Attr
	// Lasting means that the kernel may keep the name until it is told otherwise.
	Lasting bool
}

func entryOf(e nodes.Entry, err error) (Entry, error) {
	return Entry{NodeID(e.Node), Attr(e.Attr), e.Lasting}, err
}

// Caching says how the kernel may use its page cache for an open file.
type Caching = nodes.Caching

// The ways of caching.
const (
	KeepPages  = nodes.KeepPages
	FreshPages = nodes.FreshPages
	NoPages    = nodes.NoPages
)

// Kernel is the way to the kernel's caches. If it also has DropAttr(NodeID), that is used to forget a
// file's attributes and leave its pages alone. If it has StorePages(NodeID, []byte), that is given the text
// of a small file which is about to be read.
type Kernel interface {
	// DropEntry forgets a name. It waits for the directory's lock.
	DropEntry(dir NodeID, name string)
	// DropNode forgets attributes and a listing. It takes no lock that a request could hold.
	DropNode(id NodeID)
}

// caches is a Kernel as package nodes sees it.
type caches struct{ kernel Kernel }

func (c caches) DropEntry(dir nodes.ID, name string) { c.kernel.DropEntry(NodeID(dir), name) }

func (c caches) DropNode(id nodes.ID) { c.kernel.DropNode(NodeID(id)) }

func (c caches) DropAttr(id nodes.ID) {
	if precise, ok := c.kernel.(interface{ DropAttr(id NodeID) }); ok {
		precise.DropAttr(NodeID(id))
	} else {
		c.DropNode(id)
	}
}

func (c caches) StorePages(id nodes.ID, text []byte) {
	if pages, ok := c.kernel.(interface{ StorePages(id NodeID, text []byte) }); ok {
		pages.StorePages(NodeID(id), text)
	}
}
