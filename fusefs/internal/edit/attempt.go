package edit

import (
	"slices"

	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

// appendRetries is how often an append starts over when a server's value has just changed.
const appendRetries = 5

// attempt is a writer's text, about to be tried or committed.
type attempt struct {
	save
	writer *Writer
	// revive is the removal that this text turns out to follow, if the text needs rows that it deleted.
	revive *removal
	// overtaken means that the writer's earlier commits could not be replaced, because someone else has
	// changed the same value since.
	overtaken bool
}

func (w *Writer) newAttempt() *attempt {
	a := &attempt{writer: w, save: save{editor: w.editor, file: w.file, base: w.base, inserted: w.inserted, appended: w.addedFrom >= 0}}
	removed := w.editor.removalOf(w.site, w.file)
	if removed == nil || a.appended {
		return a
	}
	if removed.aside || removed.site.Who.PID == w.site.Who.PID && w.site.Who.PID != 0 {
		a.replaced = &removed.seen
	}
	if len(deletions(removed.changes)) > 0 {
		if _, err := w.editor.try(a.change(collectRows)); err != nil {
			a.revive = removed
		}
	}
	return a
}

func (a *attempt) change(reach reach) change {
	w, verb := a.writer, "wrote"
	if w.file.IsNewRow(w.editor.Current()) {
		verb = "inserted"
	}
	return change{site: w.site, verb: verb, size: len(w.text.data), reach: reach, emptying: len(w.text.data) == 0, apply: a.apply}
}

func (a *attempt) apply(d *store.Draft, trial bool) error {
	w := a.writer
	a.overtaken = len(w.saved) > 0 && d.Undo(w.saved) != nil
	if a.overtaken {
		d.Rollback()
	}
	if a.revive != nil {
		a.revive.undo(d)
	}
	from := max(w.addedFrom, 0)
	if a.appended && a.overtaken {
		from = w.savedTo
	}
	a.text = string(w.text.data[from:])
	return a.save.apply(d, trial)
}

// try returns what committing the text as finished would do.
func (w *Writer) try() ([]store.Change, error) {
	if w.file == tree.SchemaFile {
		return nil, w.trySchema()
	}
	return w.editor.try(w.newAttempt().change(collectRows))
}

// commit saves the text, and on success moves to the state clean.
func (w *Writer) commit(reach reach) ([]store.Change, error) {
	e := w.editor
	e.dropHold(w.file) // even if the text is refused, the old value stays
	if w.file == tree.SchemaFile {
		return nil, w.commitSchema()
	}
	a := w.newAttempt()
	changes, err := e.commit(a.change(reach))
	for retries := 0; a.appended && store.HasCause(err, store.Conflict) && retries < appendRetries; retries++ {
		changes, err = e.commit(a.change(reach))
	}
	if err != nil {
		return changes, err
	}
	a.committed()
	if a.overtaken {
		w.saved, w.tentative, w.addedFrom = nil, nil, w.savedTo
	}
	if a.appended {
		w.savedTo = len(w.text.data)
	}
	w.state, w.saved, w.inserted = clean, compose(w.saved, changes), a.inserted
	e.closing.end(w)
	e.noteSaved(w.file)
	return changes, nil
}

// takeBack undoes what closes have committed of a text that is refused in the end.
func (w *Writer) takeBack() {
	tentative := w.tentative
	if len(tentative) == 0 {
		return
	}
	w.saved, w.tentative = nil, nil
	_, err := w.editor.commit(change{site: w.site, verb: "took back the start of", reach: deleteRows, apply: func(d *store.Draft, _ bool) error {
		return d.Undo(tentative)
	}})
	if !store.HasCause(err, store.Conflict) { // a later save has replaced it, which is as good
		_ = w.editor.refuse(w.site, nil, err)
	}
}

// compose returns the net effect of two lists of changes.
func compose(first, second []store.Change) []store.Change {
	net := slices.Clone(first)
	places := map[store.Key]int{}
	for i, c := range net {
		places[c.Key] = i
	}
	for _, c := range second {
		if i, ok := places[c.Key]; ok {
			net[i].New = c.New
		} else {
			net = append(net, c)
		}
	}
	return slices.DeleteFunc(net, func(c store.Change) bool { return c.Old == nil && c.New == nil })
}
