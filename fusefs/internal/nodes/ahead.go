package nodes

import (
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
)

// This file hands the kernel a small field's text before it asks, which saves a round trip.
//
// Doing so waits for the file's page. A read holds that until the daemon has answered it, so a daemon
// that was killed just then could not end. Text is therefore sent only where no such read is expected.

func fitsOnePage(text []byte) bool {
	const page = 4096
	return len(text) > 0 && len(text) <= page
}

// sendOnOpen is for a writable mount. While no file is open on the node, and mu keeps it so, there is no read.
func (t *Table) sendOnOpen(id ID, text []byte) {
	if len(t.opens[id]) == 0 && fitsOnePage(text) {
		t.notices.storePages(id, text)
	}
}

// walk stands in for the opens that a read-only mount does not hear of. A thread that lists row after row,
// with no other in between, is taken to be alone in the row that it is listing.
type walk struct {
	thread uint32
	rows   int   // how many it has listed
	latest *node // the last of them; nil once that has been sent
	reads  bool  // as grep does, and find does not
}

// longWalk is enough rows to tell a lone grep from a search on several threads.
const longWalk = 32

// followWalk is told of each part of a row's listing. The kernel has the fields after the first, and
// always asks for one more, during which the walker is in no read.
func (t *Table) followWalk(row Ref, after uint64, who vfs.Caller) {
	var ahead []ID
	t.mu.Lock()
	t.walk.noteThread(who.PID)
	if after == 0 {
		t.walk.rows++
		t.walk.latest = row.node
	} else if t.walk.isAboutToRead(row.node) {
		ahead = row.node.row.fieldIDs()
		t.walk.latest = nil
	}
	t.mu.Unlock()
	for _, id := range ahead {
		t.sendField(id)
	}
}

// noteThread starts anew unless the same thread goes on.
func (w *walk) noteThread(thread uint32) {
	isUnknown := thread == 0 // all threads of another PID namespace look alike
	if isUnknown || thread != w.thread {
		*w = walk{thread: thread}
	}
}

func (w *walk) isAboutToRead(row *node) bool {
	return w.reads && w.rows >= longWalk && w.latest == row
}

func (t *Table) noteFieldRead(field Ref) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if field.node.parent == t.walk.latest {
		t.walk.reads = true
	}
}

func (t *Table) sendField(id ID) {
	r, err := t.Get(id)
	if err != nil {
		return // the kernel has forgotten it
	}
	file, _ := r.Item.(tree.File)
	value, _, err := r.value(file)
	if err == nil && fitsOnePage(value.Text) {
		t.notices.storePages(id, value.Text)
	}
}
