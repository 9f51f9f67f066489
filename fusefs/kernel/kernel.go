// Package kernel adapts a fusefs.FS to go-fuse's raw interface, which unlike its tree interface
// keeps nothing per inode.
package kernel

import (
	"errors"
	"io/fs"
	"log/slog"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"rowfs/fusefs"
	"rowfs/store"
)

// lasting is as good as for ever: the kernel is told when something changes.
const lasting = 24 * time.Hour

var errnos = map[store.Cause]syscall.Errno{
	store.Invalid: syscall.EINVAL, store.Duplicate: syscall.EEXIST, store.Referenced: syscall.EBUSY,
	store.Forbidden: syscall.EPERM, store.ReadOnly: syscall.EROFS, store.Missing: syscall.ENOENT,
	store.Conflict: syscall.EBUSY, store.Unreachable: syscall.EHOSTDOWN, store.Unknown: syscall.ETIMEDOUT,
}

// status is the one place where errors become errnos.
func (a *adapter) status(err error) fuse.Status {
	if err == nil {
		return fuse.OK
	}
	if v, ok := errors.AsType[*store.Violation](err); ok {
		return fuse.Status(errnos[v.Cause])
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return fuse.Status(errno)
	}
	a.log.Error("request failed", "error", err)
	return fuse.EIO
}

type adapter struct {
	fuse.RawFileSystem
	tree     *fusefs.FS
	readOnly bool
	log      *slog.Logger
	server   *fuse.Server
}

// New returns the adapter. With readOnly it has the kernel stop reporting opens, which makes a
// repeated grep as fast as on a disk.
func New(tree *fusefs.FS, readOnly bool, log *slog.Logger) fuse.RawFileSystem {
	return &adapter{RawFileSystem: fuse.NewDefaultRawFileSystem(), tree: tree, readOnly: readOnly, log: log}
}

func (a *adapter) String() string { return "rowfs" }

func (a *adapter) Init(server *fuse.Server) {
	a.server = server
	a.tree.Attach(a)
}

func (a *adapter) OnUnmount() { a.tree.Attach(nil) }

// The kernel answers ENOENT for what it has already forgotten, which is just as good.
func (a *adapter) DropEntry(dir fusefs.NodeID, name string) {
	_ = a.server.EntryNotify(uint64(dir), name)
}
func (a *adapter) DropNode(id fusefs.NodeID) { _ = a.server.InodeNotify(uint64(id), 0, 0) }

// DropAttr leaves the pages alone, which a negative offset asks for.
func (a *adapter) DropAttr(id fusefs.NodeID) { _ = a.server.InodeNotify(uint64(id), -1, 0) }

// StorePages does nothing on an older kernel, which may leave stray bytes in the rest of the page for mmap to show.
// After a failure the kernel just asks for the text.
func (a *adapter) StorePages(id fusefs.NodeID, text []byte) {
	const protocolOfLinux612 = 41
	if a.server.KernelSettings().Minor >= protocolOfLinux612 {
		_ = a.server.InodeNotifyStoreCache(uint64(id), 0, text)
	}
}

func (a *adapter) skips(capability uint64) bool {
	return a.readOnly && a.server.KernelSettings().Flags64()&capability != 0
}

func node(h *fuse.InHeader) fusefs.NodeID { return fusefs.NodeID(h.NodeId) }

func caller(h *fuse.InHeader) fusefs.Caller { return fusefs.Caller{UID: h.Uid, GID: h.Gid, PID: h.Pid} }

func unixMode(mode fs.FileMode) uint32 {
	switch {
	case mode.IsDir():
		return syscall.S_IFDIR | uint32(mode.Perm())
	case mode&fs.ModeSymlink != 0:
		return syscall.S_IFLNK | 0o777
	}
	return syscall.S_IFREG | uint32(mode.Perm())
}

func timeout(isLasting bool) time.Duration {
	if isLasting {
		return lasting
	}
	return 0
}

