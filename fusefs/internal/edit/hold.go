package edit

import (
	"errors"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

const (
	// holdTime is how long a removal waits for the save or the rmdir that it may be part of.
	holdTime = 900 * time.Millisecond
	// longestHold bounds the wait of an unlink that would delete rows while its program is still at
	// work. git apply, for one, removes all files before it writes any.
	longestHold = time.Minute
)

// hold is a field or row file that is hidden, though it is still in the database.
type hold struct {
	site  Site
	file  tree.File
	seen  store.Field
	since time.Time
	// aside means that it was renamed and not unlinked. It then has a timer of its own.
	aside     bool
	stopTimer func()
	over      chan struct{}
}

// Unlink removes a temporary file, and holds the removal of any other.
func (e *Editor) Unlink(site Site) error {
	e.lockFor(site.Who)
	defer e.unlock()
	o := e.peek(site.Dir)
	if temp := o.temps[site.Name]; temp != nil {
		temp.unlink()
		e.NoteMiss(site)
		return nil
	}
	if u := o.unsaved[site.Name]; u != nil {
		e.orphanWriters(u.file)
		e.noteSaved(u.file)
		delete(e.unseen, u.file)
		return nil
	}
	h, _, err := e.newHold(site)
	// rm -r lists the row first, and its rmdir is to work. Other unlinks are judged while they can fail.
	if err == nil && e.cfg.Careful && !e.glances.has(listed, site, e.cfg.Clock.Now()) {
		err = e.checkCareful(h)
	}
	if err != nil {
		return e.refuse(site, nil, err)
	}
	e.startHold(h)
	return nil
}

func (e *Editor) checkCareful(h *hold) error {
	if !h.file.IsField() {
		return nil
	}
	_, err := e.try(removalChange([]*hold{h}, collectRows))
	if v, ok := errors.AsType[*store.Violation](err); ok && v.Rule == carefulRule {
		return err
	}
	return nil
}

// newHold returns a hold that has not begun, and the file's text.
func (e *Editor) newHold(site Site) (*hold, []byte, error) {
	t := e.Current()
	from := destinationOf(t, site)
	if !from.exists {
		return nil, nil, store.Violate(store.Forbidden, "file name", "only fields and temporary files can be removed or renamed")
	}
	text, seen, err := from.file.Read(t)
	if err == nil {
		err = e.checkOpen(site, from.file)
	}
	return &hold{site: site, file: from.file, seen: seen, since: e.cfg.Clock.Now(), stopTimer: func() {}, over: make(chan struct{})}, text, err
}

func (e *Editor) startHold(h *hold) {
	e.orphanWriters(h.file)
	e.dropHold(h.file)
	e.overlayAt(h.site.Dir).held[h.site.Name] = h
	e.lastCall[h.site.Who.PID] = h.since
	e.cfg.Stale(h.site.Dir)
	if !h.aside {
		e.restartUnlinkTimer(h.site.Dir)
		return
	}
	h.stopTimer = e.cfg.Clock.AfterFunc(holdTime, func() {
		e.lock()
		defer e.unlock()
		e.expireAside(h)
	})
}

// restartUnlinkTimer lets all unlinks of a directory wait for the last, so that they are one record.
func (e *Editor) restartUnlinkTimer(dir tree.Place) {
	o, due := e.overlayAt(dir), e.cfg.Clock.Now().Add(holdTime)
	if o.stopTimer != nil {
		o.stopTimer()
	}
	o.due = due
	o.stopTimer = e.cfg.Clock.AfterFunc(holdTime, func() {
		e.lock()
		defer e.unlock()
		if e.overlays[dir] == o && o.due.Equal(due) { // or else it was stopped too late
			e.expireUnlinks(dir, true)
		}
	})
}

// dropHold shows a file again.
func (e *Editor) dropHold(file tree.File) {
	e.dropHolds(file.ListedIn(), func(h *hold) bool { return h.file == file })
}

func (e *Editor) dropHolds(dir tree.Place, which func(*hold) bool) {
	o := e.peek(dir)
	for name, h := range o.held {
		if which(h) {
			h.stopTimer()
			close(h.over)
			delete(o.held, name)
		}
	}
	e.tidy(dir)
}

func (e *Editor) unlinksIn(dir tree.Place) (holds []*hold) {
	held := e.peek(dir).held
	for _, name := range slices.Sorted(maps.Keys(held)) {
		if !held[name].aside {
			holds = append(holds, held[name])
		}
	}
	return holds
}

// expireUnlinks commits the unlinks of a directory as one transaction. With mayWait, those that would
// delete rows stay held while their program is at work.
func (e *Editor) expireUnlinks(dir tree.Place, mayWait bool) {
	holds := e.unlinksIn(dir)
	if len(holds) == 0 {
		return
	}
	if !dir.IsRow {
		for _, h := range holds {
			e.endHolds([]*hold{h}, nil, errRowFile)
		}
		return
	}
	reach := collectRows
	if mayWait && slices.ContainsFunc(holds, e.isAtWork) {
		reach = keepRows
	}
	changes, err := e.commit(removalChange(holds, reach))
	if errors.Is(err, errDeletesRows) {
		e.restartUnlinkTimer(dir)
		return
	}
	e.endHolds(holds, changes, err)
}

func (e *Editor) isAtWork(h *hold) bool {
	now := e.cfg.Clock.Now()
	return now.Sub(e.lastCall[h.site.Who.PID]) < holdTime && now.Sub(h.since) < longestHold
}

var (
	errRowFile = store.Violate(store.Forbidden, "derived file", "removing it changes nothing; to delete a row, use rmdir on its directory")
	errAside   = store.Violate(store.Forbidden, "renamed aside", "no save followed, and resetting the field would delete rows, so it is back; rm resets it")
)

// expireAside resets a field that was renamed aside, unless that would take rows with it.
func (e *Editor) expireAside(h *hold) {
	if e.peek(h.site.Dir).held[h.site.Name] != h {
		return
	}
	holds := []*hold{h}
	switch {
	case !h.file.IsField():
		e.endHolds(holds, nil, errRowFile)
	case e.inTransaction() && holdsRows(e.Current(), h.seen): // consequences show only at the commit
		e.endHolds(holds, nil, errAside)
	default:
		changes, err := e.commit(removalChange(holds, keepRows))
		if errors.Is(err, errDeletesRows) {
			err = errAside
		}
		e.endHolds(holds, changes, err)
	}
}

// holdsRows reports whether a field refers to rows that are deleted when nothing does.
func holdsRows(t tree.Tree, f store.Field) bool {
	for typ, id := range f.References {
		if key, row := t.Locate(typ, id); row != nil && key.Table.Collected && !typ.Weak {
			return true
		}
	}
	return false
}

// endHolds shows the files of one directory again, after their removal was committed or refused.
func (e *Editor) endHolds(holds []*hold, changes []store.Change, err error) {
	_ = e.refuse(jointSite(holds), nil, err)
	for _, h := range holds {
		if err != nil {
			e.noteUnseen(h.file, h.site, err)
		} else {
			delete(e.unseen, h.file)
			e.remember(h, holds, changes)
		}
	}
	e.dropHolds(holds[0].site.Dir, func(h *hold) bool { return slices.Contains(holds, h) })
}

// jointSite names several files of a directory as DIR/a,b.
func jointSite(holds []*hold) Site {
	site := holds[0].site
	var names []string
	for _, h := range holds {
		names = append(names, h.site.Name)
	}
	site.Path = path.Join(path.Dir(site.Path), strings.Join(names, ","))
	return site
}

// removalChange leaves out a field that has been changed since it was hidden.
func removalChange(holds []*hold, reach reach) change {
	return change{site: jointSite(holds), verb: "removed", reach: reach, apply: func(d *store.Draft, _ bool) error {
		key, row, err := holds[0].site.Dir.RowIn(&d.Snapshot)
		if err != nil {
			return nil //nolint:nilerr // the row is gone, and its fields with it
		}
		edit := store.Edit{Key: key}
		for _, h := range holds {
			if now, ok := row.Field(h.file.Field); ok && now.Value.Equal(h.seen.Value) {
				edit.Set = append(edit.Set, store.Assignment{Name: now.Name, Remove: true})
			}
		}
		return d.Apply(edit)
	}}
}
