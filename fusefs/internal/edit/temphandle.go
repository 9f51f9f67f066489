package edit

import (
	"syscall"

	"rowfs/fusefs/internal/procfs"
	"rowfs/fusefs/internal/vfs"
)

// tempHandle is an open Temp. Once that has been renamed onto a field, it writes to the field.
type tempHandle struct {
	temp              *Temp
	writes, appending bool
	// closed means that a close has come since the last write, so the release may be on its way.
	closed bool
}

// Open opens the file with the flags of open(2).
func (t *Temp) Open(flags int) (Handle, error) {
	t.editor.lock()
	defer t.editor.unlock()
	if flags&syscall.O_TRUNC != 0 {
		if err := t.truncate(0); err != nil {
			return nil, err
		}
	}
	return t.open(flags), nil
}

func (t *Temp) open(flags int) Handle {
	h := &tempHandle{temp: t, writes: vfs.WantsWrite(flags), appending: flags&syscall.O_APPEND != 0}
	t.handles[h] = true
	return h
}

func (h *tempHandle) text() *buffer {
	if w := h.temp.successor; w != nil && h.writes {
		return &w.text
	}
	return &h.temp.text
}

func (h *tempHandle) Read(dst []byte, offset int64) (int, error) {
	h.temp.editor.mu.Lock()
	defer h.temp.editor.mu.Unlock()
	return vfs.ReadAt(h.text().data, dst, offset), nil
}

func (h *tempHandle) Size() int64 {
	h.temp.editor.mu.Lock()
	defer h.temp.editor.mu.Unlock()
	return h.text().size()
}

func (h *tempHandle) Write(who vfs.Caller, data []byte, offset int64) error {
	t, e := h.temp, h.temp.editor
	e.lockFor(who)
	defer e.unlock()
	h.closed = false
	if t.successor != nil {
		return t.successor.write(who, data, offset, h.appending)
	}
	if h.appending {
		offset = t.text.size()
	}
	t.stat.Modified = e.cfg.Clock.Now()
	return e.refuse(t.site, nil, t.text.writeAt(data, offset))
}

func (h *tempHandle) Truncate(size int64) error {
	h.temp.editor.lock()
	defer h.temp.editor.unlock()
	if w := h.temp.successor; w != nil {
		return w.truncate(size)
	}
	return h.temp.truncate(size)
}

func (h *tempHandle) Sync() error {
	h.temp.editor.lock()
	defer h.temp.editor.unlock()
	if w := h.temp.successor; w != nil && h.writes {
		return w.sync()
	}
	return nil
}

func (h *tempHandle) Close(who vfs.Caller) error {
	h.temp.editor.lockFor(who)
	defer h.temp.editor.unlock()
	h.closed = true
	if w := h.temp.successor; w != nil && h.writes {
		return w.close(who, procfs.Unknown)
	}
	return nil
}

func (*tempHandle) Refresh() {}

func (h *tempHandle) Release() {
	t, e := h.temp, h.temp.editor
	e.lock()
	defer e.unlock()
	delete(t.handles, h)
	e.closing.end(h)
	t.freeIfUnused()
	switch {
	case t.hasWriters():
	case t.successor != nil && h.writes:
		e.closing.arrive(t.successor)
		t.successor.release()
	case t.ambiguous && t.linked && !isWorkingCopy(e.Current(), t.site):
		t.adoptLater()
	}
}

// ExpectRelease makes AwaitReleases wait for a temporary file that has been closed. A rename needs to
// know whether its text is finished.
func (e *Editor) ExpectRelease(site Site) {
	e.mu.Lock()
	defer e.mu.Unlock()
	temp := e.peek(site.Dir).temps[site.Name]
	if temp == nil {
		return
	}
	for h := range temp.handles {
		if h.writes && h.closed {
			e.closing.expect(h)
		}
	}
}
