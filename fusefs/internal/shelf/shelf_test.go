package shelf

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"slices"
	"strings"
	"syscall"
	"testing"

	"rowfs/fusefs/internal/fixture"
	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

func must[T any](value T, err error) T { return fixture.Must(value, err) }

const memberSize = 100

// rig is a bundle of the databases a to f, on a heap that holds nothing but them.
type rig struct {
	*FS
	loads   string
	lookups []nodes.ID
}

func (r *rig) Collect()    {}
func (r *rig) Live() int64 { return int64(len(r.library.loaded)) * loadFactor * memberSize }

func newRig(t *testing.T, opts Options, adjust func(*store.Member)) *rig {
	r, db, public := &rig{}, fixture.Switch(t), store.Owner{Mode: 0o555}
	b := &store.Bundle{Top: &store.BundleEntry{Owner: public, Children: map[string]*store.BundleEntry{}}}
	for name := range strings.SplitSeq("abcdef", "") {
		m := &store.Member{Path: name, Survey: store.Survey{Format: "log", Size: memberSize, Opens: true}, Guards: []store.Owner{public}}
		m.Open = func(context.Context) (*store.DB, error) {
			r.loads += name
			return db, nil
		}
		adjust(m)
		b.Members, b.Top.Children[name] = append(b.Members, m), &store.BundleEntry{Owner: public, Member: m}
	}
	opts.Heap, opts.Log = r, slog.New(slog.DiscardHandler)
	r.FS = New(b, opts)
	t.Cleanup(func() {
		for _, id := range r.lookups {
			r.Forget(id, 1)
		}
		if len(r.nodes) != 1 || len(r.handles) != 0 {
			t.Errorf("%d nodes and %d open files are left", len(r.nodes)-1, len(r.handles))
		}
	})
	return r
}

func (r *rig) walk(path string, who vfs.Caller) nodes.ID {
	id := nodes.Root
	for name := range strings.SplitSeq(path, "/") {
		id = must(r.Lookup(id, name, who)).Node
		r.lookups = append(r.lookups, id)
	}
	return id
}

func (r *rig) read(id nodes.ID) string {
	h, data := must(r.Open(id, syscall.O_RDONLY, vfs.Caller{})), make([]byte, 1<<16)
	defer r.Release(h)
	return string(data[:must(r.Read(id, h, data, 0))])
}

func (r *rig) cat(path string) string { return r.read(r.walk(path, vfs.Caller{})) }

func (r *rig) inMemory() (names string) {
	for _, v := range r.library.loaded {
		names += v.member.Path
	}
	return names
}

func expect(t *testing.T, what, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %q, want %q", what, got, want)
	}
}

func TestIdleDatabasesGoAndComeBack(t *testing.T) {
	r := newRig(t, Options{Budget: 2 * 3 * loadFactor * memberSize}, func(*store.Member) {})
	must(r.GetAttr(r.walk("a", vfs.Caller{}), 0, vfs.Caller{}))
	r.cat(".rowfs/databases")
	expect(t, "loads before any use", r.loads, "")

	tag, dump := r.walk("a/Port/eth0/tag", vfs.Caller{}), r.walk("b/.rowfs/dump", vfs.Caller{})
	open := must(r.Open(dump, syscall.O_RDONLY, vfs.Caller{}))
	for name := range strings.SplitSeq("cdef", "") {
		expect(t, "a field of "+name, r.cat(name+"/Port/vm1/tag"), "20\n")
	}
	expect(t, "in memory while b has a file open", r.inMemory(), "bef")
	r.Release(open)
	expect(t, "a node that has outlived its database", r.read(tag), "10\n")
	expect(t, "in memory at last", r.inMemory(), "fa")
	expect(t, "all loads", r.loads, "abcdefa")
}

func TestTwoLargeDatabasesCanBeCompared(t *testing.T) {
	r := newRig(t, Options{Budget: 1}, func(*store.Member) {})
	for range 3 {
		expect(t, "the second dump", r.cat("b/.rowfs/dump"), r.cat("a/.rowfs/dump"))
	}
	expect(t, "loads", r.loads, "ba")
}

func TestADatabaseThatFailsToLoadIsListedWithTheReason(t *testing.T) {
	r := newRig(t, Options{Budget: 1 << 20}, func(m *store.Member) {
		if m.Path == "a" {
			m.Open = func(context.Context) (*store.DB, error) { return nil, errors.New("bad\tschema") }
		}
	})
	if _, err := r.Lookup(r.walk("a", vfs.Caller{}), "Port", vfs.Caller{}); !errors.Is(err, syscall.EIO) {
		t.Errorf("looking inside gave %v", err)
	}
	lines := strings.Split(r.cat(".rowfs/databases"), "\n")
	expect(t, "the list", fmt.Sprint(lines[:2]), "[a\tlog\t-\t100\tbad\\tschema b\tlog\t-\t100]")
}

func TestEachUserIsToldOfWhatTheyCouldRead(t *testing.T) {
	modes := map[string]fs.FileMode{"a": 0o555, "b": 0o550, "c": 0o500, "d": 0o505, "e": 0o111, "f": 0}
	r := newRig(t, Options{Shared: true}, func(m *store.Member) {
		m.Guards = slices.Insert(m.Guards, 0, store.Owner{UID: 1, GID: 1, Mode: modes[m.Path]})
	})
	for who, want := range map[vfs.Caller]string{{}: "abcdef", {UID: 1, GID: 9}: "abcd", {UID: 2, GID: 1}: "ab", {UID: 2, GID: 9}: "a"} {
		list, got := r.walk(".rowfs/databases", who), ""
		for line := range strings.Lines(r.read(list)) {
			got += line[:1]
		}
		expect(t, fmt.Sprint("the list of ", who), got, want)
		if attr := must(r.GetAttr(list, 0, who)); attr.UID != who.UID || attr.Mode != 0o400 {
			t.Errorf("the list of %v has %+v", who, attr)
		}
	}
}
