package shelf

import (
	"context"
	"runtime"
	"runtime/metrics"
	"slices"
	"sync"
	"syscall"

	"rowfs/codec"
	"rowfs/store"
)

// Heap is the process's memory.
type Heap interface {
	// Live returns the bytes that the last collection has kept.
	Live() int64
	Collect()
}

// GoHeap is the real Heap.
type GoHeap struct{}

// Live implements Heap.
func (GoHeap) Live() int64 {
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64())
}

// Collect implements Heap.
func (GoHeap) Collect() { runtime.GC() }

const (
	// loadFactor is the memory that a database needs while it is loaded and searched, in sizes of its file.
	loadFactor = 3
	// keptLast are never let go, or a program that compares two large databases would load one for each file.
	keptLast = 2
)

// volume is one database of the bundle.
type volume struct {
	member  *store.Member
	loading sync.Mutex // lets one request load it; taken before library.mu

	// library.mu guards these.
	users   int
	open    *database // nil unless it is in memory
	failure error
}

// library loads databases on first use, and lets idle ones go.
type library struct {
	opts    Options
	volumes map[*store.Member]*volume

	mu sync.Mutex // guards what follows, and the volumes
	// loaded has the one that was used last at its end.
	loaded []*volume
	// expected is the memory of the loads that are under way.
	expected int64
}

func newLibrary(members []*store.Member, opts Options) *library {
	l := &library{opts: opts, volumes: map[*store.Member]*volume{}}
	for _, m := range members {
		l.volumes[m] = &volume{member: m}
	}
	return l
}

// hold keeps a database in memory, once it is there, until release.
func (l *library) hold(v *volume) {
	l.mu.Lock()
	defer l.mu.Unlock()
	v.users++
}

func (l *library) release(v *volume) {
	l.mu.Lock()
	defer l.mu.Unlock()
	v.users--
}

// use runs a request on a database.
func use[T any](l *library, v *volume, request func(*database) (T, error)) (result T, err error) {
	l.hold(v)
	defer l.release(v)
	db, err := l.load(v)
	if err != nil {
		return result, syscall.EIO // the list of databases has the reason
	}
	return request(db)
}

func (l *library) load(v *volume) (*database, error) {
	v.loading.Lock()
	defer v.loading.Unlock()
	if db, err := l.touch(v); db != nil || err != nil {
		l.makeRoom() // past states and names grow after a load
		return db, err
	}
	need := loadFactor * v.member.Size
	l.expect(need)
	defer l.expect(-need)
	l.makeRoom()
	opened, err := v.member.Open(context.Background())
	l.mu.Lock()
	defer l.mu.Unlock()
	if err != nil {
		l.opts.Log.Error("a database cannot be opened", "path", codec.Printable(v.member.Path), "reason", codec.Printable(err.Error()))
		v.failure = err
		return nil, err
	}
	v.open = newDatabase(opened, l.opts)
	l.loaded = append(l.loaded, v)
	return v.open, nil
}

// touch notes a use, and returns what an earlier load has given.
func (l *library) touch(v *volume) (*database, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if v.open != nil && l.loaded[len(l.loaded)-1] != v {
		l.loaded = append(slices.DeleteFunc(l.loaded, func(other *volume) bool { return other == v }), v)
	}
	return v.open, v.failure
}

func (l *library) expect(bytes int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.expected += bytes
}

// makeRoom keeps what is live within half of the budget. The other half is for garbage.
func (l *library) makeRoom() {
	for l.letSomeGo() {
		l.opts.Heap.Collect()
	}
}

// letSomeGo frees more than it must, since each collection costs time. It reports whether it freed anything.
func (l *library) letSomeGo() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	kept := keptLast
	if l.expected > 0 {
		kept--
	}
	if len(l.loaded) <= kept {
		return false
	}
	excess := l.opts.Heap.Live() + l.expected - l.opts.Budget/2
	if excess <= 0 {
		return false
	}
	excess += l.opts.Budget / 8
	for _, v := range l.loaded[:len(l.loaded)-kept] {
		if v.users == 0 && excess > 0 {
			v.open = nil // its file is the bundle's, so there is nothing to close
			excess -= v.member.Size
		}
	}
	before := len(l.loaded)
	l.loaded = slices.DeleteFunc(l.loaded, func(v *volume) bool { return v.open == nil })
	return len(l.loaded) < before
}

func (l *library) isLoaded(m *store.Member) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.volumes[m].open != nil
}

// faultOf returns what is known to be wrong with a member, or "".
func (l *library) faultOf(m *store.Member) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	v := l.volumes[m]
	switch {
	case v.failure != nil:
		return v.failure.Error()
	case m.Damage != nil:
		return m.Damage.Error()
	}
	return ""
}
