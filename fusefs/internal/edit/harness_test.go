package edit

import (
	"errors"
	"path"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"rowfs/fusefs/internal/fixture"
	"rowfs/fusefs/internal/procfs"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

// fakeClock runs timers when a test lets time pass, on the test's own goroutine.
type fakeClock struct {
	mu     sync.Mutex
	now    time.Time
	timers []*fakeTimer
}

type fakeTimer struct {
	due time.Time
	run func()
}

func (c *fakeClock) Now() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.now
}

func (c *fakeClock) AfterFunc(d time.Duration, f func()) func() {
	c.mu.Lock()
	defer c.mu.Unlock()
	timer := &fakeTimer{c.now.Add(d), f}
	c.timers = append(c.timers, timer)
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.timers = slices.DeleteFunc(c.timers, func(other *fakeTimer) bool { return other == timer })
	}
}

func (c *fakeClock) pass(d time.Duration) {
	end := c.Now().Add(d)
	for timer := c.next(end); timer != nil; timer = c.next(end) {
		timer.run()
	}
}

// next moves the clock to the first timer that is due by end, or else to end.
func (c *fakeClock) next(end time.Time) *fakeTimer {
	c.mu.Lock()
	defer c.mu.Unlock()
	slices.SortStableFunc(c.timers, func(a, b *fakeTimer) int { return a.due.Compare(b.due) })
	if len(c.timers) == 0 || c.timers[0].due.After(end) {
		c.now = end
		return nil
	}
	timer := c.timers[0]
	c.now, c.timers = timer.due, c.timers[1:]
	return timer
}

// fakeProc gives one verdict. Unknown is a machine without /proc.
type fakeProc struct{ verdict procfs.Verdict }

func (p *fakeProc) Search(procfs.File) procfs.Verdict { return p.verdict }

func (p *fakeProc) Glance(procfs.File, uint32) procfs.Verdict {
	if p.verdict == procfs.Open {
		return procfs.Open
	}
	return procfs.Unknown
}

// bench makes system calls on an editor, by path.
type bench struct {
	*testing.T
	*Editor
	db       *store.DB
	clock    *fakeClock
	proc     *fakeProc
	who      vfs.Caller
	first    int // the last transaction before the test
	refusals []string
}

// newBench also checks, when the test ends, that the editor has let go of everything.
func newBench(t *testing.T, db *store.DB, options ...func(*Config)) *bench {
	b := &bench{T: t, db: db, clock: &fakeClock{now: time.Unix(1e9, 0)}, proc: &fakeProc{}, who: vfs.Caller{PID: 100}, first: db.Current().Txn}
	cfg := Config{
		Tree: db, Names: true, Clock: b.clock, Probe: b.proc, Memory: &Budget{}, Former: NewFormer(db),
		Access:  func() vfs.Attr { return vfs.Attr{Mode: 0o644} },
		Refused: func(r Refusal) { b.refusals = append(b.refusals, r.Path+": "+r.Reason.Error()) },
		Stale:   func(tree.Place) {},
	}
	for _, option := range options {
		option(&cfg)
	}
	b.Editor = New(cfg)
	t.Cleanup(func() {
		b.End()
		if left := len(b.overlays) + len(b.writers) + len(b.closing.files) + len(b.clock.timers); left != 0 || cfg.Memory.Used() != 0 {
			t.Errorf("%d things and %d bytes are still held", left, cfg.Memory.Used())
		}
	})
	return b
}

func careful(cfg *Config) { cfg.Careful = true }

func inTransaction(cfg *Config) {
	db, _ := cfg.Tree.(*store.DB)
	cfg.Tree = db.Begin()
}

func (b *bench) site(name string) Site {
	var names []string
	if dir := path.Dir(name); dir != "." {
		names = strings.Split(dir, "/")
	}
	dir, _ := fixture.Must(b.Current().Walk(names)).(tree.Place)
	return Site{Dir: dir, Name: path.Base(name), Path: name, Who: b.who}
}

// lookup returns what a name leads to, or nil.
func (b *bench) lookup(name string) tree.Item {
	site := b.site(name)
	extra, hidden := b.Overlaid(site.Dir, site.Name)
	if extra != nil || hidden {
		return extra
	}
	item, _ := site.Dir.Lookup(b.Current(), site.Name)
	return item
}

