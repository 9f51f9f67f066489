package nodes

import (
	"errors"
	"syscall"

	"rowfs/fusefs/internal/namespace"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
)

// status is a node's attributes, and what decides whether its name can be cached.
type status struct {
	vfs.Attr
	// printsNames means that the text changes with other rows.
	printsNames bool
}

// Stat describes a node. Through an open file it describes the text that this has.
func (t *Table) Stat(r Ref, h Handle) (vfs.Attr, error) {
	stat, err := t.stat(r)
	if isGone(err) && t.isOpen(r.ID) {
		stat.Attr, err = r.FileAttr(0, true), nil // the file is gone, but not for those who have it open
		stat.Ino, stat.Size = r.Ino, t.openSize(r.ID)
	}
	switch open := t.File(h).(type) {
	case *reader:
		value := open.latest()
		stat.Size, stat.Modified, stat.Lasting = int64(len(value.text)), value.modified, false
	case Sized:
		stat.Size, stat.Lasting = open.Size(), false
	}
	return stat.Attr, err
}

func isGone(err error) bool { return errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ESTALE) }

func (t *Table) stat(r Ref) (status, error) {
	if r.frozen != nil {
		return status{Attr: r.frozen.attr}, nil
	}
	// Before anything is read, so that a change which the answer misses will tell the kernel.
	lasting := t.mayKeepAttrs(r)
	var stat status
	var err error
	if file, ok := r.Item.(tree.File); ok {
		value, in, readErr := r.value(file)
		stat, err = status{value.Attr, printsNames(r, in, value)}, readErr
	} else {
		stat.Attr, err = r.Stat()
	}
	stat.Ino = r.Ino
	stat.Lasting = lasting && (!stat.printsNames || !r.IsWritable())
	return stat, r.checkName(err)
}

func printsNames(r Ref, in tree.Tree, value namespace.Value) bool {
	names := in.Names || r.fields != nil && r.fields.state != nil
	return names && value.Field.Type != nil && value.Field.Type.MayRefer()
}

// checkName turns the absence of what a cached name led to into ESTALE, so that the kernel looks again.
// err is from reading the node.
func (r Ref) checkName(err error) error {
	if !r.nameLasts || !r.IsWritable() {
		return err
	}
	if errors.Is(err, syscall.ENOENT) {
		return syscall.ESTALE
	}
	if r.Item.Type().IsDir() {
		return err
	}
	extra, hidden := r.Overlaid(r.Dir, r.Name)
	if _, isTemp := r.Item.(namespace.Temp); hidden || isTemp && extra != r.Item {
		return syscall.ESTALE
	}
	return err
}

// Check fails for a node that its name no longer leads to.
func (t *Table) Check(r Ref) error {
	_, err := t.stat(r)
	return err
}

// mayKeepAttrs reports whether the kernel may cache a node's attributes, and notes that it has.
func (t *Table) mayKeepAttrs(r Ref) bool {
	place, isPlace := r.Item.(tree.Place)
	_, isLink := r.Item.(tree.Link)
	_, grows := r.Item.(namespace.Growing)
	switch {
	case isLink || r.IsPast() && !grows:
		return true
	case !r.IsLive() || !isPlace && r.fields == nil || place.IsMeta:
		return false
	case isPlace && !place.IsRow, r.fields != nil && r.fields.row != nil:
		return true
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	row := r.rowState()
	// An open file may have an older value, and the kernel must keep asking for its size.
	if row.changedAt.isRecent() || row.changedAt != 0 && len(t.opens[r.ID]) > 0 {
		return false
	}
	row.attrsLast = true
	return true
}

// rowState returns that of a row's directory, or of the directory that a file is in; or nil.
func (r Ref) rowState() *rowState {
	if r.node.row != nil || r.node.parent == nil {
		return r.node.row
	}
	return r.node.parent.row
}

// ReadLink returns a symlink's target.
func (r Ref) ReadLink() (string, error) {
	switch link := r.Item.(type) {
	case tree.Link:
		return string(link), nil
	case namespace.Temp:
		return link.Target(), nil
	}
	return "", syscall.EINVAL
}
