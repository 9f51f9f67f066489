package fusefs

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"rowfs/codec"
	"rowfs/store"
)

// writer is a field or row file that is open for writing. Its text is committed when the file is
// synced or closed for good.
type writer struct {
	*call // of the open
	path  string
	// unsavedSize is what stat shows while there is unsaved text; otherwise -1.
	unsavedSize atomic.Int64
	released    chan struct{}

	mu sync.Mutex // guards what follows; taken before the database's lock
	buffer
	target   target
	base     *store.Snapshot
	appendTo int  // with O_APPEND: how much of data is already saved; otherwise -1
	dirty    bool // data differs from what was last saved
	// deliberate means that more was done than opening with O_TRUNC, which is how every shell
	// redirection starts.
	deliberate bool
	lastWriter uint32 // pid
	writes     int
	checked    int            // how much of data has been through checkLines
	failure    error          // once text was refused, none of it is ever saved
	saved      []store.Change // by earlier flushes
	closed     bool           // a flush was taken for the last
}

// writerSet is the writers of one path. Its counts let a flush tell its own descriptors from theirs.
type writerSet struct {
	all              []*writer
	unclosed, opened int
}

// writersOf needs FS.mu.
func (f *FS) writersOf(n *node) []*writer {
	if set := f.writers[n.ino]; set != nil {
		return set.all
	}
	return nil
}

func (c *call) openWriter(t target, flags int, created bool) (Handle, error) {
	base := c.work().tree.Current()
	w := &writer{call: c, path: c.ownPath(), released: make(chan struct{}), target: t.resolved(c, base), base: base, appendTo: -1}
	err := c.checkOpen(w.target)
	if w.dirty = created || flags&syscall.O_TRUNC != 0; err == nil && !w.dirty {
		w.data, _, _ = w.target.read(c, base) // a file that was only just created is empty
		err = c.reserve(len(w.data))
	}
	if err != nil {
		return 0, c.FS.refuse(c.work(), c.Caller, w.path, nil, err)
	}
	if flags&syscall.O_APPEND != 0 && !w.dirty {
		w.appendTo = len(w.data)
	}
	w.publishSize()
	c.mu.Lock()
	set := c.writers[c.node.ino]
	if set == nil {
		set = &writerSet{}
		c.writers[c.node.ino] = set
	}
	set.all, set.unclosed, set.opened = append(set.all, w), set.unclosed+1, set.opened+1
	c.mu.Unlock()
	return c.register(w), nil
}

func (w *writer) publishSize() {
	if w.dirty && w.failure == nil {
		w.unsavedSize.Store(int64(len(w.data)))
	} else {
		w.unsavedSize.Store(-1)
	}
}

func (w *writer) readAt(dst []byte, offset int64) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return readAt(w.data, dst, offset)
}

func (w *writer) refuse(err error) error {
	return w.FS.refuse(w.work(), w.Caller, w.path, w.data, err)
}

func (w *writer) write(who Caller, data []byte, offset int64) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	defer w.publishSize()
	if w.failure != nil {
		return w.failure
	}
	if w.appendTo >= 0 {
		offset = int64(len(w.data))
	}
	w.dirty, w.deliberate, w.lastWriter = true, true, who.PID
	w.writes++
	err := w.writeAt(w.FS, data, offset)
	if err == nil && offset+int64(len(data)) == int64(len(w.data)) && w.isSequential(offset) {
		err = w.checkEarly()
	}
	w.failure = w.refuse(err)
	return err
}

// isSequential reports whether everything up to a write is the writer's own text or meant to be
// kept. Some programs write out of order, leaving holes for later.
func (w *writer) isSequential(offset int64) bool { return offset == 0 || w.data[offset-1] != 0 }

func (w *writer) truncate(size int64) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	defer w.publishSize()
	if err := w.resize(w.FS, size); err != nil {
		w.failure = w.refuse(err)
		return err
	}
	if int(size) < w.appendTo {
		w.appendTo = -1
	}
	if w.dirty, w.deliberate, w.checked = true, true, 0; size == 0 {
		w.failure = nil // a fresh start
	}
	return nil
}

func (w *writer) newSave() *save {
	s := &save{call: w.call, target: w.target, content: string(w.data), base: w.base}
	if w.appendTo >= 0 && w.target.isField() {
		s.content, s.appended = s.content[w.appendTo:], true
	}
	return s
}

// rewind makes a later flush replace the earlier ones, so that rows which a partial text let go
// come back.
func (w *writer) rewind(d *store.Draft) {
	if len(w.saved) > 0 && d.Undo(w.saved) != nil {
		d.Rollback() // someone else has changed it since: the last save wins
	}
}

