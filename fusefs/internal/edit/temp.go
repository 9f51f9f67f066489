package edit

import (
	"io/fs"
	"sync/atomic"

	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
)

// tempCost is what a Temp is charged for existing, so that their number is bounded too.
const tempCost = 1024

var tempSerials atomic.Uint64

// Temp is a temporary file or symlink. It lives in memory, and is a tree.Item.
type Temp struct {
	editor *Editor
	kind   fs.FileMode
	serial uint64

	site    Site
	linked  bool // it has a name
	stat    vfs.Attr
	text    buffer // a symlink's is its target
	handles map[*tempHandle]bool

	// ambiguous means that its name could be stored, so it is saved if it stays.
	ambiguous bool
	stopTimer func()
	// successor takes the writes that come after it was renamed onto a field or row file.
	successor *Writer
}

// newTemp makes a file that is no more open than the source.
func (e *Editor) newTemp(site Site, mode fs.FileMode, content []byte) (*Temp, error) {
	if err := e.cfg.Memory.take(tempCost + len(content)); err != nil {
		return nil, err
	}
	temp := &Temp{
		editor: e, kind: mode.Type(), serial: tempSerials.Add(1), text: buffer{e.cfg.Memory, content}, handles: map[*tempHandle]bool{},
		stat: vfs.Attr{Mode: mode.Perm(), UID: site.Who.UID, GID: site.Who.GID, Modified: e.cfg.Clock.Now()}, stopTimer: func() {},
	}
	temp.restrictMode()
	temp.link(site)
	return temp, nil
}

func (e *Editor) createTemp(site Site, flags int, mode fs.FileMode, ambiguous bool) (tree.Item, Handle, error) {
	temp, err := e.newTemp(site, mode.Perm(), nil)
	if err != nil {
		return nil, nil, e.refuse(site, nil, err)
	}
	temp.ambiguous = ambiguous
	return temp, temp.open(flags), nil
}

func (t *Temp) restrictMode() {
	limit := t.editor.cfg.Access()
	t.stat.Mode &= limit.Mode | 0o700
	if t.stat.GID != limit.GID {
		t.stat.Mode &^= 0o070 // they would be another group's
	}
}

// link gives the file a name, in place of its old one and of whatever had the new one.
func (t *Temp) link(site Site) {
	e := t.editor
	if t.linked {
		t.dropName()
	}
	if replaced := e.peek(site.Dir).temps[site.Name]; replaced != nil {
		replaced.unlink()
	}
	t.site, t.linked, t.ambiguous = site, true, false
	e.overlayAt(site.Dir).temps[site.Name] = t
}

func (t *Temp) dropName() {
	t.stopTimer()
	t.linked = false
	delete(t.editor.peek(t.site.Dir).temps, t.site.Name)
	t.editor.tidy(t.site.Dir)
}

func (t *Temp) unlink() {
	t.dropName()
	t.editor.cfg.Memory.give(tempCost)
	t.freeIfUnused()
}

func (t *Temp) freeIfUnused() {
	if !t.linked && len(t.handles) == 0 {
		t.text.free()
	}
}

func (t *Temp) hasWriters() bool {
	for h := range t.handles {
		if h.writes {
			return true
		}
	}
	return false
}

// adoptLater saves an ambiguous file unless it is renamed, removed or written again first.
func (t *Temp) adoptLater() {
	e := t.editor
	t.stopTimer()
	t.stopTimer = e.cfg.Clock.AfterFunc(holdTime, func() {
		e.lock()
		defer e.unlock()
		t.adopt()
	})
}

// adopt saves an ambiguous file under its own name. One that is refused stays a Temp.
func (t *Temp) adopt() {
	if !t.ambiguous || !t.linked || t.hasWriters() {
		return
	}
	e := t.editor
	t.ambiguous = false
	to := destinationOf(e.Current(), t.site)
	if to.notAFile != nil || to.exists { // only adding is harmless
		return
	}
	if err := e.saveTemp(t, t.site, to.file); err != nil {
		e.noteUnseen(to.file, t.site, err)
	}
}

// Type implements tree.Item.
func (t *Temp) Type() fs.FileMode { return t.kind }

// Serial differs between any two Temps.
func (t *Temp) Serial() uint64 { return t.serial }

// Target returns what a symlink points to.
func (t *Temp) Target() string {
	t.editor.mu.Lock()
	defer t.editor.mu.Unlock()
	return string(t.text.data)
}

// Stat describes the file.
func (t *Temp) Stat() vfs.Attr {
	t.editor.mu.Lock()
	defer t.editor.mu.Unlock()
	a := t.stat
	a.Mode, a.Size = a.Mode|t.kind, t.text.size()
	return a
}

// SetAttr is chmod, chown, utimes and truncate.
func (t *Temp) SetAttr(change vfs.AttrChange) error {
	t.editor.lock()
	defer t.editor.unlock()
	if change.Size != nil {
		if err := t.truncate(*change.Size); err != nil {
			return err
		}
	}
	if change.UID != nil {
		t.stat.UID = *change.UID
	}
	if change.GID != nil {
		t.stat.GID = *change.GID
	}
	if change.Mode != nil {
		t.stat.Mode = *change.Mode
	}
	if change.Modified != nil {
		t.stat.Modified = *change.Modified
	}
	t.restrictMode()
	return nil
}

func (t *Temp) truncate(size int64) error {
	t.stat.Modified = t.editor.cfg.Clock.Now()
	return t.editor.refuse(t.site, nil, t.text.resize(size))
}
