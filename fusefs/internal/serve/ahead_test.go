package serve

import (
	"slices"
	"syscall"
	"testing"

	"rowfs/fusefs/internal/fixture"
	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/vfs"
)

// With another file open on the node, a read could hold the page and be waiting for the daemon.
func TestATextIsSentAheadOnlyToTheOneReaderOfAnUnchangedField(t *testing.T) {
	u := newTree(t, fixture.Switch(t), Options{})
	tag := u.walk("Port/eth0/tag")
	first := must(u.Open(tag, syscall.O_RDONLY, vfs.Caller{}))
	u.read(tag)
	u.Release(first)
	u.read(u.walk("Port/eth0/trunks")) // which is empty
	must(0, u.write("Port/eth0/tag", syscall.O_TRUNC, "11\n"))
	u.read(tag)
	u.read(u.walk("Port/vm1/tag"))
	if want := []string{"10\n", "20\n"}; !slices.Equal(u.stored, want) {
		t.Errorf("got %q, want %q", u.stored, want)
	}
}

// list does what the kernel does for a thread that reads a directory to its end, and returns the entries' nodes.
func (u *unmounted) list(dir nodes.ID, thread uint32) map[string]nodes.ID {
	who, entries, end := vfs.Caller{PID: thread}, map[string]nodes.ID{}, uint64(0)
	for range 2 {
		must(0, u.ReadDir(dir, end, who, func(e vfs.Dirent) bool {
			end = e.Offset
			if e.Prefetch {
				entries[e.Name] = u.count(must(u.Lookup(dir, e.Name, who)))
			}
			return true
		}))
	}
	return entries
}

func TestARowIsSentAheadOnlyToALoneWalkerWhoReads(t *testing.T) {
	for name, c := range map[string]struct {
		threads []uint32 // which take turns
		rows    int
		reads   bool
		want    []string
	}{
		"grep":                     {[]uint32{7}, 100, true, []string{"eth0\n", "0\n", "10\n"}},
		"find":                     {[]uint32{7}, 100, false, nil},
		"ls and cat":               {[]uint32{7}, 2, true, nil},
		"two threads":              {[]uint32{7, 8}, 100, true, nil},
		"in another PID namespace": {[]uint32{0}, 100, true, nil},
	} {
		u := newTree(t, fixture.Switch(t), Options{ReadOnly: true})
		for i := range c.rows {
			u.stored = nil
			fields := u.list(u.walk("Port/eth0"), c.threads[i%len(c.threads)])
			if c.reads {
				u.readOpen(fields["tag"], 0)
			}
		}
		if !slices.Equal(u.stored, c.want) {
			t.Errorf("%s: for the last row got %q, want %q", name, u.stored, c.want)
		}
	}
}

// The kernel gives such a follower the start of each listing from its cache.
func TestAThreadThatCatchesUpEndsALoneWalk(t *testing.T) {
	u := newTree(t, fixture.Switch(t), Options{ReadOnly: true})
	row := u.walk("Port/eth0")
	for range 100 {
		u.readOpen(u.list(row, 7)["tag"], 0)
	}
	before := len(u.stored)
	must(0, u.ReadDir(row, vfs.DotEntries, vfs.Caller{PID: 8}, func(vfs.Dirent) bool { return true }))
	u.list(row, 7)
	if after := len(u.stored); before == 0 || after != before {
		t.Errorf("%d texts were sent before the second thread came, and %d after it", before, after-before)
	}
}