func fillAttr(out *fuse.Attr, attr fusefs.Attr) {
	*out = fuse.Attr{
		Ino: attr.Ino, Mode: unixMode(attr.Mode), Size: uint64(attr.Size), Blocks: uint64(attr.Size+511) / 512,
		Nlink: 1, Owner: fuse.Owner{Uid: attr.UID, Gid: attr.GID}, Blksize: 4096,
	}
	out.SetTimes(&attr.Modified, &attr.Modified, &attr.Modified)
}

func (a *adapter) entry(out *fuse.EntryOut, e fusefs.Entry, err error) fuse.Status {
	if err == nil {
		out.NodeId = uint64(e.Node)
		out.SetEntryTimeout(timeout(e.Lasting))
		out.SetAttrTimeout(timeout(e.Attr.Lasting))
		fillAttr(&out.Attr, e.Attr)
	}
	return a.status(err)
}

func (a *adapter) attr(out *fuse.AttrOut, attr fusefs.Attr, err error) fuse.Status {
	out.SetTimeout(timeout(attr.Lasting))
	fillAttr(&out.Attr, attr)
	return a.status(err)
}

func (a *adapter) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	e, err := a.tree.Lookup(node(in), name, caller(in))
	return a.entry(out, e, err)
}

func (a *adapter) Forget(id, lookups uint64) { a.tree.Forget(fusefs.NodeID(id), lookups) }

func (a *adapter) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	attr, err := a.tree.GetAttr(node(&in.InHeader), fusefs.Handle(in.Fh()), caller(&in.InHeader))
	return a.attr(out, attr, err)
}

func optional[T any](value T, ok bool) *T {
	if !ok {
		return nil
	}
	return &value
}

func (a *adapter) SetAttr(_ <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	size, hasSize := in.GetSize()
	mode, hasMode := in.GetMode()
	handle, _ := in.GetFh()
	attr, err := a.tree.SetAttr(node(&in.InHeader), fusefs.Handle(handle), fusefs.AttrChange{
		Size: optional(int64(size), hasSize), Mode: optional(fs.FileMode(mode).Perm(), hasMode),
		UID: optional(in.GetUID()), GID: optional(in.GetGID()), Modified: optional(in.GetMTime()),
	}, caller(&in.InHeader))
	return a.attr(out, attr, err)
}

func (a *adapter) Access(_ <-chan struct{}, in *fuse.AccessIn) fuse.Status {
	return a.status(a.tree.Access(node(&in.InHeader), in.Mask&unix.W_OK != 0, in.Mask&unix.X_OK != 0, caller(&in.InHeader)))
}

func (a *adapter) Readlink(_ <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	target, err := a.tree.ReadLink(node(in))
	return []byte(target), a.status(err)
}

func (a *adapter) GetXAttr(_ <-chan struct{}, in *fuse.InHeader, name string, dest []byte) (uint32, fuse.Status) {
	value, err := a.tree.GetXAttr(node(in), name, caller(in))
	if copy(dest, value) < len(value) {
		err = syscall.ERANGE
	}
	return uint32(len(value)), a.status(err)
}

func (a *adapter) ListXAttr(<-chan struct{}, *fuse.InHeader, []byte) (uint32, fuse.Status) {
	return 0, fuse.OK
}

func (a *adapter) SetXAttr(_ <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	return a.status(a.tree.SetXAttr(node(&in.InHeader), name, string(value), caller(&in.InHeader)))
}

func (a *adapter) RemoveXAttr(<-chan struct{}, *fuse.InHeader, string) fuse.Status {
	return fuse.Status(syscall.ENODATA)
}

func (a *adapter) StatFs(_ <-chan struct{}, _ *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	const blocks = 1 << 17 // some programs refuse to save on a file system without free space
	*out = fuse.StatfsOut{Bsize: 4096, Frsize: 4096, NameLen: 255, Blocks: blocks, Bfree: blocks, Bavail: blocks}
	return fuse.OK
}
