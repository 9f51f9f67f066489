// Package locks implements flock(2). The kernel would do it by inode, but a field has one inode under
// its row's id and another under its name, and gets a new one when a file is renamed onto it.
package locks

import (
	"sync"
	"syscall"
	"time"
)

// Owner stands for one open file.
type Owner uint64

// Request asks for a lock.
type Request struct {
	Owner     Owner
	Exclusive bool
	// Wait is false for LOCK_NB.
	Wait bool
}

// closeGrace is how long a request that must not wait does so anyway. The kernel reports a last close
// in the background, so the lock of a program that has just ended may still be on its way out.
const closeGrace = 100 * time.Millisecond

// Table has the locks on the files that K names. The zero value is ready to use.
type Table[K comparable] struct {
	mu    sync.Mutex // guards the maps, and the locks in them
	locks map[K]*lock
	held  map[Owner]K
}

type lock struct {
	holders   int
	exclusive bool
	freed     chan struct{}
}

// Lock takes a lock. As with flock(2), one that the owner had is given up first. It fails with
// EWOULDBLOCK, or with EINTR once cancel is closed.
func (t *Table[K]) Lock(file K, r Request, cancel <-chan struct{}) error {
	if t.holds(r) {
		return nil
	}
	t.Unlock(r.Owner)
	var giveUp <-chan time.Time
	if !r.Wait {
		giveUp = time.After(closeGrace)
	}
	for {
		freed := t.take(file, r)
		if freed == nil {
			return nil
		}
		select {
		case <-freed:
		case <-giveUp:
			return syscall.EWOULDBLOCK
		case <-cancel:
			return syscall.EINTR
		}
	}
}

func (t *Table[K]) holds(r Request) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	file, ok := t.held[r.Owner]
	return ok && t.locks[file].exclusive == r.Exclusive
}

// take returns nil if it got the lock, or else what to wait for.
func (t *Table[K]) take(file K, r Request) <-chan struct{} {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.locks == nil {
		t.locks, t.held = map[K]*lock{}, map[Owner]K{}
	}
	if _, ok := t.held[r.Owner]; ok {
		return nil // another process that shares the open file was faster
	}
	l := t.locks[file]
	if l == nil {
		l = &lock{exclusive: r.Exclusive, freed: make(chan struct{})}
		t.locks[file] = l
	} else if l.exclusive || r.Exclusive {
		return l.freed
	}
	l.holders++
	t.held[r.Owner] = file
	return nil
}

// Unlock gives up the owner's lock, if it has one.
func (t *Table[K]) Unlock(owner Owner) {
	t.mu.Lock()
	defer t.mu.Unlock()
	file, ok := t.held[owner]
	if !ok {
		return
	}
	delete(t.held, owner)
	l := t.locks[file]
	l.holders--
	if l.holders == 0 {
		delete(t.locks, file)
		close(l.freed)
	}
}
