package edit

import (
	"maps"
	"slices"
	"strings"
	"time"

	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
)

// overlay is what a directory shows besides, or instead of, the database. All maps are by file name.
type overlay struct {
	temps   map[string]*Temp
	unsaved map[string]*unsaved
	held    map[string]*hold
	// removed is not shown. It remembers holds that have been committed.
	removed map[string]*removal
	// The timer of the unlinks in held.
	due       time.Time
	stopTimer func()
}

// unsaved is a field or row file that has been created, and is not in the database yet.
type unsaved struct {
	site Site
	file tree.File
	// waiting means that it is a row file that was closed empty, and stays until it gets a text.
	waiting bool
}

// peek returns a directory's overlay for reading and deleting. It may be an empty one that is not kept.
func (e *Editor) peek(dir tree.Place) *overlay {
	if o := e.overlays[dir]; o != nil {
		return o
	}
	return &overlay{}
}

func (e *Editor) overlayAt(dir tree.Place) *overlay {
	if e.overlays[dir] == nil {
		e.overlays[dir] = &overlay{temps: map[string]*Temp{}, unsaved: map[string]*unsaved{}, held: map[string]*hold{}, removed: map[string]*removal{}}
	}
	return e.overlays[dir]
}

// tidy drops an overlay that has nothing left.
func (e *Editor) tidy(dir tree.Place) {
	o := e.overlays[dir]
	if o == nil {
		return
	}
	if len(o.held) == 0 && o.stopTimer != nil {
		o.stopTimer()
		o.stopTimer = nil
	}
	if len(o.temps)+len(o.unsaved)+len(o.held)+len(o.removed) == 0 {
		delete(e.overlays, dir)
	}
	if len(e.overlays) == 0 {
		clear(e.lastCall)
	}
}

// clearOverlay drops all that a directory has in memory.
func (e *Editor) clearOverlay(dir tree.Place) {
	o := e.peek(dir)
	for _, temp := range o.temps {
		temp.unlink()
	}
	e.dropHolds(dir, func(*hold) bool { return true })
	for _, r := range o.removed {
		r.stopTimer()
	}
	clear(o.unsaved)
	clear(o.removed)
	e.tidy(dir)
}

func (e *Editor) keepEmpty(site Site, file tree.File) {
	if u := e.peek(site.Dir).unsaved[site.Name]; u != nil && u.file == file {
		u.waiting = true
	}
}

// dropUnsaved forgets a new file that nobody is writing any more, and that does not wait for its text.
func (e *Editor) dropUnsaved(file tree.File) {
	if len(e.writers[file]) == 0 {
		maps.DeleteFunc(e.peek(file.ListedIn()).unsaved, func(_ string, u *unsaved) bool { return u.file == file && !u.waiting })
		e.tidy(file.ListedIn())
	}
}

// noteSaved is called when a file is in the database.
func (e *Editor) noteSaved(file tree.File) {
	maps.DeleteFunc(e.peek(file.ListedIn()).unsaved, func(_ string, u *unsaved) bool { return u.file == file })
	e.tidy(file.ListedIn())
}

// Overlaid says what a directory has under a name besides the database: nothing, a *Temp, or a
// tree.File that is not saved yet. hidden means that the database's own file is not shown.
func (e *Editor) Overlaid(dir tree.Place, name string) (extra tree.Item, hidden bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	o := e.overlays[dir]
	if o == nil {
		return nil, false
	}
	if temp := o.temps[name]; temp != nil {
		return temp, false
	}
	if u := o.unsaved[name]; u != nil && (u.waiting || slices.ContainsFunc(e.writers[u.file], (*Writer).maySave)) {
		return u.file, false
	}
	return nil, o.held[name] != nil
}

func (w *Writer) maySave() bool { return w.state != refused }

// Amend turns a directory's entries in the database into those that are listed.
func (e *Editor) Amend(dir tree.Place, entries []vfs.Dirent) []vfs.Dirent {
	e.mu.Lock()
	defer e.mu.Unlock()
	o := e.overlays[dir]
	if o == nil {
		return entries
	}
	for i, entry := range entries {
		// A field can come to have the name of a Temp, through its row file. The Temp is shown.
		if o.held[entry.Name] != nil || o.temps[entry.Name] != nil {
			entries[i] = vfs.Dirent{} // which keeps the others' offsets
		}
	}
	for _, name := range slices.Sorted(maps.Keys(o.temps)) {
		entries = append(entries, vfs.Dirent{Name: name, Type: o.temps[name].kind})
	}
	for _, name := range slices.Sorted(maps.Keys(o.unsaved)) {
		if o.unsaved[name].waiting {
			entries = append(entries, vfs.Dirent{Name: name})
		}
	}
	return entries
}

// Leftovers returns the sites of the files that are listed, but are no part of the database.
func (e *Editor) Leftovers() (sites []Site) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, o := range e.overlays {
		for _, temp := range o.temps {
			sites = append(sites, temp.site)
		}
		for _, u := range o.unsaved {
			if u.waiting {
				sites = append(sites, u.site)
			}
		}
	}
	slices.SortFunc(sites, func(a, b Site) int { return strings.Compare(a.Path, b.Path) })
	return sites
}