func (w *writer) try() error {
	s := w.newSave()
	s.trying = true
	_, err := w.work().tree.Try(func(d *store.Draft) error {
		w.rewind(d)
		return s.apply(d)
	})
	return err
}

func (w *writer) flush(who Caller, sync bool) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	defer w.publishSize()
	switch {
	case w.failure != nil:
		return w.failure
	case !w.dirty || sync && !w.deliberate:
		return nil
	case sync:
		return w.commit()
	case w.isStillOpen(who):
		// More may follow, so nothing is committed. But this close may be the only one whose result
		// anybody sees, as with `cat bad > field` in dash.
		if who.PID == w.lastWriter && who.PID != w.PID {
			if err := w.try(); !codec.IsUnfinished(err) {
				return w.refuse(err)
			}
		}
		return nil
	case w.deliberate:
		w.markClosed()
		return w.commit()
	}
	// The descriptor may have been handed to a process that has yet to write.
	w.markClosed()
	w.FS.mu.Lock()
	w.unsettled[w] = time.Now().Add(releaseWait)
	w.FS.mu.Unlock()
	return w.refuse(w.try())
}

func (w *writer) isStillOpen(who Caller) bool {
	count := func() writerSet {
		w.FS.mu.Lock()
		defer w.FS.mu.Unlock()
		return *w.writers[w.node.ino]
	}
	before := count()
	held := countDescriptors(slices.Compact([]uint32{w.PID, who.PID}), w.node.name, w.node.ino)
	others := before.unclosed + count().opened - before.opened
	if !w.closed {
		others--
	}
	return held > others
}

func (w *writer) markClosed() {
	w.FS.mu.Lock()
	defer w.FS.mu.Unlock()
	if !w.closed {
		w.closed = true
		w.writers[w.node.ino].unclosed--
	}
}

// appendRetries is how often an append starts over when a server's value has just changed.
const appendRetries = 5

func (w *writer) commit() error {
	w.dropHold(w.work(), w.target)
	s := w.newSave()
	var own []store.Change
	changes, err := s.commit(w.path, w.rewind)
	for retries := 0; s.appended && isConflict(err) && retries < appendRetries; retries++ {
		changes, err = s.commit(w.path, nil)
	}
	if w.failure = err; err != nil {
		return err
	}
	switch w.dirty = false; {
	case !w.target.isRow:
		w.target, w.base = target{place: placeOf(s.inserted.key), extension: w.target.extension}, w.work().tree.Current()
	case s.appended:
		w.appendTo = len(w.data)
	default:
		own = compose(w.saved, changes)
	}
	w.saved = own
	return nil
}

func isConflict(err error) bool {
	v, ok := errors.AsType[*store.Violation](err)
	return ok && v.Cause == store.Conflict
}

// compose returns the net effect of two lists of changes.
func compose(first, second []store.Change) []store.Change {
	if len(first) == 0 {
		return second
	}
	places := map[store.Key]int{}
	for i, c := range first {
		places[c.Key] = i
	}
	for _, c := range second {
		if i, ok := places[c.Key]; ok {
			first[i].New = c.New
		} else {
			first = append(first, c)
		}
	}
	return slices.DeleteFunc(first, func(c store.Change) bool { return c.Old == nil && c.New == nil })
}

// abandon makes sure that nothing more is saved.
func (w *writer) abandon() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.dirty, w.failure = false, syscall.ENOENT
}

// finish commits what no close did.
func (w *writer) finish() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.dirty && w.failure == nil {
		_ = w.commit() // nobody is left to tell but .rowfs/errors
	}
	w.publishSize()
}

func (w *writer) release() {
	w.finish()
	w.mu.Lock()
	_ = w.resize(w.FS, 0) // shrinking cannot fail
	w.markClosed()
	w.mu.Unlock()
	w.FS.mu.Lock()
	set := w.writers[w.node.ino]
	if set.all = without(set.all, w); len(set.all) == 0 {
		delete(w.writers, w.node.ino)
	}
	w.work().dropPending(w)
	delete(w.unsettled, w)
	w.FS.mu.Unlock()
	close(w.released)
}

// releaseWait is how long after a bare truncation's last close other requests wait for its release,
// so that `: > f; cat f` shows the effect.
const releaseWait = 250 * time.Millisecond

func (f *FS) awaitTruncations() {
	f.mu.Lock()
	var waits []func()
	for w, deadline := range f.unsettled {
		waits = append(waits, func() {
			select {
			case <-w.released:
			case <-time.After(time.Until(deadline)):
			}
		})
	}
	f.mu.Unlock()
	for _, wait := range waits {
		wait()
	}
}