const (
	replace = syscall.O_WRONLY | syscall.O_CREAT | syscall.O_TRUNC
	add     = syscall.O_WRONLY | syscall.O_CREAT | syscall.O_APPEND
	// As cp, install and tar create, and as mkstemp does.
	exclusive = syscall.O_WRONLY | syscall.O_CREAT | syscall.O_EXCL
	mkstemp   = syscall.O_RDWR | syscall.O_CREAT | syscall.O_EXCL
)

// descriptor is an open file with its offset.
type descriptor struct {
	Handle
	bench  *bench
	offset int64
}

func (b *bench) tryOpen(name string, flags int) (d *descriptor, err error) {
	d = &descriptor{bench: b}
	switch item := b.lookup(name).(type) {
	case *Temp:
		d.Handle, err = item.Open(flags)
	case tree.File:
		d.Handle, err = b.Open(b.site(name), item, flags)
	default:
		_, d.Handle, err = b.Create(b.site(name), flags, 0o600)
	}
	return d, err
}

func (b *bench) open(name string, flags int) *descriptor { return fixture.Must(b.tryOpen(name, flags)) }

func (d *descriptor) write(text string) error {
	d.offset += int64(len(text))
	return d.Write(d.bench.who, []byte(text), d.offset-int64(len(text)))
}

// closeOne closes one of several duplicates.
func (d *descriptor) closeOne() error { return d.Close(d.bench.who) }

func (d *descriptor) closeLast() error {
	defer d.Release()
	return d.closeOne()
}

// save writes each piece through a duplicate of its own, as `{ cat a; cat b; } > name` does. It
// returns the first error of a write, or else that of the last close.
func (b *bench) save(name string, flags int, pieces ...string) error {
	d, err := b.tryOpen(name, flags)
	if err != nil {
		return err
	}
	for i, piece := range pieces {
		if i > 0 {
			_ = d.closeOne() // unfinished text may be refused there
		}
		if err := d.write(piece); err != nil {
			_ = d.closeLast()
			return err
		}
	}
	return d.closeLast()
}

func (b *bench) rename(from, to string) error {
	_, err := b.Rename(b.site(from), b.site(to))
	return err
}

func (b *bench) unlink(names ...string) (err error) {
	for _, name := range names {
		err = errors.Join(err, b.Unlink(b.site(name)))
	}
	return err
}

func (b *bench) ok(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bench) fails(err error, says string) {
	b.Helper()
	if err == nil || !strings.Contains(err.Error(), says) {
		b.Errorf("got %v, want an error with %q", err, says)
	}
}

// stores checks what the database has under a path: a file's text, a directory's names, or "gone".
func (b *bench) stores(name, want string) {
	b.Helper()
	got := "gone"
	switch item, _ := b.Current().Walk(strings.Split(name, "/")); item := item.(type) {
	case tree.File:
		text, _, _ := item.Read(b.Current())
		got = string(text)
	case tree.Dir:
		var names []string
		b.ok(item.List(b.Current(), 0, func(entry vfs.Dirent) bool {
			names = append(names, entry.Name)
			return true
		}))
		got = strings.Join(names, " ")
	}
	if got != want {
		b.Errorf("%s is %q, want %q", name, got, want)
	}
}

func (b *bench) records(want int) {
	b.Helper()
	if got := b.db.Current().Txn - b.first; got != want {
		b.Errorf("%d records were written, want %d", got, want)
	}
}

// refused checks the refusals that were reported since it was last called, by a part of each.
func (b *bench) refused(says ...string) {
	b.Helper()
	if !slices.EqualFunc(b.refusals, says, strings.Contains) {
		b.Errorf("the refusals are %q, want %q", b.refusals, says)
	}
	b.refusals = nil
}

func (b *bench) leftovers(want ...string) {
	b.Helper()
	if got := b.Leftovers(); !slices.EqualFunc(got, want, func(site Site, path string) bool { return site.Path == path }) {
		b.Errorf("the leftovers are %v, want %q", got, want)
	}
}
