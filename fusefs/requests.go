package fusefs

import (
	"io/fs"

	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/vfs"
)

// Lookup finds a name in a directory.
func (f *FS) Lookup(parent NodeID, name string, who Caller) (Entry, error) {
	return entryOf(f.tree.Lookup(nodes.ID(parent), name, vfs.Caller(who)))
}

// Forget balances lookups.
func (f *FS) Forget(id NodeID, lookups uint64) {
	f.tree.Forget(nodes.ID(id), lookups)
}

// GetAttr describes a node, through an open file if handle is not 0.
func (f *FS) GetAttr(id NodeID, handle Handle, who Caller) (Attr, error) {
	attr, err := f.tree.GetAttr(nodes.ID(id), nodes.Handle(handle), vfs.Caller(who))
	return Attr(attr), err
}

// Access answers access(2) on a mount that only its owner can reach. write and execute are what
// is asked for.
func (f *FS) Access(id NodeID, write, execute bool, who Caller) error {
	return f.tree.Access(nodes.ID(id), write, execute, vfs.Caller(who))
}

// OpenDir fails for a directory that is gone.
func (f *FS) OpenDir(id NodeID) error {
	return f.tree.OpenDir(nodes.ID(id))
}

// CachesListing reports whether the kernel may keep a directory's listing while files are written.
func (f *FS) CachesListing(id NodeID) bool {
	return f.tree.CachesListing(nodes.ID(id))
}

// ReadDir yields the entries after an offset.
func (f *FS) ReadDir(id NodeID, after uint64, who Caller, yield func(Dirent) bool) error {
	return f.tree.ReadDir(nodes.ID(id), after, vfs.Caller(who), func(entry vfs.Dirent) bool { return yield(Dirent(entry)) })
}

// ReadLink returns a symlink's target.
func (f *FS) ReadLink(id NodeID) (string, error) {
	return f.tree.ReadLink(nodes.ID(id))
}

// Read fills dst from a file.
func (f *FS) Read(id NodeID, h Handle, dst []byte, offset int64) (int, error) {
	return f.tree.Read(nodes.ID(id), nodes.Handle(h), dst, offset)
}

// Create makes and opens a file: a field, a row file, or a temporary one.
func (f *FS) Create(parent NodeID, name string, flags int, mode fs.FileMode, who Caller) (Entry, Handle, error) {
	created, h, err := f.tree.Create(nodes.ID(parent), name, flags, mode, vfs.Caller(who))
	entry, err := entryOf(created, err)
	return entry, Handle(h), err
}

// Symlink makes an editor's lock.
func (f *FS) Symlink(parent NodeID, name, to string, who Caller) (Entry, error) {
	return entryOf(f.tree.Symlink(nodes.ID(parent), name, to, vfs.Caller(who)))
}

// Mkdir inserts a row.
func (f *FS) Mkdir(parent NodeID, name string, who Caller) (Entry, error) {
	return entryOf(f.tree.Mkdir(nodes.ID(parent), name, vfs.Caller(who)))
}

// Rmdir deletes a row.
func (f *FS) Rmdir(parent NodeID, name string, who Caller) error {
	return f.tree.Rmdir(nodes.ID(parent), name, vfs.Caller(who))
}

// Unlink removes a temporary file, and holds the removal of any other.
func (f *FS) Unlink(parent NodeID, name string, who Caller) error {
	return f.tree.Unlink(nodes.ID(parent), name, vfs.Caller(who))
}

// Rename saves a temporary file onto a field or row file, or moves such a file aside.
func (f *FS) Rename(oldParent NodeID, oldName string, newParent NodeID, newName string, who Caller) error {
	return f.tree.Rename(nodes.ID(oldParent), oldName, nodes.ID(newParent), newName, vfs.Caller(who))
}

// Open opens a file with the flags of open(2).
func (f *FS) Open(id NodeID, flags int, who Caller) (Handle, error) {
	h, err := f.tree.Open(nodes.ID(id), flags, vfs.Caller(who))
	return Handle(h), err
}

// Caching says how the kernel is to read an open file.
func (f *FS) Caching(h Handle) Caching {
	return f.tree.Caching(nodes.Handle(h))
}

// Write puts data into an open file. It fails as soon as the text can no longer become valid.
func (f *FS) Write(h Handle, data []byte, offset int64, who Caller) error {
	return f.tree.Write(nodes.Handle(h), data, offset, vfs.Caller(who))
}

// Flush is called for every close of a descriptor, and with sync for fsync.
func (f *FS) Flush(h Handle, sync bool, who Caller) error {
	return f.tree.Flush(nodes.Handle(h), sync, vfs.Caller(who))
}

// Release is called once, some time after a file's last descriptor was closed.
func (f *FS) Release(h Handle) {
	f.tree.Release(nodes.Handle(h))
}

// SetAttr truncates a file. Only temporary files keep the other changes; elsewhere they succeed and
// do nothing, since editors and cp -a make them as part of a save.
func (f *FS) SetAttr(id NodeID, h Handle, change AttrChange, who Caller) (Attr, error) {
	attr, err := f.tree.SetAttr(nodes.ID(id), nodes.Handle(h), vfs.AttrChange(change), vfs.Caller(who))
	return Attr(attr), err
}

// GetXAttr returns an extended attribute.
func (f *FS) GetXAttr(id NodeID, name string, who Caller) (string, error) {
	return f.tree.GetXAttr(nodes.ID(id), name, vfs.Caller(who))
}

// SetXAttr changes the type of an undeclared field. ACLs and labels are accepted and dropped, since
// editors copy them as part of a save.
func (f *FS) SetXAttr(id NodeID, name, value string, who Caller) error {
	return f.tree.SetXAttr(nodes.ID(id), name, value, vfs.Caller(who))
}

// Flock is flock(2), with its operation. Whoever gets a lock sees what the last holder wrote:
// unlocking saves as fsync does, and locking reads the value anew.
func (f *FS) Flock(id NodeID, h Handle, operation int, cancel <-chan struct{}) error {
	return f.tree.Flock(nodes.ID(id), nodes.Handle(h), operation, cancel)
}
