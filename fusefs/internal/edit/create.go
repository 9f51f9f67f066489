package edit

import (
	"io/fs"
	"syscall"

	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

// Open opens a field or row file for writing, with the flags of open(2).
func (e *Editor) Open(site Site, file tree.File, flags int) (*Writer, error) {
	e.lockFor(site.Who)
	defer e.unlock()
	return e.openWriter(site, file, flags, false)
}

// Create makes and opens a file, and returns it: a tree.File or a *Temp.
func (e *Editor) Create(site Site, flags int, mode fs.FileMode) (tree.Item, Handle, error) {
	e.lockFor(site.Who)
	defer e.unlock()
	e.glances.forget(site)
	t := e.Current()
	to := destinationOf(t, site)
	kind := kindOf(t, site, to, creation{flags, mode})
	if kind == impossible {
		return nil, nil, e.refuse(site, nil, e.whyImpossible(site, to))
	}
	if kind != stored {
		return e.createTemp(site, flags, mode, kind == ambiguous)
	}
	// The kernel thought that the name was free. Unless it is hidden, someone was faster.
	isNew := !to.exists || e.peek(site.Dir).held[site.Name] != nil
	if !isNew && flags&syscall.O_EXCL != 0 {
		return nil, nil, syscall.EEXIST
	}
	e.dropHold(to.file)
	w, err := e.openWriter(site, to.file, flags, isNew)
	if err != nil {
		return nil, nil, err
	}
	if !to.exists {
		e.overlayAt(site.Dir).unsaved[site.Name] = &unsaved{site: site, file: to.file}
	}
	return to.file, w, nil
}

// Truncate is truncate(2), which is a whole save.
func (e *Editor) Truncate(site Site, file tree.File, size int64) error {
	e.lockFor(site.Who)
	defer e.unlock()
	w := e.newWriter(site, file)
	defer w.text.free()
	if err := w.truncate(size); err != nil || w.awaitsContent() {
		return err
	}
	return w.commitOrDoubt(collectRows)
}

// Symlink makes an editor's lock.
func (e *Editor) Symlink(site Site, target string) (*Temp, error) {
	e.lockFor(site.Who)
	defer e.unlock()
	if !editorName.MatchString(site.Name) {
		return nil, e.refuse(site, nil, store.Violate(store.Forbidden, "symlink", "a reference is made by writing a row's id or name to a field"))
	}
	temp, err := e.newTemp(site, fs.ModeSymlink|0o777, []byte(target))
	return temp, e.refuse(site, nil, err)
}
