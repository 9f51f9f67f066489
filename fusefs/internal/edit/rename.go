package edit

import (
	"fmt"
	"slices"
	"strings"
	"syscall"

	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

// Rename saves a temporary file onto a field or row file, moves such a file aside, or moves a value
// within its row. It returns what the new name stands for: a tree.File or a *Temp.
func (e *Editor) Rename(from, to Site) (tree.Item, error) {
	e.lockFor(from.Who)
	defer e.unlock()
	e.glances.forget(to)
	t := e.Current()
	target := destinationOf(t, to)
	kind := kindOf(t, to, target, creation{})
	// No field can have a dot in its name, so such a name is a backup's.
	aside := kind == temporary || kind == impossible && strings.Contains(to.Name, ".")
	o := e.peek(from.Dir)
	isCopy := kind == ambiguous && isWorkingCopy(t, to)
	aside = aside || isCopy
	switch temp, empty := o.temps[from.Name], o.unsaved[from.Name]; {
	case temp != nil && aside:
		temp.link(to)
		temp.ambiguous = isCopy
		return temp, nil
	case kind == impossible && !aside && (temp != nil || from.Dir.IsRow):
		return nil, e.refuse(to, nil, e.whyImpossible(to, target))
	case temp != nil:
		return target.file, e.saveTemp(temp, to, target.file)
	case empty != nil && empty.waiting && aside:
		return e.moveEmptyAside(empty, to)
	case aside:
		return e.moveAside(from, to)
	}
	return target.file, e.moveField(from, to, target)
}

// saveTemp saves a temporary file's text. If the file is still open, more may follow.
func (e *Editor) saveTemp(temp *Temp, to Site, file tree.File) error {
	if temp.kind != 0 {
		return e.refuse(to, nil, syscall.EPERM)
	}
	if err := e.checkOpen(to, file); err != nil {
		return e.refuse(to, temp.text.data, err)
	}
	w := e.newWriter(to, file)
	w.state, w.base, w.untraceable = written, e.cfg.Tree.Current(), true
	if !temp.hasWriters() {
		w.text.data = temp.text.data // only lent
		if err := w.commitOrDoubt(collectRows); err != nil {
			return err
		}
	} else if err := e.handOver(temp, w); err != nil {
		return err
	}
	temp.unlink()
	if replaced := e.peek(to.Dir).temps[to.Name]; replaced != nil {
		replaced.unlink()
	}
	return nil
}

// handOver makes the open descriptors of a temporary file write to a field or row file.
func (e *Editor) handOver(temp *Temp, w *Writer) error {
	if err := w.text.set(slices.Clone(temp.text.data)); err != nil {
		return e.refuse(w.site, nil, err)
	}
	if w.text.size() == 0 {
		w.state = emptied
	}
	if err := w.sync(); err != nil {
		w.text.free()
		return err
	}
	e.dropHold(w.file)
	if !destinationOf(e.Current(), w.site).exists {
		e.overlayAt(w.site.Dir).unsaved[w.site.Name] = &unsaved{site: w.site, file: w.file}
	}
	e.writers[w.file] = append(e.writers[w.file], w)
	temp.successor = w
	return nil
}

func (e *Editor) moveEmptyAside(empty *unsaved, to Site) (tree.Item, error) {
	temp, err := e.newTemp(to, 0o666, nil)
	if err != nil {
		return nil, e.refuse(to, nil, err)
	}
	e.orphanWriters(empty.file)
	e.noteSaved(empty.file)
	return temp, nil
}

var errUnfinished = fmt.Errorf("the file is open, with text that is not saved yet; close it first: %w", syscall.EBUSY)

// syncWriters commits what is being written to a file that is about to move.
func (e *Editor) syncWriters(site Site) error {
	for _, w := range slices.Clone(e.writers[destinationOf(e.Current(), site).file]) {
		if w.state == emptied && !w.awaitsContent() || w.sync() != nil || w.state != clean {
			return errUnfinished
		}
	}
	return nil
}

// moveAside makes a temporary file of a field's or row file's text, and holds its removal.
func (e *Editor) moveAside(from, to Site) (tree.Item, error) {
	if err := e.syncWriters(from); err != nil {
		return nil, e.refuse(from, nil, err)
	}
	h, text, err := e.newHold(from)
	if err != nil {
		return nil, e.refuse(from, nil, err)
	}
	temp, err := e.newTemp(to, 0o666, text)
	if err != nil {
		return nil, e.refuse(from, nil, err)
	}
	h.aside = true
	e.startHold(h)
	return temp, nil
}

// moveField moves a value within its row. Whoever has it open goes on writing under the new name.
func (e *Editor) moveField(from, to Site, target destination) error {
	if err := e.syncWriters(from); err != nil {
		return e.refuse(from, nil, err)
	}
	source := destinationOf(e.Current(), from)
	switch {
	case !source.exists || !source.file.IsField() || target.notAFile != nil || !target.file.IsField():
		return e.refuse(from, nil, store.Violate(store.Forbidden, "rename", "a row is renamed by writing to the field that names it"))
	case from.Dir != to.Dir:
		return syscall.EXDEV // mv then copies and unlinks
	case source.file == target.file:
		return nil
	}
	text, _, err := source.file.Read(e.Current())
	if err == nil {
		_, err = e.commit(change{site: to, verb: "renamed a field to", size: len(text), reach: collectRows, apply: func(d *store.Draft, trial bool) error {
			return e.applyMove(d, source.file, target.file, string(text), trial)
		}})
	}
	if err != nil {
		return e.refuse(to, text, err)
	}
	e.dropHold(target.file)
	delete(e.unseen, target.file)
	for _, w := range slices.Clone(e.writers[source.file]) {
		w.detach()
		w.site, w.file, w.untraceable, w.saved = to, target.file, true, nil
		e.writers[w.file] = append(e.writers[w.file], w)
	}
	e.NoteMiss(from)
	return nil
}

// applyMove lets a new field keep the value's type. One that exists reads the text in its own.
func (e *Editor) applyMove(d *store.Draft, from, to tree.File, text string, trial bool) error {
	key, row, err := rowIn(d, from.Dir)
	if err != nil {
		return err
	}
	source, _ := row.Field(from.Field)
	edit := store.Edit{Key: key, Set: []store.Assignment{{Name: from.Field, Remove: true}}}
	if _, exists := row.Field(to.Field); !exists && !key.Table.Declares(to.Field) {
		edit.Set = append(edit.Set, store.Assignment{Name: to.Field, Value: source.Value, NullKind: source.Type.Kind})
		return d.Apply(edit)
	}
	if err := (&save{editor: e, file: to, text: text}).apply(d, trial); err != nil {
		return err
	}
	return d.Apply(edit)
}
