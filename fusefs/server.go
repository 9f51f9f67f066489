package fusefs

import (
	"io/fs"

	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/vfs"
)

// server answers the requests for one database, or for a bundle. The methods of FS describe them.
type server interface {
	Lookup(parent nodes.ID, name string, who vfs.Caller) (nodes.Entry, error)
	Forget(id nodes.ID, lookups uint64)
	GetAttr(id nodes.ID, h nodes.Handle, who vfs.Caller) (vfs.Attr, error)
	Access(id nodes.ID, write, execute bool, who vfs.Caller) error
	OpenDir(id nodes.ID) error
	CachesListing(id nodes.ID) bool
	ReadDir(id nodes.ID, after uint64, who vfs.Caller, yield func(vfs.Dirent) bool) error
	ReadLink(id nodes.ID) (string, error)
	GetXAttr(id nodes.ID, name string, who vfs.Caller) (string, error)
	Open(id nodes.ID, flags int, who vfs.Caller) (nodes.Handle, error)
	Caching(h nodes.Handle) nodes.Caching
	Read(id nodes.ID, h nodes.Handle, dst []byte, offset int64) (int, error)
	Release(h nodes.Handle)

	Create(parent nodes.ID, name string, flags int, mode fs.FileMode, who vfs.Caller) (nodes.Entry, nodes.Handle, error)
	Symlink(parent nodes.ID, name, to string, who vfs.Caller) (nodes.Entry, error)
	Mkdir(parent nodes.ID, name string, who vfs.Caller) (nodes.Entry, error)
	Rmdir(parent nodes.ID, name string, who vfs.Caller) error
	Unlink(parent nodes.ID, name string, who vfs.Caller) error
	Rename(oldParent nodes.ID, oldName string, newParent nodes.ID, newName string, who vfs.Caller) error
	Write(h nodes.Handle, data []byte, offset int64, who vfs.Caller) error
	Flush(h nodes.Handle, sync bool, who vfs.Caller) error
	SetAttr(id nodes.ID, h nodes.Handle, change vfs.AttrChange, who vfs.Caller) (vfs.Attr, error)
	SetXAttr(id nodes.ID, name, value string, who vfs.Caller) error
	Flock(id nodes.ID, h nodes.Handle, operation int, cancel <-chan struct{}) error

	Attach(k nodes.Kernel)
	AwaitSaves()
	Close()
	Interrupt()
	Lost() []string
}
