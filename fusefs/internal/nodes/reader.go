package nodes

import (
	"bytes"
	"sync"
	"time"

	"rowfs/fusefs/internal/namespace"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
)

// reader is a field or row file that is open for reading. It keeps the value that it was opened with,
// except that it follows one which has only grown, so that tail -f works.
type reader struct {
	view   *namespace.View
	file   tree.File
	opened []byte

	mu     sync.Mutex // guards the fields below; taken before an editor's lock
	value  version
	serial uint64 // of the last state that was looked at
}

// version is as much of a value as a reader needs.
type version struct {
	text     []byte
	modified time.Time
}

func versionOf(value namespace.Value) version { return version{value.Text, value.Attr.Modified} }

func (r *reader) latest() version { return r.update(bytes.HasPrefix) }

func (r *reader) update(accept func(text, old []byte) bool) version {
	r.mu.Lock()
	defer r.mu.Unlock()
	in := r.view.Workspace().Current()
	if in.Serial == r.serial {
		return r.value
	}
	r.serial = in.Serial
	if value, err := r.view.Value(in, r.file); err == nil && accept(value.Text, r.value.text) {
		r.value = versionOf(value)
	}
	return r.value
}

func (r *reader) Read(dst []byte, offset int64) (int, error) {
	r.mu.Lock()
	text := r.value.text
	r.mu.Unlock()
	if offset+int64(len(dst)) > int64(len(text)) {
		text = r.latest().text
	}
	return vfs.ReadAt(text, dst, offset), nil
}

// Refresh makes a reader see its file as it is now, as one does that has just got a lock.
func (t *Table) Refresh(h Handle) {
	if r, ok := t.File(h).(*reader); ok {
		r.mu.Lock()
		r.serial = 0
		r.mu.Unlock()
		r.update(func(_, _ []byte) bool { return true })
	}
}
