package fusefs

import (
	"maps"
	"slices"
	"sync"
	"time"

	"rowfs/codec"
	"rowfs/codec/filename"
	"rowfs/store"
)

// Kernel is the way to the kernel's caches.
type Kernel interface {
	// DropEntry forgets a name. It waits for the directory's lock.
	DropEntry(dir NodeID, name string)
	// DropNode forgets attributes and a listing. It takes no lock that a request could hold.
	DropNode(id NodeID)
}

// notice is what has gone stale in one directory, beside its attributes and listing.
type notice struct{ entries []string }

// notifier tells the kernel what has changed, and lets a request wait for that before it returns,
// so that a write shows everywhere at once. It cannot be done in line: the request may itself hold
// the lock of a directory concerned.
type notifier struct {
	mu      sync.Mutex
	kernel  Kernel
	running map[*delivery]bool
	locked  map[NodeID]int // directories that requests in progress hold
}

type delivery struct {
	dir  NodeID // whose lock it waits for; 0 for none
	done chan struct{}
}

const (
	// mostParallel bounds the threads that one change may block.
	mostParallel = 32
	// A wait ends regardless, since the kernel may hold locks that no request has shown us yet.
	lockedWait   = 500 * time.Millisecond
	unlockedWait = 10 * time.Second
)

// Attach connects the kernel's caches, or with nil disconnects them.
func (f *FS) Attach(k Kernel) {
	f.notices.mu.Lock()
	defer f.notices.mu.Unlock()
	f.notices.kernel = k
}

func (n *notifier) send(notices map[NodeID]*notice) {
	n.mu.Lock()
	defer n.mu.Unlock()
	k := n.kernel
	if k == nil {
		return
	}
	dropEntries := func(dir NodeID) {
		for _, name := range notices[dir].entries {
			k.DropEntry(dir, name)
		}
		k.DropNode(dir) // again: a listing that was under way has finished by now
	}
	var rest []NodeID
	for dir, stale := range notices {
		switch {
		case len(stale.entries) == 0:
		case n.locked[dir] > 0 || len(notices) <= mostParallel:
			n.start(dir, func() { dropEntries(dir) })
		default:
			rest = append(rest, dir)
		}
	}
	n.start(0, func() {
		for dir := range notices {
			k.DropNode(dir)
		}
		for _, dir := range rest {
			dropEntries(dir)
		}
	})
}

func (n *notifier) start(dir NodeID, deliver func()) {
	d := &delivery{dir, make(chan struct{})}
	if n.running == nil {
		n.running = map[*delivery]bool{}
	}
	n.running[d] = true
	go func() {
		deliver()
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.running, d)
		close(d.done)
	}()
}

// await returns once the kernel knows of every change so far. A request that holds a directory's
// lock does not wait for locked directories: two such requests would wait for each other.
func (n *notifier) await(holdsLock bool) {
	n.mu.Lock()
	deliveries := slices.DeleteFunc(slices.Collect(maps.Keys(n.running)), func(d *delivery) bool { return holdsLock && n.locked[d.dir] > 0 })
	n.mu.Unlock()
	if len(deliveries) == 0 {
		return
	}
	limit := time.NewTimer(unlockedWait)
	defer limit.Stop()
	if holdsLock {
		limit.Reset(lockedWait)
	}
	for _, d := range deliveries {
		select {
		case <-d.done:
		case <-limit.C:
			return
		}
	}
}

// lock notes that a request holds a directory's lock.
func (n *notifier) lock(dir NodeID) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.locked == nil {
		n.locked = map[NodeID]int{}
	}
	n.locked[dir]++
}

// unlock ends a request that holds directories' locks.
func (n *notifier) unlock(dirs []NodeID) {
	n.await(true)
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, dir := range dirs {
		if n.locked[dir]--; n.locked[dir] == 0 {
			delete(n.locked, dir)
		}
	}
}

// noteListing comes before a listing's snapshot is taken, so that no change can slip between.
func (c *call) noteListing() {
	if row, isRow := c.node.object.(rowDir); !c.opts.ReadOnly || !c.isLive() || isRow && row.cached {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.listed[c.node] = true
}

// published is the database's Watcher. after is current already, so a lookup that starts now is
// right, and one that is under way holds the lock that DropEntry waits for.
func (f *FS) published(before, after *store.Snapshot, changes []store.Change) {
	notices := map[NodeID]*notice{}
	stale := func(n *node, names ...string) {
		if notices[n.id] == nil {
			notices[n.id] = &notice{}
		}
		notices[n.id].entries = append(notices[n.id].entries, names...)
	}
	rows, changedTables := map[codec.ID][]*node{}, map[string]bool{}
	f.mu.Lock()
	root := f.nodes[Root]
	stale(root)
	for _, c := range changes {
		if changedTables[c.Table.Name] = true; f.rowDirs[c.ID] != nil {
			rows[c.ID] = f.rowDirs[c.ID]
		}
		if table := root.children[filename.Dir(c.Table.Name)]; table != nil && c.New == nil {
			stale(table, c.ID.Format(after.Schema.IDKind))
		}
	}
	if changes == nil {
		rows = maps.Clone(f.rowDirs)
	}
	for name, n := range root.children {
		if table, ok := n.object.(tableDir); ok && (changes == nil || changedTables[table.table]) {
			if stale(n); after.Schema.Table(table.table) == nil {
				stale(root, name)
			}
		}
	}
	for n := range f.listed {
		if table, ok := n.object.(tableDir); !ok || changes == nil || changedTables[table.table] || f.opts.Names {
			stale(n, ".listing") // no such entry; dropping it waits for a listing under way
			delete(f.listed, n)
		}
	}
	f.mu.Unlock()
	for _, dirs := range rows {
		for _, dir := range dirs {
			at, _ := placeOfDir(dir)
			_, old, _ := at.rowIn(before)
			_, now, _ := at.rowIn(after)
			if stale(dir); old != nil && now != nil && old.Same(now) {
				continue
			}
			for _, field := range (store.Change{Old: old, New: now}).Fields() {
				stale(dir, filename.Field(field.Name))
			}
			if now == nil && changes == nil {
				stale(dir.parent, dir.name)
			}
		}
	}
	f.notices.send(notices)
}
