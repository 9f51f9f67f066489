package fusefs

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"rowfs/codec/filename"
	"rowfs/store"
)

// holdTime is how long an unlink waits for the save or the rmdir that it may be part of.
const holdTime = 900 * time.Millisecond

// overlay is what a directory shows besides, or instead of, the database. FS.mu guards it.
type overlay struct {
	scratch map[string]*scratch
	pending map[string]*writer // files that were created, and are not saved yet
	held    map[string]*hold   // files that were unlinked, and are not committed yet
	timer   *time.Timer
}

// hold is an unlink in memory.
type hold struct {
	by     *call // on the directory
	target target
	seen   store.Field
}

func (work *workspace) overlayAt(at place) *overlay {
	if work.overlays[at] == nil {
		work.overlays[at] = &overlay{scratch: map[string]*scratch{}, pending: map[string]*writer{}, held: map[string]*hold{}}
	}
	return work.overlays[at]
}

func (work *workspace) tidy(at place) {
	if o := work.overlays[at]; o != nil && len(o.scratch)+len(o.pending)+len(o.held) == 0 {
		if delete(work.overlays, at); o.timer != nil {
			o.timer.Stop()
		}
	}
}

func placeOfDir(n *node) (place, bool) {
	switch dir := n.object.(type) {
	case tableDir:
		return dir.place, true
	case rowDir:
		return dir.place, true
	}
	return place{}, n.object == rootDir{}
}

// writablePlace returns the call's directory if files can be made in it.
func (c *call) writablePlace() (place, bool) {
	at, ok := placeOfDir(c.node)
	return at, ok && c.work() != nil
}

// inOverlay runs f under the lock, if the directory has an overlay.
func (c *call) inOverlay(at place, f func(*overlay)) {
	if work := c.work(); work != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		if o := work.overlays[at]; o != nil {
			f(o)
			work.tidy(at)
		}
	}
}

func (c *call) isHeld(at place, name string) (held bool) {
	c.inOverlay(at, func(o *overlay) { held = o.held[name] != nil })
	return held
}

func (c *call) holdsAny(at place) (holds bool) {
	c.inOverlay(at, func(o *overlay) { holds = len(o.held) > 0 })
	return holds
}

// overlaid returns the editor's file or unsaved new file of that name, or nil.
func (c *call) overlaid(at place, name string) (found object) {
	c.inOverlay(at, func(o *overlay) {
		if file := o.scratch[name]; file != nil {
			found = file
		} else if w := o.pending[name]; w != nil {
			found = w.node.object
		}
	})
	return found
}

func (c *call) overlayEntries(at place) (entries []Dirent) {
	c.inOverlay(at, func(o *overlay) {
		for _, name := range slices.Sorted(maps.Keys(o.scratch)) {
			entries = append(entries, Dirent{Name: name, Type: o.scratch[name].kind})
		}
	})
	return entries
}

func (work *workspace) dropPending(w *writer) {
	at, _ := placeOfDir(w.node.parent)
	if o := work.overlays[at]; o != nil && o.pending[w.node.name] == w {
		delete(o.pending, w.node.name)
		work.tidy(at)
	}
}

// hold hides a file of the call's directory, and starts the wait anew.
func (c *call) hold(at place, name string, t target, seen store.Field) {
	work := c.work()
	c.mu.Lock()
	defer c.mu.Unlock()
	o := work.overlayAt(at)
	if o.held[name] = (&hold{&call{FS: c.FS, Caller: c.Caller, node: c.node, field: -1}, t, seen}); o.timer != nil {
		o.timer.Stop()
	}
	o.timer = time.AfterFunc(holdTime, func() { _ = c.expire(work, at) }) // a refusal is in the log
}

// dropHold makes the unlink of a target part of the save that follows it.
func (f *FS) dropHold(work *workspace, t target) {
	at := t.place
	if !t.isField() {
		at = place{table: t.table}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if o := work.overlays[at]; o != nil {
		maps.DeleteFunc(o.held, func(_ string, h *hold) bool { return h.target == t })
		work.tidy(at)
	}
}

// expire commits the unlinks of a directory as one transaction.
func (f *FS) expire(work *workspace, at place) (err error) {
	current := func() map[string]*hold {
		f.mu.Lock()
		defer f.mu.Unlock()
		if o := work.overlays[at]; o != nil {
			return maps.Clone(o.held)
		}
		return nil
	}
	holds := current()
	names := slices.Sorted(maps.Keys(holds))
	if len(names) == 0 {
		return nil
	}
	if by := holds[names[0]].by; at.isRow {
		_, err = by.update("removed", by.node.path(strings.Join(names, ",")), nil, func(d *store.Draft) error {
			return removeFields(d, at, holds, current())
		})
	} else {
		for _, name := range names {
			err = holds[name].by.refuse(name, store.Violate(store.Forbidden, "row file", "removing it changes nothing; rmdir on the row's directory deletes the row"))
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if o := work.overlays[at]; o != nil {
		maps.DeleteFunc(o.held, func(name string, h *hold) bool { return holds[name] == h })
		work.tidy(at)
	}
	return err
}

// removeFields leaves out a field that was saved again, or changed, since its unlink.
func removeFields(d *store.Draft, at place, holds, stillHeld map[string]*hold) error {
	key, row, err := at.rowIn(&d.Snapshot)
	if err != nil {
		return nil //nolint:nilerr // the row is gone, and its fields with it
	}
	edit := store.Edit{Key: key}
	for _, name := range slices.Sorted(maps.Keys(holds)) {
		h := holds[name]
		if now, ok := row.Field(h.target.field); ok && stillHeld[name] == h && now.Value.Equal(h.seen.Value) {
			edit.Set = append(edit.Set, store.Assignment{Name: now.Name, Remove: true})
		}
	}
	return d.Apply(edit)
}

// settle commits a workspace's held unlinks and bare truncations.
func (f *FS) settle(work *workspace) (err error) {
	f.awaitTruncations()
	f.mu.Lock()
	places, truncations := slices.Collect(maps.Keys(work.overlays)), slices.Collect(maps.Keys(f.unsettled))
	f.mu.Unlock()
	for _, w := range truncations {
		if w.work() == work {
			w.finish()
		}
	}
	for _, at := range places {
		err = errors.Join(err, f.expire(work, at))
	}
	return err
}

// clearOverlay drops all that a directory holds.
func (f *FS) clearOverlay(work *workspace, at place) {
	f.mu.Lock()
	var files []*scratch
	if o := work.overlays[at]; o != nil {
		files = slices.Collect(maps.Values(o.scratch))
		clear(o.scratch)
		clear(o.held)
		work.tidy(at)
	}
	f.mu.Unlock()
	for _, file := range files {
		file.unlink(f)
	}
}

// targetFor returns what saving under a name in the call's directory would change.
func (c *call) targetFor(at place, name string) (t target, exists bool, err error) {
	s := c.work().tree.Current()
	table := s.Schema.Table(at.table)
	switch {
	case table == nil || name[0] == '.':
	case at.isRow:
		_, row, err := at.rowIn(s)
		if err != nil {
			return t, false, err
		}
		if f, ok := fieldByFile(row, name); ok {
			return target{place: at, field: f.Name}, true, nil
		}
		return target{place: at, field: filename.Decode(name)}, false, nil
	default:
		if row, extension := cutExtension(s.Schema, name); extension != "" {
			t = target{place: at, extension: extension, newRow: row}.resolved(c, s)
			return t, t.isRow, nil
		}
	}
	return t, false, store.Violate(store.Invalid, "file name", "a file here is no part of the database; rows are TABLE/ROW/ and TABLE/ROW.json")
}
