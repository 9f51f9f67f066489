package edit

import (
	"slices"
	"syscall"

	"rowfs/fusefs/internal/procfs"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

// Handle is an open file that belongs to an Editor.
type Handle interface {
	Read(dst []byte, offset int64) (int, error)
	// Size is that of the handle's own text, which others may not see yet.
	Size() int64
	Write(who vfs.Caller, data []byte, offset int64) error
	Truncate(size int64) error
	Sync() error
	// Close is called for every close of a descriptor.
	Close(who vfs.Caller) error
	// Release is called once, some time after the last Close.
	Release()
	// Refresh makes a handle without unsaved text see the file as it is now.
	Refresh()
}

// state is where a Writer stands. The package comment has the table.
type state uint8

const (
	clean state = iota
	emptied
	written
	doubted
	refused
)

// Writer is a field or row file that is open for writing.
type Writer struct {
	editor *Editor
	site   Site
	file   tree.File
	open   procfs.File
	// untraceable means that /proc cannot tell this file's descriptors: it was renamed while open.
	untraceable bool
	created     bool

	state state
	// refusal is why the state is doubted or refused. reported means that Config.Refused knows it.
	refusal  error
	reported bool

	text buffer
	// base is the tree that the text started from. It is nil until the text is needed, so that a program
	// that opens, locks and then reads gets the value that the lock protects.
	base *store.Snapshot
	// appending is O_APPEND. addedFrom is where the added text starts, and savedTo where the part of it
	// ends that is committed. Both are -1 if the text replaces the value.
	appending          bool
	addedFrom, savedTo int

	writes       int
	linesChecked int    // how much of the text has been through checkLines
	lastWriter   uint32 // pid
	// redirector is whoever closed a duplicate before the first write, as a shell does in a redirection.
	redirector *vfs.Caller

	// saved is all that the writer has committed, which its next commit replaces. tentative is the part
	// of it that a close committed, perhaps too early.
	saved, tentative []store.Change
	inserted         insertion
}

// newWriter returns a writer in the state clean.
func (e *Editor) newWriter(site Site, file tree.File) *Writer {
	return &Writer{
		editor: e, site: site, file: file, text: buffer{budget: e.cfg.Memory}, addedFrom: -1, savedTo: -1,
		open: procfs.File{Path: site.Path, Opener: site.Who.PID, Opened: e.cfg.Clock.Now()},
	}
}

// openWriter opens a file with the flags of open(2). isNew means that the caller takes it to be empty.
func (e *Editor) openWriter(site Site, file tree.File, flags int, isNew bool) (*Writer, error) {
	if err := e.checkOpen(site, file); err != nil {
		return nil, e.refuse(site, nil, err)
	}
	w := e.newWriter(site, file)
	w.created, w.appending = isNew, flags&syscall.O_APPEND != 0
	if isNew || flags&syscall.O_TRUNC != 0 {
		w.state, w.base = emptied, e.cfg.Tree.Current()
	}
	e.writers[file] = append(e.writers[file], w)
	return w, nil
}

// SetIno tells the writer its inode number, by which /proc knows it.
func (w *Writer) SetIno(ino uint64) {
	w.editor.mu.Lock()
	defer w.editor.mu.Unlock()
	w.open.Ino = ino
}

// load reads the file's value, unless the writer has a text already.
func (w *Writer) load() error {
	if w.base != nil {
		return nil
	}
	t := w.editor.Current()
	data, _, _ := w.file.Read(t) // a file that is not saved yet is empty
	if err := w.text.set(data); err != nil {
		return err
	}
	w.base = t.Snapshot
	if w.appending && w.file.IsField() {
		w.addedFrom, w.savedTo = len(data), len(data)
	}
	return nil
}

// Read implements Handle.
func (w *Writer) Read(dst []byte, offset int64) (int, error) {
	w.editor.lock()
	defer w.editor.unlock()
	if offset == 0 && w.writes == 0 {
		w.refresh()
	}
	err := w.load()
	return vfs.ReadAt(w.text.data, dst, offset), err
}

// Size implements Handle.
func (w *Writer) Size() int64 {
	w.editor.lock()
	defer w.editor.unlock()
	if w.base == nil {
		data, _, _ := w.file.Read(w.editor.Current())
		return int64(len(data))
	}
	return w.text.size()
}

// Refresh implements Handle.
func (w *Writer) Refresh() {
	w.editor.lock()
	defer w.editor.unlock()
	w.refresh()
}

func (w *Writer) refresh() {
	if w.state == clean {
		w.base, w.saved, w.tentative, w.linesChecked = nil, nil, nil, 0
	}
}

// Write implements Handle. It fails as soon as the text can no longer become valid.
func (w *Writer) Write(who vfs.Caller, data []byte, offset int64) error {
	w.editor.lockFor(who)
	defer w.editor.unlock()
	return w.write(who, data, offset, w.appending)
}

func (w *Writer) write(who vfs.Caller, data []byte, offset int64, atEnd bool) error {
	if w.state == refused {
		return w.refusal
	}
	w.editor.closing.end(w)
	if err := w.load(); err != nil {
		return w.fail(err)
	}
	if atEnd {
		offset = w.text.size() // the kernel's offset comes from the committed size
	}
	w.state, w.lastWriter = written, who.PID
	w.writes++
	if err := w.text.writeAt(data, offset); err != nil {
		return w.fail(err)
	}
	// Some programs write out of order, and leave holes for later.
	isLastPiece := offset+int64(len(data)) == w.text.size()
	followsAHole := offset > 0 && w.text.data[offset-1] == 0
	if isLastPiece && !followsAHole {
		if err := w.checkEarly(); err != nil {
			return w.fail(err)
		}
	}
	return nil
}

// fail moves to the state refused: a piece of the text is missing, so none of it may be saved.
func (w *Writer) fail(err error) error {
	w.state, w.refusal, w.reported = refused, err, false
	w.report()
	w.takeBack()
	return err
}

// report tells why the text is refused, once.
func (w *Writer) report() {
	if !w.reported {
		w.reported = true
		_ = w.editor.refuse(w.site, w.text.data, w.refusal)
	}
}

// Truncate implements Handle.
func (w *Writer) Truncate(size int64) error {
	w.editor.lock()
	defer w.editor.unlock()
	return w.truncate(size)
}

func (w *Writer) truncate(size int64) error {
	if w.state == refused && (size > 0 || !w.isOpen()) {
		return w.refusal
	}
	w.editor.closing.end(w)
	if err := w.load(); err != nil {
		return w.fail(err)
	}
	if err := w.text.resize(size); err != nil {
		return w.fail(err)
	}
	if int(size) < w.savedTo || size == 0 {
		w.addedFrom, w.savedTo = -1, -1
	}
	w.state, w.linesChecked = written, 0
	return nil
}

func (w *Writer) isOpen() bool { return slices.Contains(w.editor.writers[w.file], w) }

// detach makes the editor forget the writer.
func (w *Writer) detach() {
	e := w.editor
	e.closing.end(w)
	e.writers[w.file] = slices.DeleteFunc(e.writers[w.file], func(other *Writer) bool { return other == w })
	if len(e.writers[w.file]) == 0 {
		delete(e.writers, w.file)
	}
}

// orphanWriters fails whatever is still written to a file that has lost its name. On a disk that text
// would go nowhere, too.
func (e *Editor) orphanWriters(file tree.File) {
	for _, w := range slices.Clone(e.writers[file]) {
		w.detach()
		w.state, w.refusal, w.reported = refused, syscall.ENOENT, true
	}
}

// checkOpen refuses what no text could make right. A field that cannot be set is let through, since it
// takes its own text.
func (e *Editor) checkOpen(site Site, file tree.File) error {
	if e.ended {
		return store.Unwritable("the transaction or the mount has ended")
	}
	_, err := e.try(change{site: site, reach: deleteRows, apply: func(d *store.Draft, _ bool) error {
		if !file.IsField() {
			return nil
		}
		key, row, err := rowIn(d, file.Dir)
		if err != nil {
			return err
		}
		f, exists, err := fieldOf(d, key, row, file.Field)
		if err != nil || exists || key.Table.Declares(f.Name) {
			return err
		}
		// The format's rules judge a new name, with a value that any type can take.
		defer d.Rollback()
		return d.Apply(store.Edit{Key: key, Set: []store.Assignment{{Name: f.Name}}})
	}})
	return err
}

// OwnSize returns the size of the unsaved text that a process has written to a file which it created.
// git records that size before it closes the file, and would take any other for a change.
func (e *Editor) OwnSize(file tree.File, who vfs.Caller) (int64, bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, w := range e.writers[file] {
		if w.created && w.state == written && who.PID != 0 && who.PID == w.site.Who.PID {
			return w.text.size(), true
		}
	}
	return 0, false
}
