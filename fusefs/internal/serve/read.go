package serve

import (
	"errors"
	"syscall"

	"rowfs/fusefs/internal/edit"
	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
)

// editorOf returns what takes the writes to a node's tree, or nil if there can be none.
func editorOf(r nodes.Ref) *edit.Editor {
	if !r.IsWritable() {
		return nil
	}
	editor, _ := r.Workspace().(*edit.Editor)
	return editor
}

// node starts a request. Files that were closed before it have been saved when it returns.
func (f *FS) node(id nodes.ID) (nodes.Ref, error) {
	r, err := f.nodes.Get(id)
	if err == nil && r.IsWritable() {
		editorOf(r).AwaitReleases()
	}
	return r, err
}

// Lookup finds a name in a directory.
func (f *FS) Lookup(parent nodes.ID, name string, who vfs.Caller) (nodes.Entry, error) {
	dir, err := f.node(parent)
	if err != nil {
		return nodes.Entry{}, err
	}
	entry, err := f.nodes.Lookup(dir, name, who)
	if errors.Is(err, syscall.ESTALE) { // it went between being found and being described
		err = syscall.ENOENT
	}
	if place, ok := dir.Item.(tree.Place); ok && dir.IsWritable() && errors.Is(err, syscall.ENOENT) {
		editorOf(dir).NoteMiss(edit.Site{Dir: place, Name: name, Who: who})
	}
	if errors.Is(err, syscall.ENOENT) {
		dir.ExplainMiss(f.nodes.Path(dir), name, who)
	}
	return entry, err
}

// Forget balances lookups.
func (f *FS) Forget(id nodes.ID, lookups uint64) { f.nodes.Forget(id, lookups) }

// GetAttr describes a node, through an open file if handle is not 0.
func (f *FS) GetAttr(id nodes.ID, handle nodes.Handle, who vfs.Caller) (vfs.Attr, error) {
	r, err := f.node(id)
	if err != nil {
		return vfs.Attr{}, err
	}
	attr, err := f.nodes.Stat(r, handle)
	if file, ok := r.Item.(tree.File); ok && r.IsWritable() && handle == 0 {
		if size, own := editorOf(r).OwnSize(file, who); own {
			attr.Size, attr.Lasting = size, false
		}
	}
	return attr, err
}

// Access answers access(2) on a mount that only its owner can reach. write and execute are what
// is asked for.
func (f *FS) Access(id nodes.ID, write, execute bool, _ vfs.Caller) error {
	r, err := f.node(id)
	if err != nil {
		return err
	}
	attr, err := f.nodes.Stat(r, 0)
	if err != nil {
		return err
	}
	// Every field can be opened for writing, since even an immutable one takes its own text.
	_, isFile := r.Item.(tree.File)
	mayWrite := attr.Mode&0o222 != 0 || isFile && r.IsWritable()
	if write && !mayWrite || execute && attr.Mode&0o111 == 0 {
		return syscall.EACCES
	}
	return nil
}

// OpenDir fails for a directory that is gone.
func (f *FS) OpenDir(id nodes.ID) error {
	r, err := f.node(id)
	if err != nil {
		return err
	}
	return f.nodes.Check(r)
}

// CachesListing reports whether the kernel may keep a directory's listing while files are written.
func (f *FS) CachesListing(id nodes.ID) bool {
	r, err := f.nodes.Get(id)
	return err == nil && r.IsPast()
}

// ReadDir yields the entries after an offset.
func (f *FS) ReadDir(id nodes.ID, after uint64, who vfs.Caller, yield func(vfs.Dirent) bool) error {
	dir, err := f.node(id)
	if err != nil {
		return err
	}
	if place, ok := dir.Item.(tree.Place); ok && dir.IsWritable() {
		editorOf(dir).NoteListing(edit.Site{Dir: place, Who: who})
	}
	return f.nodes.ReadDir(dir, after, who, yield)
}

// ReadLink returns a symlink's target.
func (f *FS) ReadLink(id nodes.ID) (string, error) {
	r, err := f.nodes.Get(id)
	if err != nil {
		return "", err
	}
	return r.ReadLink()
}

// Read fills dst from a file.
func (f *FS) Read(id nodes.ID, h nodes.Handle, dst []byte, offset int64) (int, error) {
	return f.nodes.Read(id, h, dst, offset)
}
