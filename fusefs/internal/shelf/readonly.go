package shelf

import (
	"io/fs"
	"syscall"

	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/vfs"
)

// readOnly answers what a bundle has no use for. The kernel refuses writes itself, unless root has remounted.
type readOnly struct{}

func (readOnly) Create(nodes.ID, string, int, fs.FileMode, vfs.Caller) (nodes.Entry, nodes.Handle, error) {
	return nodes.Entry{}, 0, syscall.EROFS
}

func (readOnly) Symlink(nodes.ID, string, string, vfs.Caller) (nodes.Entry, error) {
	return nodes.Entry{}, syscall.EROFS
}

func (readOnly) Mkdir(nodes.ID, string, vfs.Caller) (nodes.Entry, error) {
	return nodes.Entry{}, syscall.EROFS
}

func (readOnly) SetAttr(nodes.ID, nodes.Handle, vfs.AttrChange, vfs.Caller) (vfs.Attr, error) {
	return vfs.Attr{}, syscall.EROFS
}

func (readOnly) Rmdir(nodes.ID, string, vfs.Caller) error                    { return syscall.EROFS }
func (readOnly) Unlink(nodes.ID, string, vfs.Caller) error                   { return syscall.EROFS }
func (readOnly) Rename(nodes.ID, string, nodes.ID, string, vfs.Caller) error { return syscall.EROFS }
func (readOnly) Write(nodes.Handle, []byte, int64, vfs.Caller) error         { return syscall.EROFS }
func (readOnly) SetXAttr(nodes.ID, string, string, vfs.Caller) error         { return syscall.EROFS }
func (readOnly) Flock(nodes.ID, nodes.Handle, int, <-chan struct{}) error    { return syscall.ENOSYS }

// With nothing to save and nothing to tell the kernel, these have no work.

func (readOnly) Flush(nodes.Handle, bool, vfs.Caller) error { return nil }
func (readOnly) Attach(nodes.Kernel)                        {}
func (readOnly) AwaitSaves()                                {}
func (readOnly) Close()                                     {}
func (readOnly) Interrupt()                                 {}
func (readOnly) Lost() []string                             { return nil }
