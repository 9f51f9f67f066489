package fusefs

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"go.uber.org/goleak"

	"rowfs/store"
	"rowfs/store/source"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// unmounted drives a tree as the kernel would. Its caller has no /proc entry, so every flush has
// to be taken for the last.
type unmounted struct {
	*FS
	mu      sync.Mutex
	lookups map[NodeID]uint64
	dropped []string
}

func (u *unmounted) DropNode(NodeID) {}

func (u *unmounted) DropEntry(_ NodeID, name string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.dropped = append(u.dropped, name)
}

// newTree also checks, when the test ends, that the tree has let go of everything.
func newTree(t *testing.T) *unmounted {
	path := filepath.Join(t.TempDir(), "export.json")
	must(0, os.WriteFile(path, []byte(`{"records":[{"@type":"d","@rid":"#9:0","@class":"T","name":"a","n":1,"list":[]}]}`), 0o600))
	db := must(source.Open(t.Context(), path, store.Options{MaxSize: store.DefaultMaxSize}))
	db.Start()
	u := &unmounted{FS: New(db, Options{}), lookups: map[NodeID]uint64{}}
	u.Attach(u)
	t.Cleanup(func() {
		u.Close()
		for id, n := range u.lookups {
			u.Forget(id, n)
		}
		if left := len(u.nodes) - 1 + len(u.rowDirs) + len(u.handles) + len(u.writers) + len(u.unsettled) + len(u.live.overlays); left != 0 || u.memory.Load() != 0 {
			t.Errorf("%d things and %d bytes are still held", left, u.memory.Load())
		}
		_ = db.Close(t.Context(), nil) // the context has ended, so the fold is skipped
	})
	return u
}

func (u *unmounted) count(e Entry) NodeID {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.lookups[e.Node]++
	return e.Node
}

func (u *unmounted) walk(path string) NodeID {
	id := Root
	for name := range strings.SplitSeq(path, "/") {
		id = u.count(must(u.Lookup(id, name, Caller{})))
	}
	return id
}

func (u *unmounted) readNode(id NodeID) string {
	h, data := must(u.Open(id, syscall.O_RDONLY, Caller{})), make([]byte, 1<<16)
	defer u.Release(h)
	return string(data[:must(u.Read(id, h, data, 0))])
}

// write flushes after each piece, as a shell's loop may.
func (u *unmounted) write(path string, flags int, pieces ...string) (err error) {
	h, offset := must(u.Open(u.walk(path), syscall.O_WRONLY|flags, Caller{})), int64(0)
	defer u.Release(h)
	for _, piece := range pieces {
		err = errors.Join(err, u.Flush(h, false, Caller{}), u.Write(h, []byte(piece), offset, Caller{}))
		offset += int64(len(piece))
	}
	return errors.Join(err, u.Flush(h, false, Caller{}))
}

func TestAFrozenFieldNeverChanges(t *testing.T) {
	u := newTree(t)
	old := u.walk("T/9:0/n")
	if _, err := u.Open(old, syscall.O_WRONLY, Caller{}); !errors.Is(err, syscall.ESTALE) {
		t.Fatalf("opening it for writing gives %v", err)
	}
	must(0, u.write("T/9:0/n", syscall.O_TRUNC, "22\n"))
	if before, after := u.readNode(old), u.readNode(u.walk("T/9:0/n")); before != "1\n" || after != "22\n" || !slices.Equal(u.dropped, []string{"n"}) {
		t.Errorf("the old node has %q, the name %q, and the kernel was told of %q", before, after, u.dropped)
	}
}

func TestLaterFlushesReplaceEarlierOnes(t *testing.T) {
	u := newTree(t)
	must(0, u.write("T/a/list", syscall.O_TRUNC, "1\n", "2", "3\n"))
	must(0, u.write("T/a/list", syscall.O_APPEND, "4\n", "5\n"))
	must(0, u.write("T/a.csv", 0, `T@name:"a",n:7,list:[1,23,4,5]`, `,more:1`))
	if got := u.readNode(u.walk("T/a.csv")); got != `T@name:"a",n:7,list:[1,23,4,5],more:1`+"\n" {
		t.Errorf("got %q", got)
	}
}

func TestEditorsFilesStayOutOfTheDatabase(t *testing.T) {
	u := newTree(t)
	row := u.walk("T/a")
	for name, isEditors := range map[string]bool{
		".n.swp": true, "n~": true, "#n#": true, "4913": true, "5036": true, "sedAb12Cd": true, "n.tmp": true, "n.save.1": true, "n___jb_tmp___": true,
		"temp": false, "2024": false, "sed": false, "new": false, "tmpdir": false,
	} {
		e, h, err := u.Create(row, name, syscall.O_WRONLY, 0o644, Caller{})
		u.count(must(e, err))
		must(0, errors.Join(u.Write(h, []byte("x\n"), 0, Caller{}), u.Flush(h, false, Caller{})))
		u.Release(h)
		if stored := strings.Contains(u.readNode(u.walk("T/a.json")), `"`+name+`"`); stored == isEditors || u.readNode(u.walk("T/a/"+name)) != "x\n" {
			t.Errorf("%s is stored: %v", name, stored)
		}
		must(0, u.Unlink(row, name, Caller{}))
	}
}

func TestConcurrentRequests(t *testing.T) {
	u := newTree(t)
	var running sync.WaitGroup
	for worker := range 4 {
		running.Go(func() {
			for i := range 25 {
				must(0, u.write("T/a/list", syscall.O_APPEND, fmt.Sprintln(worker*25+i)))
				u.count(must(u.Mkdir(u.walk("T"), fmt.Sprint("row", worker), Caller{})))
				must(0, u.Rmdir(u.walk("T"), fmt.Sprint("row", worker), Caller{}))
				for _, path := range []string{"T/9:0/list", ".rowfs/dump", ".rowfs/log", ".rowfs/changes/1", ".rowfs/at/1/T/a/n"} {
					u.readNode(u.walk(path))
				}
			}
		})
	}
	running.Wait()
	if items := strings.Fields(u.readNode(u.walk("T/a/list"))); len(items) != 100 {
		t.Errorf("%d of 100 items are there", len(items))
	}
}
