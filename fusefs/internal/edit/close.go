package edit

import (
	"errors"

	"rowfs/codec"
	"rowfs/fusefs/internal/procfs"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

// Close implements Handle.
func (w *Writer) Close(who vfs.Caller) error {
	// Before the lock: /proc can be slow, and the answer only decides how many records there are.
	verdict := procfs.Unknown
	if file, worthIt := w.traceable(); worthIt {
		verdict = w.editor.cfg.Probe.Glance(file, who.PID)
	}
	w.editor.lockFor(who)
	defer w.editor.unlock()
	return w.close(who, verdict)
}

// traceable reports whether it matters that the file is still open, and /proc could tell. It cannot
// tell two opens of one file apart.
func (w *Writer) traceable() (procfs.File, bool) {
	w.editor.mu.Lock()
	defer w.editor.mu.Unlock()
	return w.open, (w.state == emptied || w.state == written) && !w.untraceable && len(w.editor.writers[w.file]) == 1
}

func (w *Writer) close(who vfs.Caller, verdict procfs.Verdict) error {
	if w.writes == 0 && w.redirector == nil {
		w.redirector = &who
	}
	switch {
	case w.state == clean:
		return nil
	case w.state == refused:
		return w.refusal
	case w.state == doubted:
		w.editor.closing.expect(w)
		return w.refusal
	case verdict == procfs.Open:
		return w.closeDuplicate(who)
	case w.state == emptied:
		return w.closeEmptied()
	}
	return w.closeWritten(who)
}

// closeDuplicate commits nothing, since more may follow. But this close may be the only one whose
// result anybody sees, as with `cat bad > field` in dash.
func (w *Writer) closeDuplicate(who vfs.Caller) error {
	if w.state != written || who.PID != w.lastWriter || who.PID == w.site.Who.PID {
		return nil
	}
	if _, err := w.try(); err != nil && !codec.IsUnfinished(err) {
		w.doubt(err)
		w.report()
		return err
	}
	return nil
}

// closeEmptied meets what every shell redirection starts with, so it takes proof to commit it.
func (w *Writer) closeEmptied() error {
	if w.awaitsContent() {
		w.editor.closing.expect(w)
		return nil
	}
	verdict := w.search()
	if verdict == procfs.Closed {
		return w.commitOrDoubt(collectRows)
	}
	changes, err := w.try()
	w.deferToRelease(changes)
	if err != nil && verdict == procfs.Unknown {
		w.doubt(err) // and it is reported at the release, if no text has come by then
		return err
	}
	return nil
}

// awaitsContent reports whether this is a new row's file with nothing in it yet. Some editors create
// and close that before they start.
func (w *Writer) awaitsContent() bool {
	return w.writes == 0 && w.text.size() == 0 && w.file.IsNewRow(w.editor.Current())
}

func (w *Writer) closeWritten(who vfs.Caller) error {
	changes, err := w.commit(keepRows)
	closedByAChild := w.redirector != nil && w.redirector.Descriptors != who.Descriptors
	switch {
	case err == nil:
		w.tentative = compose(w.tentative, changes)
		return nil
	case errors.Is(err, errDeletesRows) && w.search() == procfs.Closed:
		return w.commitOrDoubt(collectRows)
	case errors.Is(err, errDeletesRows), codec.IsUnfinished(err) && closedByAChild:
		w.deferToRelease(changes)
		return nil
	}
	w.doubt(err)
	w.report()
	w.editor.closing.expect(w)
	return err
}

// search runs under the editor's turn, so no write can come between its verdict and the commit.
func (w *Writer) search() (verdict procfs.Verdict) {
	if w.untraceable || len(w.editor.writers[w.file]) > 1 {
		return procfs.Unknown
	}
	file := w.open
	w.editor.slowly(func() { verdict = w.editor.cfg.Probe.Search(file) })
	return verdict
}

// deferToRelease sends readers of what the release will change to the daemon, where they wait for it.
func (w *Writer) deferToRelease(changes []store.Change) {
	w.editor.closing.expect(w)
	for _, c := range changes {
		w.editor.cfg.Stale(tree.PlaceOf(c.Key))
	}
}

func (w *Writer) doubt(err error) {
	w.state, w.refusal, w.reported = doubted, err, false
}

func (w *Writer) commitOrDoubt(reach reach) error {
	_, err := w.commit(reach)
	if err == nil || errors.Is(err, errDeletesRows) {
		return nil
	}
	w.doubt(err)
	w.report()
	return err
}

// Sync implements Handle. Text that would delete rows is only checked, since more may follow.
func (w *Writer) Sync() error {
	w.editor.lock()
	defer w.editor.unlock()
	return w.sync()
}

func (w *Writer) sync() error {
	switch w.state {
	case doubted, refused:
		w.report()
		return w.refusal
	case written:
		if err := w.commitOrDoubt(keepRows); err != nil {
			return err
		}
	}
	w.tentative = nil // the caller has asked for it to last
	return nil
}

// Release implements Handle.
func (w *Writer) Release() {
	w.editor.closing.arrive(w)
	w.editor.lock()
	defer w.editor.unlock()
	w.release()
}

func (w *Writer) release() {
	e := w.editor
	keepEmpty := w.state == emptied && w.awaitsContent()
	if !keepEmpty && (w.state == emptied || w.state == written) {
		_ = w.commitOrDoubt(collectRows) // the state tells
	}
	if w.state == doubted {
		w.report()
		w.takeBack()
		e.noteUnseen(w.file, w.site, w.refusal)
	}
	if keepEmpty {
		e.keepEmpty(w.site, w.file)
	}
	w.state = clean
	w.text.free()
	w.detach()
	e.dropUnsaved(w.file)
}
