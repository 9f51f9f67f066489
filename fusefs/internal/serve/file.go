package serve

import (
	"syscall"

	"rowfs/fusefs/internal/edit"
	"rowfs/fusefs/internal/locks"
	"rowfs/fusefs/internal/namespace"
	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

// siteOf returns where a node is, for a call about the node itself.
func (f *FS) siteOf(r nodes.Ref, who vfs.Caller) edit.Site {
	dir, _ := r.Dir.(tree.Place)
	return edit.Site{Dir: dir, Name: r.Name, Path: f.nodes.Path(r), Who: who}
}

// Open opens a file with the flags of open(2).
func (f *FS) Open(id nodes.ID, flags int, who vfs.Caller) (nodes.Handle, error) {
	r, err := f.node(id)
	if err != nil {
		return 0, err
	}
	switch item := r.Item.(type) {
	case *edit.Temp:
		return f.openTemp(r, item, flags)
	case namespace.Control:
		return f.nodes.Register(id, &conversation{fs: f, who: who}), nil
	}
	if !vfs.WantsWrite(flags) {
		return f.nodes.OpenForReading(r)
	}
	file, err := f.writableFile(r, who)
	if err != nil {
		return 0, err
	}
	w, err := editorOf(r).Open(f.siteOf(r, who), file, flags)
	if err != nil {
		return 0, err
	}
	w.SetIno(r.Ino)
	return f.nodes.Register(id, w), nil
}

func (f *FS) openTemp(r nodes.Ref, temp *edit.Temp, flags int) (nodes.Handle, error) {
	if err := f.nodes.Check(r); err != nil {
		return 0, err
	}
	open, err := temp.Open(flags)
	if err != nil {
		return 0, err
	}
	return f.nodes.Register(r.ID, open), nil
}

// writableFile returns the field or row file that a node stands for, ready to be written.
func (f *FS) writableFile(r nodes.Ref, who vfs.Caller) (tree.File, error) {
	file, isFile := r.Item.(tree.File)
	if !r.IsWritable() {
		return file, syscall.EROFS
	}
	if !isFile {
		return file, editorOf(r).Refuse(f.siteOf(r, who), store.Violate(store.Forbidden, "read-only", "the file is derived from the rows; change those"))
	}
	f.nodes.PrepareWrite(r)
	return file, f.nodes.Check(r)
}

// Caching says how the kernel is to read an open file.
func (f *FS) Caching(h nodes.Handle) nodes.Caching { return f.nodes.Caching(h) }

// Write puts data into an open file. It fails as soon as the text can no longer become valid.
func (f *FS) Write(h nodes.Handle, data []byte, offset int64, who vfs.Caller) error {
	switch open := f.nodes.File(h).(type) {
	case edit.Handle:
		return open.Write(who, data, offset)
	case *conversation:
		return open.write(data, offset)
	}
	return syscall.EBADF
}

// Flush is called for every close of a descriptor, and with sync for fsync.
func (f *FS) Flush(h nodes.Handle, sync bool, who vfs.Caller) error {
	open, ok := f.nodes.File(h).(edit.Handle)
	switch {
	case !ok:
		return nil
	case sync:
		return open.Sync()
	}
	return open.Close(who)
}

// Release is called once, some time after a file's last descriptor was closed.
func (f *FS) Release(h nodes.Handle) {
	switch open := f.nodes.File(h).(type) {
	case edit.Handle:
		open.Release()
	case *conversation:
		open.release()
	}
	f.nodes.Release(h)
	f.locks.Unlock(locks.Owner(h)) // after the save, which the next holder must see
}

// SetAttr truncates a file. Only temporary files keep the other changes; elsewhere they succeed and
// do nothing, since editors and cp -a make them as part of a save.
func (f *FS) SetAttr(id nodes.ID, h nodes.Handle, change vfs.AttrChange, who vfs.Caller) (vfs.Attr, error) {
	r, err := f.node(id)
	if err != nil {
		return vfs.Attr{}, err
	}
	if temp, ok := r.Item.(*edit.Temp); ok {
		err = temp.SetAttr(change)
	} else if change.Size != nil {
		err = f.truncate(r, h, *change.Size, who)
	}
	if err != nil {
		return vfs.Attr{}, err
	}
	return f.nodes.Stat(r, 0)
}

func (f *FS) truncate(r nodes.Ref, h nodes.Handle, size int64, who vfs.Caller) error {
	if open, ok := f.nodes.File(h).(edit.Handle); ok {
		return open.Truncate(size)
	}
	file, err := f.writableFile(r, who)
	if err != nil {
		return err
	}
	return editorOf(r).Truncate(f.siteOf(r, who), file, size)
}
