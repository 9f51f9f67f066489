package serve

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"go.uber.org/goleak"

	"rowfs/fusefs/internal/fixture"
	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T { return fixture.Must(value, err) }

// unmounted drives a tree as the kernel would. Its caller is in no PID namespace that /proc shows.
type unmounted struct {
	*FS
	mu           sync.Mutex
	lookups      map[nodes.ID]uint64
	droppedNames []string
	droppedAttrs []nodes.ID
	stored       []string
}

func (u *unmounted) DropNode(nodes.ID) {}

func (u *unmounted) DropAttr(id nodes.ID) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.droppedAttrs = append(u.droppedAttrs, id)
}

func (u *unmounted) StorePages(_ nodes.ID, text []byte) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.stored = append(u.stored, string(text))
}

func (u *unmounted) DropEntry(_ nodes.ID, name string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.droppedNames = append(u.droppedNames, name)
}

// newTree also checks, when the test ends, that the tree has let go of everything, and that a writable
// one has never dropped a name, which could keep its daemon from ending.
func newTree(t *testing.T, db *store.DB, opts Options) *unmounted {
	u := &unmounted{FS: New(db, opts), lookups: map[nodes.ID]uint64{}}
	u.Attach(u)
	t.Cleanup(func() {
		u.Close()
		for id, n := range u.lookups {
			u.Forget(id, n)
		}
		if left := u.nodes.Size(); left != 0 || u.memory.Used() != 0 {
			t.Errorf("%d things and %d bytes are still held", left, u.memory.Used())
		}
		if !opts.ReadOnly && u.droppedNames != nil {
			t.Errorf("a writable tree has dropped %q", u.droppedNames)
		}
	})
	return u
}

func (u *unmounted) count(e nodes.Entry) nodes.ID {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.lookups[e.Node]++
	return e.Node
}

func (u *unmounted) walk(path string) nodes.ID {
	id := nodes.Root
	for name := range strings.SplitSeq(path, "/") {
		id = u.count(must(u.Lookup(id, name, vfs.Caller{})))
	}
	return id
}

func (u *unmounted) readOpen(id nodes.ID, h nodes.Handle) string {
	data := make([]byte, 1<<16)
	return string(data[:must(u.Read(id, h, data, 0))])
}

func (u *unmounted) read(id nodes.ID) string {
	h := must(u.Open(id, syscall.O_RDONLY, vfs.Caller{}))
	defer u.Release(h)
	return u.readOpen(id, h)
}

func (u *unmounted) write(path string, flags int, text string) error {
	h := must(u.Open(u.walk(path), syscall.O_WRONLY|flags, vfs.Caller{}))
	defer u.Release(h)
	return errors.Join(u.Write(h, []byte(text), 0, vfs.Caller{}), u.Flush(h, false, vfs.Caller{}))
}

func (u *unmounted) stat(id nodes.ID) vfs.Attr { return must(u.GetAttr(id, 0, vfs.Caller{})) }

