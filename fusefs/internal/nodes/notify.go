package nodes

import (
	"slices"
	"sync"
	"time"
)

// Kernel is the way to the kernel's caches.
type Kernel interface {
	// DropEntry forgets a name. It waits for the directory's lock.
	DropEntry(dir ID, name string)
	// DropNode forgets attributes and a listing. It takes no lock that a request could hold.
	DropNode(id ID)
}

// AttrKernel is a Kernel that can forget a file's attributes and leave its pages alone. Dropping those
// would wait for a read, which may be waiting for the daemon.
type AttrKernel interface {
	Kernel
	DropAttr(id ID)
}

// PageKernel is a Kernel that can be given a file's text before it asks. That waits for the file's pages.
type PageKernel interface {
	Kernel
	StorePages(id ID, text []byte)
}

type entryName struct {
	dir  ID
	name string
}

// An answer that was on its way during a change can be cached after the kernel was told. So it is told
// again soon, and once more in case the machine is very busy.
const (
	repeatSoon  = 50 * time.Millisecond
	repeatLater = time.Second
)

// notifier tells the kernel what has changed.
type notifier struct {
	waiting sync.WaitGroup // the calls that may wait for a lock in the kernel

	mu     sync.Mutex // guards the fields below; taken last
	kernel Kernel
	again  *stale // what the next repetition has
}

// Attach connects the kernel's caches. With nil it disconnects them, and returns when no call into the
// kernel is under way. One that waits for a lock would keep the daemon from ending, so requests must
// still be served until then.
func (t *Table) Attach(k Kernel) {
	t.notices.mu.Lock()
	t.notices.kernel = k
	t.notices.mu.Unlock()
	if k == nil {
		t.notices.waiting.Wait()
	}
}

func (n *notifier) attached() Kernel {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.kernel
}

// send returns when the kernel has forgotten the attributes and listings. Names follow.
func (n *notifier) send(s stale) {
	if len(s.attrs)+len(s.listings) == 0 {
		return
	}
	n.dropNodes(s)
	n.dropNames(s.names)
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.again == nil {
		n.again = &stale{}
		time.AfterFunc(repeatSoon, n.repeat)
	}
	n.again.attrs = append(n.again.attrs, s.attrs...)
	n.again.listings = append(n.again.listings, s.listings...)
}

func (n *notifier) repeat() {
	n.mu.Lock()
	s := *n.again
	n.again = nil
	n.mu.Unlock()
	slices.Sort(s.attrs)
	s.attrs = slices.Compact(s.attrs)
	n.dropNodes(s)
	time.AfterFunc(repeatLater, func() { n.dropNodes(s) })
}

func (n *notifier) dropNodes(s stale) {
	n.dropAttrs(s.attrs...)
	if k := n.attached(); k != nil {
		for _, id := range s.listings {
			k.DropNode(id)
		}
	}
}

func (n *notifier) dropAttrs(ids ...ID) {
	k := n.attached()
	if k == nil {
		return
	}
	drop := k.DropNode
	if precise, ok := k.(AttrKernel); ok {
		drop = precise.DropAttr
	}
	for _, id := range ids {
		drop(id)
	}
}

func (n *notifier) storePages(id ID, text []byte) {
	n.mu.Lock()
	k, ok := n.kernel.(PageKernel)
	if !ok {
		n.mu.Unlock()
		return
	}
	n.waiting.Add(1)
	defer n.waiting.Done()
	n.mu.Unlock()
	k.StorePages(id, text)
}

// dropNames is for read-only mounts only.
func (n *notifier) dropNames(names []entryName) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.kernel == nil || len(names) == 0 {
		return
	}
	n.waiting.Go(func() {
		for _, entry := range names {
			if k := n.attached(); k != nil {
				k.DropEntry(entry.dir, entry.name)
			}
		}
	})
}
