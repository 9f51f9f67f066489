package fusefs

import (
	"errors"
	"io"
	"io/fs"
	"strings"
	"syscall"
	"time"

	"rowfs/codec/filename"
	"rowfs/store"
)

// Handle is an open live file. A frozen one needs none, and has 0.
type Handle uint64

// openFile is what a Handle stands for.
type openFile interface {
	readAt(dst []byte, offset int64) int
}

// writable is an open file that takes writes.
type writable interface {
	openFile
	write(who Caller, data []byte, offset int64) error
	truncate(size int64) error
	// flush is a close or, with sync, an fsync.
	flush(who Caller, sync bool) error
	release()
}

// reader keeps the value that a file had when it was opened.
type reader struct{ data []byte }

func (r *reader) readAt(dst []byte, offset int64) int { return readAt(r.data, dst, offset) }

func (f *FS) register(file openFile) Handle {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lastFile++
	f.handles[f.lastFile] = file
	return f.lastFile
}

func (f *FS) handle(h Handle) openFile {
	if h == 0 {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.handles[h]
}

func wantsWrite(flags int) bool {
	return flags&syscall.O_ACCMODE != syscall.O_RDONLY || flags&syscall.O_TRUNC != 0
}

// Open opens a file with the flags of open(2).
func (f *FS) Open(id NodeID, flags int, who Caller) (Handle, error) {
	f.awaitTruncations()
	c, err := f.call(id, who)
	if err != nil {
		return 0, err
	}
	switch o := c.node.object.(type) {
	case *scratch:
		return c.openScratch(o, flags)
	case controlFile:
		return f.register(&control{call: c}), nil
	case target:
		if wantsWrite(flags) {
			return c.openWriter(o, flags, false)
		}
		data, _, err := o.read(c, c.work().tree.Current())
		if err != nil {
			return 0, err
		}
		return f.register(&reader{data}), nil
	}
	if wantsWrite(flags) {
		return 0, c.thaw()
	}
	return 0, nil
}

// thaw answers a write to a frozen node. The kernel would change the node's size and pages under
// its readers, so a field is not written through it: ESTALE makes the kernel look the name up again,
// and this time it gets a live node.
func (c *call) thaw() error {
	if c.work() == nil {
		return syscall.EROFS
	} else if c.field < 0 {
		return c.FS.refuse(c.work(), c.Caller, c.ownPath(), nil, store.Violate(store.Forbidden, "read-only", "the file is derived from the rows; change those"))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.node.parent.hot = true
	return syscall.ESTALE
}

func (c *call) ownPath() string {
	if c.field >= 0 {
		return c.node.parent.path(filename.Field(c.node.rowVersion().fieldAt(c.field).Name))
	}
	return strings.TrimSuffix(c.node.path(""), "/")
}

// Read fills dst from a file.
func (f *FS) Read(id NodeID, h Handle, dst []byte, offset int64) (int, error) {
	if open := f.handle(h); open != nil {
		return open.readAt(dst, offset), nil
	}
	c, err := f.call(id, Caller{})
	if err != nil {
		return 0, err
	}
	switch o := c.node.object.(type) {
	case *rowVersion:
		data, err := o.render(c)
		return readAt(data, dst, offset), err
	case *frozenFile:
		n, err := o.content.ReadAt(dst, offset)
		if errors.Is(err, io.EOF) {
			err = nil
		}
		return n, err
	}
	return 0, syscall.EBADF
}

// Write puts data into an open file. It fails as soon as the text can no longer become valid.
func (f *FS) Write(h Handle, data []byte, offset int64, who Caller) error {
	if open, ok := f.handle(h).(writable); ok {
		return open.write(who, data, offset)
	}
	return syscall.EBADF
}

// Flush is called for every close of a descriptor, and with sync for fsync.
func (f *FS) Flush(h Handle, sync bool, who Caller) error {
	if open, ok := f.handle(h).(writable); ok {
		defer f.notices.await(false)
		return open.flush(who, sync)
	}
	return nil
}

// Release is called once, some time after a file's last descriptor was closed.
func (f *FS) Release(h Handle) {
	if h == 0 {
		return
	}
	if open, ok := f.handle(h).(writable); ok {
		open.release()
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.handles, h)
}

// AttrChange is what chmod, chown, utimes or truncate ask for. Nil leaves a part alone.
type AttrChange struct {
	Size     *int64
	Mode     *fs.FileMode
	UID, GID *uint32
	Modified *time.Time
}

// SetAttr truncates a file. Only editors' files keep the other changes; elsewhere they succeed and
// do nothing, since editors and cp -a make them as part of a save.
func (f *FS) SetAttr(id NodeID, h Handle, change AttrChange, who Caller) (Attr, error) {
	c, err := f.call(id, who)
	if err != nil {
		return Attr{}, err
	}
	if file, ok := c.node.object.(*scratch); ok {
		err = file.setAttr(c, change)
	} else if change.Size != nil {
		err = c.truncate(h, *change.Size)
	}
	if err != nil {
		return Attr{}, err
	}
	c.state = nil
	return c.node.object.attr(c)
}

func (c *call) truncate(h Handle, size int64) error {
	if open, ok := c.handle(h).(writable); ok {
		return open.truncate(size)
	}
	t, ok := c.node.object.(target)
	if !ok {
		return c.thaw()
	}
	h, err := c.openWriter(t, syscall.O_WRONLY, false)
	if err != nil {
		return err
	}
	defer c.Release(h)
	if err := c.truncate(h, size); err != nil {
		return err
	}
	return c.Flush(h, true, c.Caller)
}

// Access answers access(2) on a mount that only its owner can reach. write and execute are what
// is asked for.
func (f *FS) Access(id NodeID, write, execute bool, who Caller) error {
	attr, err := f.GetAttr(id, 0, who)
	// rm -r would stop to ask about each read-only field, and its earlier unlinks would expire.
	if err == nil && (write && attr.Mode&0o222 == 0 && !who.runs("rm") || execute && attr.Mode&0o111 == 0) {
		return syscall.EACCES
	}
	return err
}