func TestAFieldKeepsItsNodeAndAReaderItsValue(t *testing.T) {
	u := newTree(t, fixture.Switch(t), Options{})
	tag := u.walk("Port/eth0/tag")
	early := must(u.Open(tag, syscall.O_RDONLY, vfs.Caller{}))
	defer u.Release(early)
	must(0, u.write("Port/eth0.json", syscall.O_TRUNC, `{"name": "eth0", "tag": 1234}`))
	late := must(u.Open(tag, syscall.O_RDONLY, vfs.Caller{}))
	defer u.Release(late)
	got := fmt.Sprint(u.walk("Port/eth0/tag") == tag, slices.Contains(u.droppedAttrs, tag), u.Caching(early), u.Caching(late),
		u.stat(tag).Size, must(u.GetAttr(tag, early, vfs.Caller{})).Size, []string{u.readOpen(tag, early), u.readOpen(tag, late)})
	if want := fmt.Sprint(true, true, nodes.KeepPages, nodes.NoPages, 5, 3, []string{"10\n", "1234\n"}); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestReadersSeeOnlyWhatIsCommitted(t *testing.T) {
	u := newTree(t, fixture.Switch(t), Options{})
	trunks := u.walk("Port/vm1/trunks")
	h := must(u.Open(trunks, syscall.O_WRONLY|syscall.O_TRUNC, vfs.Caller{}))
	defer u.Release(h)
	must(0, u.Write(h, []byte("777\n8"), 0, vfs.Caller{}))
	if size, own, text := u.stat(trunks).Size, must(u.GetAttr(trunks, h, vfs.Caller{})).Size, u.read(trunks); size != 4 || own != 5 || text != "1\n2\n" {
		t.Errorf("others see %q of size %d, and the writer the size %d", text, size, own)
	}
}

func TestARenamedFileTakesItsNodeAlong(t *testing.T) {
	u := newTree(t, fixture.Switch(t), Options{})
	row, old := u.walk("Port/eth0"), u.walk("Port/eth0/tag")
	for round := range 3 {
		backup := fmt.Sprint("tag.", round)
		ino := u.stat(old).Ino
		must(0, u.Rename(row, "tag", row, backup, vfs.Caller{}))
		entry, h, err := u.Create(row, "tag", syscall.O_WRONLY, 0o644, vfs.Caller{})
		u.count(must(entry, err))
		must(0, u.Write(h, fmt.Appendln(nil, 11+round), 0, vfs.Caller{}))
		u.Release(h)
		field := u.walk("Port/eth0/tag")
		if u.walk("Port/eth0/"+backup) != old || u.stat(old).Ino != ino || u.stat(field).Ino == ino || u.read(old) != fmt.Sprintln(10+round) {
			t.Errorf("round %d: the backup has %q and the inode %d, and the field the inode %d", round, u.read(old), u.stat(old).Ino, u.stat(field).Ino)
		}
		old = field
	}
}

func TestACachedNameThatHasGoneIsStale(t *testing.T) {
	u := newTree(t, fixture.Switch(t), Options{})
	const byID = "Port/00000000-0000-0000-0000-000000000002"
	row, tag := u.walk(byID), u.walk(byID+"/tag")
	must(0, u.Unlink(u.walk("Port/vm1"), "tag", vfs.Caller{}))
	if _, err := u.Open(tag, syscall.O_RDONLY, vfs.Caller{}); !errors.Is(err, syscall.ESTALE) || !slices.Contains(u.droppedAttrs, tag) {
		t.Errorf("a field that was unlinked under another path gives %v", err)
	}
	must(0, u.Rmdir(u.walk("Bridge"), "br0", vfs.Caller{}))
	if _, err := u.GetAttr(row, 0, vfs.Caller{}); !errors.Is(err, syscall.ESTALE) {
		t.Errorf("a collected row gives %v", err)
	}
}

func TestOnAReadOnlyMountANodeNeverChanges(t *testing.T) {
	db := fixture.Switch(t)
	u := newTree(t, db, Options{ReadOnly: true})
	old := u.walk("Port/eth0/tag")
	key, _ := db.Current().Lookup(db.Current().Schema.Table("Port"), "eth0")
	must(db.Update("", func(d *store.Draft) error {
		return d.Apply(store.Edit{Key: key, Set: []store.Assignment{{Name: "tag", Remove: true}}})
	}))
	before, after := u.read(old), must(u.Lookup(u.walk("Port/eth0"), "tag", vfs.Caller{}))
	if before != "10\n" || u.read(u.count(after)) != "" || after.Lasting {
		t.Errorf("the old node has %q, and the new one is %+v", before, after)
	}
}

func TestNoReadCommits(t *testing.T) {
	db := fixture.Switch(t)
	u := newTree(t, db, Options{})
	bridge := u.walk("Bridge/br0")
	must(0, u.Unlink(bridge, "note", vfs.Caller{}))
	for _, path := range []string{"Bridge/br0.json", "Bridge.jsonl", ".rowfs/dump", ".rowfs/log", ".rowfs/status", ".rowfs/.query/e30/="} {
		u.read(u.walk(path))
	}
	must(0, u.ReadDir(bridge, 0, vfs.Caller{}, func(vfs.Dirent) bool { return true }))
	if txn := db.Current().Txn; txn != 1 {
		t.Errorf("the last transaction is %d", txn)
	}
}

func TestTheLogAndTheErrorsGrow(t *testing.T) {
	u := newTree(t, fixture.Switch(t), Options{})
	log, refusals := u.walk(".rowfs/log"), u.walk(".rowfs/errors")
	for i := range 101 {
		if u.write("Port/eth0/tag", syscall.O_TRUNC, fmt.Sprintln(5000+i)) == nil {
			t.Fatal("a tag out of range is accepted")
		}
	}
	must(0, u.write("Port/eth0/tag", syscall.O_TRUNC, "1\n"))
	newest := u.walk(".rowfs/errors")
	got := fmt.Sprint(u.stat(log).Size == int64(len(u.read(log))), strings.Count(u.read(log), "\n"),
		strings.Count(u.read(refusals), "    > "), strings.Count(u.read(newest), "    > "), u.stat(refusals).Ino == u.stat(newest).Ino)
	if want := "true 3 101 100 true"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestConcurrentRequests(t *testing.T) {
	u := newTree(t, fixture.Roads(t), Options{})
	var running sync.WaitGroup
	for worker := range 4 {
		running.Go(func() {
			for i := range 25 {
				must(0, u.write("City/Ash/tags", syscall.O_APPEND, fmt.Sprintln(worker*25+i)))
				u.count(must(u.Mkdir(u.walk("City"), fmt.Sprint("row", worker), vfs.Caller{})))
				must(0, u.Rmdir(u.walk("City"), fmt.Sprint("row", worker), vfs.Caller{}))
				for _, path := range []string{"City/10:0/tags", ".rowfs/dump", ".rowfs/log", ".rowfs/changes/1", ".rowfs/at/1/City/Ash/people"} {
					u.read(u.walk(path))
				}
			}
		})
	}
	running.Wait()
	if items := strings.Fields(u.read(u.walk("City/Ash/tags"))); len(items) != 102 {
		t.Errorf("%d of 102 items are there", len(items))
	}
}

func TestALockLastsUntilItsOwnFileIsReleased(t *testing.T) {
	u := newTree(t, fixture.Switch(t), Options{})
	for _, path := range []string{"Port/eth0/tag", ".rowfs/at/1/Port/eth0/tag"} {
		id := u.walk(path)
		open := func() nodes.Handle { return must(u.Open(id, syscall.O_RDONLY, vfs.Caller{})) }
		lock := func(h nodes.Handle) error { return u.Flock(id, h, syscall.LOCK_EX|syscall.LOCK_NB, nil) }
		first, second, third := open(), open(), open()
		got := []error{lock(first), lock(second)}
		u.Release(first)
		got = append(got, lock(second), lock(third))
		u.Release(second)
		u.Release(third)
		if want := []error{nil, syscall.EWOULDBLOCK, nil, syscall.EWOULDBLOCK}; !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", path, got, want)
		}
	}
}

// Pages from earlier opens have the old value, and a reader who got them would go on with the new one's end.
func TestAReaderWhoIsAheadOfTheKernelKeepsNoPages(t *testing.T) {
	db := fixture.Switch(t)
	u := newTree(t, db, Options{})
	tag := u.walk("Port/eth0/tag")
	keepsPages := func() bool {
		h := must(u.Open(tag, syscall.O_RDONLY, vfs.Caller{}))
		defer u.Release(h)
		return u.Caching(h) == nodes.KeepPages
	}
	got := []bool{keepsPages()}
	db.Watch(func(before, after *store.Snapshot, changes []store.Change) {
		got = append(got, keepsPages())
		u.nodes.Published(before, after, changes)
	})
	must(0, u.write("Port/eth0.json", syscall.O_TRUNC, `{"name": "eth0", "tag": 1234}`))
	tag = u.walk("Port/vm1/tag")
	if got = append(got, keepsPages()); !slices.Equal(got, []bool{true, false, true}) {
		t.Errorf("before a change, amid it, and in another row after it: %v", got)
	}
}
