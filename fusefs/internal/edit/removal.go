package edit

import (
	"time"

	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

// removalMemory is how long a committed removal is remembered.
const removalMemory = time.Minute

// removal is a hold that was committed. Its program may only have been slow, and the timer must not
// decide what survives. So a save that follows still gets the field's type and the rows that went with
// it, and an rmdir that follows still counts it as just unlinked.
type removal struct {
	*hold
	// others were removed in the same transaction, which made changes.
	others  []*hold
	changes []store.Change
	// explained means that an rmdir has failed because of it. The next one is meant.
	explained bool
	stopTimer func()
}

func (e *Editor) remember(h *hold, all []*hold, changes []store.Change) {
	dir, name := h.site.Dir, h.site.Name
	r := &removal{hold: h, changes: changes}
	for _, other := range all {
		if other != h {
			r.others = append(r.others, other)
		}
	}
	if earlier := e.peek(dir).removed[name]; earlier != nil {
		earlier.stopTimer()
	}
	e.overlayAt(dir).removed[name] = r
	r.stopTimer = e.cfg.Clock.AfterFunc(removalMemory, func() {
		e.lock()
		defer e.unlock()
		if e.peek(dir).removed[name] == r {
			e.forgetRemoval(dir, name)
		}
	})
}

func (e *Editor) forgetRemoval(dir tree.Place, name string) {
	if r := e.peek(dir).removed[name]; r != nil {
		r.stopTimer()
		delete(e.overlays[dir].removed, name)
		e.tidy(dir)
	}
}

func (e *Editor) removalOf(site Site, file tree.File) *removal {
	if r := e.peek(site.Dir).removed[site.Name]; r != nil && r.file == file {
		return r
	}
	return nil
}

// undo brings back what removing this one field took, if nothing stands in the way.
func (r *removal) undo(d *store.Draft) {
	err := d.Undo(r.changes)
	if err == nil && len(r.others) > 0 {
		err = removalChange(r.others, collectRows).apply(d, false)
	}
	if err != nil {
		d.Rollback()
	}
}
