package nodes

import (
	"bytes"
	"slices"
	"syscall"
	"time"

	"rowfs/fusefs/internal/namespace"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
)

// Handle is an open file. It is 0 where the kernel reports no opens.
type Handle uint64

// File is what a Handle stands for.
type File interface {
	Read(dst []byte, offset int64) (int, error)
}

// Sized is a File whose text is its own.
type Sized interface {
	File
	Size() int64
}

// Caching says how the kernel may use its page cache for an open file.
type Caching uint8

// The ways of caching.
const (
	// KeepPages uses what earlier opens have read.
	KeepPages Caching = iota
	// FreshPages drops that first.
	FreshPages
	// NoPages sends every read to the daemon.
	NoPages
)

type openFile struct {
	file    File
	node    ID
	caching Caching
	closed  chan struct{} // of a reader that uses pages
	// awaited means that a writer has waited for it in vain.
	awaited bool
}

func (t *Table) register(open *openFile) Handle {
	t.lastHandle++
	t.handles[t.lastHandle] = open
	t.opens[open.node] = append(t.opens[open.node], open)
	return t.lastHandle
}

// Register gives a handle to a file that bypasses the page cache.
func (t *Table) Register(id ID, file File) Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.register(&openFile{file: file, node: id, caching: NoPages})
}

// File returns an open file, or nil.
func (t *Table) File(h Handle) File {
	if h == 0 {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if open := t.handles[h]; open != nil {
		return open.file
	}
	return nil
}

// Caching says how an open file is to be read.
func (t *Table) Caching(h Handle) Caching {
	t.mu.Lock()
	defer t.mu.Unlock()
	if open := t.handles[h]; open != nil {
		return open.caching
	}
	return KeepPages
}

// Release forgets an open file.
func (t *Table) Release(h Handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	open := t.handles[h]
	if open == nil {
		return
	}
	delete(t.handles, h)
	t.opens[open.node] = without(t.opens[open.node], open)
	if len(t.opens[open.node]) == 0 {
		delete(t.opens, open.node)
	}
	if open.closed != nil {
		close(open.closed)
	}
}

func (t *Table) isOpen(id ID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.opens[id]) > 0
}

// openSize returns the size that a reader has of a file which is gone.
func (t *Table) openSize(id ID) int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, open := range t.opens[id] {
		if r, ok := open.file.(*reader); ok {
			return int64(len(r.opened))
		}
	}
	return 0
}

// OpenForReading opens anything but a temporary file.
func (t *Table) OpenForReading(r Ref) (Handle, error) {
	file, isFile := r.Item.(tree.File)
	growing, grows := r.Item.(namespace.Growing)
	switch {
	case r.frozen != nil:
		return t.openFrozen(r)
	case grows:
		return t.Register(r.ID, growing), nil
	case isFile && r.IsWritable():
		return t.openReader(r, file)
	}
	return t.bareHandle(), nil
}

// bareHandle is for a file that is read through its node. It only tells one open from another.
func (t *Table) bareHandle() Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lastHandle++
	return t.lastHandle
}

// frozenReader keeps a content that its node may let go.
type frozenReader struct{ content *namespace.Content }

func (r frozenReader) Read(dst []byte, offset int64) (int, error) { return r.content.Read(dst, offset) }

func (t *Table) openFrozen(r Ref) (Handle, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if r.frozen.content == nil {
		return 0, syscall.ESTALE
	}
	return t.register(&openFile{file: frozenReader{r.frozen.content}, node: r.ID, caching: KeepPages}), nil
}

func (t *Table) openReader(r Ref, file tree.File) (Handle, error) {
	value, in, err := r.value(file)
	if err := r.checkName(err); err != nil {
		return 0, err
	}
	open := &openFile{file: &reader{view: r.View, file: file, opened: value.Text, value: versionOf(value), serial: in.Serial}, node: r.ID}
	t.mu.Lock()
	defer t.mu.Unlock()
	open.caching = t.cachingFor(r, in, value)
	if open.caching != NoPages {
		open.closed = make(chan struct{})
	}
	if open.caching == FreshPages {
		t.notices.dropAttrs(r.ID) // so that the first read asks for this file's own size
	}
	if open.caching == KeepPages {
		t.sendOnOpen(r.ID, value.Text)
	}
	return t.register(open), nil
}

// cachingFor uses pages only where one value is in play. The kernel has one size and one set of pages
// per node, and changes the size by itself when a writer truncates or writes.
func (t *Table) cachingFor(r Ref, in tree.Tree, value namespace.Value) Caching {
	changedAt, followsItsRow := t.changedAt, r.fields != nil && r.IsLive() && !printsNames(r, in, value)
	if followsItsRow {
		changedAt = r.rowState().changedAt
	}
	differs := func(other *openFile) bool {
		reader, ok := other.file.(*reader)
		return !ok || other.caching != NoPages && !bytes.Equal(reader.opened, value.Text)
	}
	switch {
	case changedAt.isRecent() || slices.ContainsFunc(t.opens[r.ID], differs):
		return NoPages
	case followsItsRow && changedAt == 0 && in.Serial == t.noted:
		return KeepPages
	}
	return FreshPages
}

// readerWait is how long a writer's open waits for readers that use pages. Most are done at once. One
// that stays, such as a pager, is not reading at the very moment at which the size changes.
const readerWait = 100 * time.Millisecond

// PrepareWrite is called before a file is opened for writing.
func (t *Table) PrepareWrite(r Ref) {
	readers := t.pageReaders(r)
	if len(readers) == 0 {
		return
	}
	limit := time.After(readerWait)
	for _, closed := range readers {
		select {
		case <-closed:
		case <-limit:
			return
		}
	}
}

// pageReaders makes new readers of a file bypass the pages, and returns the ends of the others.
func (t *Table) pageReaders(r Ref) (readers []chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.changedAt = now()
	if row := r.rowState(); row != nil {
		row.changedAt = t.changedAt
	}
	for _, open := range t.opens[r.ID] {
		if open.closed != nil && !open.awaited {
			open.awaited = true
			readers = append(readers, open.closed)
		}
	}
	return readers
}

type cachedText struct {
	node ID
	data []byte
}

// Read fills dst from a file.
func (t *Table) Read(id ID, h Handle, dst []byte, offset int64) (int, error) {
	if open := t.File(h); open != nil {
		return open.Read(dst, offset)
	}
	if last := t.lastText.Load(); last != nil && last.node == id {
		return vfs.ReadAt(last.data, dst, offset), nil
	}
	r, err := t.Get(id)
	if err != nil {
		return 0, err
	}
	if r.frozen != nil && t.readOnly {
		return r.frozen.content.Read(dst, offset)
	}
	if growing, ok := r.Item.(namespace.Growing); ok {
		return growing.Read(dst, offset)
	}
	file, ok := r.Item.(tree.File)
	if !ok || r.IsWritable() {
		return 0, syscall.EBADF
	}
	t.noteFieldRead(r)
	const onePiece = 64 << 10
	value, _, err := r.value(file)
	if len(value.Text) > onePiece {
		t.lastText.Store(&cachedText{id, value.Text})
	}
	return vfs.ReadAt(value.Text, dst, offset), err
}
