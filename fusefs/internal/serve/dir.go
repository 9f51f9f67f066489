package serve

import (
	"io/fs"
	"path"
	"syscall"

	"rowfs/fusefs/internal/edit"
	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
)

// siteIn starts a request that changes a directory.
func (f *FS) siteIn(parent nodes.ID, name string, who vfs.Caller) (nodes.Ref, edit.Site, error) {
	dir, err := f.node(parent)
	if err != nil {
		return dir, edit.Site{}, err
	}
	place, ok := dir.Item.(tree.Place)
	if !ok || !dir.Accepts(place) {
		return dir, edit.Site{}, syscall.EROFS
	}
	return dir, edit.Site{Dir: place, Name: name, Path: path.Join(f.nodes.Path(dir), name), Who: who}, nil
}

// Create makes and opens a file: a field, a row file, or a temporary one.
func (f *FS) Create(parent nodes.ID, name string, flags int, mode fs.FileMode, who vfs.Caller) (nodes.Entry, nodes.Handle, error) {
	dir, site, err := f.siteIn(parent, name, who)
	if err != nil {
		return nodes.Entry{}, 0, err
	}
	item, open, err := editorOf(dir).Create(site, flags, mode)
	if err != nil {
		return nodes.Entry{}, 0, err
	}
	entry, err := f.nodes.Enter(dir, name, item)
	if err != nil {
		open.Release() // its row has just been deleted
		return nodes.Entry{}, 0, err
	}
	if w, ok := open.(*edit.Writer); ok {
		w.SetIno(entry.Attr.Ino)
	}
	return entry, f.nodes.Register(entry.Node, open), nil
}

// Symlink makes an editor's lock.
func (f *FS) Symlink(parent nodes.ID, name, to string, who vfs.Caller) (nodes.Entry, error) {
	dir, site, err := f.siteIn(parent, name, who)
	if err != nil {
		return nodes.Entry{}, err
	}
	link, err := editorOf(dir).Symlink(site, to)
	if err != nil {
		return nodes.Entry{}, err
	}
	return f.nodes.Enter(dir, name, link)
}

// Mkdir inserts a row.
func (f *FS) Mkdir(parent nodes.ID, name string, who vfs.Caller) (nodes.Entry, error) {
	dir, site, err := f.siteIn(parent, name, who)
	if err != nil {
		return nodes.Entry{}, err
	}
	row, err := editorOf(dir).Mkdir(site)
	if err != nil {
		return nodes.Entry{}, err
	}
	return f.nodes.Enter(dir, name, row)
}

// Rmdir deletes a row.
func (f *FS) Rmdir(parent nodes.ID, name string, who vfs.Caller) error {
	return f.remove(parent, name, who, (*edit.Editor).Rmdir)
}

// Unlink removes a temporary file, and holds the removal of any other.
func (f *FS) Unlink(parent nodes.ID, name string, who vfs.Caller) error {
	return f.remove(parent, name, who, (*edit.Editor).Unlink)
}

func (f *FS) remove(parent nodes.ID, name string, who vfs.Caller, remove func(*edit.Editor, edit.Site) error) error {
	dir, site, err := f.siteIn(parent, name, who)
	if err != nil {
		return err
	}
	if err := remove(editorOf(dir), site); err != nil {
		return err
	}
	f.nodes.Removed(dir, name)
	return nil
}

// Rename saves a temporary file onto a field or row file, or moves such a file aside.
func (f *FS) Rename(oldParent nodes.ID, oldName string, newParent nodes.ID, newName string, who vfs.Caller) error {
	oldDir, from, err := f.siteIn(oldParent, oldName, who)
	if err != nil {
		return err
	}
	newDir, to, err := f.siteIn(newParent, newName, who)
	if err != nil {
		return err
	}
	editor := editorOf(oldDir)
	if editor != editorOf(newDir) {
		return syscall.EXDEV // mv then copies and unlinks
	}
	editor.ExpectRelease(from)
	editor.AwaitReleases()
	item, err := editor.Rename(from, to)
	if err != nil {
		return err
	}
	f.nodes.Moved(oldDir, oldName, newDir, newName, item)
	return nil
}
