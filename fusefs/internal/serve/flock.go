package serve

import (
	"syscall"

	"rowfs/fusefs/internal/edit"
	"rowfs/fusefs/internal/locks"
	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/tree"
)

// lockedFile is a field or row file under any of its paths, or else an inode.
type lockedFile struct {
	editor *edit.Editor
	file   tree.File
	ino    uint64
}

// Flock is flock(2), with its operation. Whoever gets a lock sees what the last holder wrote:
// unlocking saves as fsync does, and locking reads the value anew.
func (f *FS) Flock(id nodes.ID, h nodes.Handle, operation int, cancel <-chan struct{}) error {
	open, isEdited := f.nodes.File(h).(edit.Handle)
	if operation&syscall.LOCK_UN != 0 {
		if isEdited {
			_ = open.Sync() // the close reports a refusal again
		}
		f.locks.Unlock(locks.Owner(h))
		return nil
	}
	r, err := f.nodes.Get(id)
	if err != nil {
		return err
	}
	locked := lockedFile{ino: r.Ino}
	if file, ok := r.Item.(tree.File); ok && r.IsWritable() {
		locked = lockedFile{editor: editorOf(r), file: file}
	}
	request := locks.Request{Owner: locks.Owner(h), Exclusive: operation&syscall.LOCK_EX != 0, Wait: operation&syscall.LOCK_NB == 0}
	if err := f.locks.Lock(locked, request, cancel); err != nil {
		return err
	}
	if isEdited {
		open.Refresh()
	} else {
		f.nodes.Refresh(h)
	}
	return nil
}
