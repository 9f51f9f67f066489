package main

import (
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// idleFS is the floor for any FUSE server that can be written to: it answers from a prepared array,
// with every kernel cache on.
type idleFS struct {
	fuse.RawFileSystem
	nodes []idleNode // by node id
}

type idleNode struct {
	attr    fuse.Attr
	data    []byte
	entries []fuse.DirEntry
	byName  map[string]uint64
}

// serveIdle serves a copy of a directory until it is unmounted.
func serveIdle(from, mountPoint string) {
	f := &idleFS{RawFileSystem: fuse.NewDefaultRawFileSystem(), nodes: make([]idleNode, 1)}
	f.add(from, true)
	server := must(fuse.NewServer(f, mountPoint, &fuse.MountOptions{
		Name: "idle", DirectMount: true, DisableSplice: true, ExplicitDataCacheControl: true, MaxBackground: 64,
	}))
	_ = os.Stdout.Close() // it is ready
	server.Serve()
}

func (f *idleFS) add(path string, isDir bool) uint64 {
	id := uint64(len(f.nodes))
	f.nodes = append(f.nodes, idleNode{})
	n := idleNode{attr: fuse.Attr{Ino: id, Nlink: 1, Mode: syscall.S_IFDIR | 0o755}, byName: map[string]uint64{}}
	if isDir {
		for _, entry := range must(os.ReadDir(path)) {
			child := f.add(filepath.Join(path, entry.Name()), entry.IsDir())
			n.entries, n.byName[entry.Name()] = append(n.entries, fuse.DirEntry{Name: entry.Name(), Ino: child, Mode: f.nodes[child].attr.Mode}), child
		}
	} else {
		n.data = must(os.ReadFile(path))
		n.attr.Mode, n.attr.Size = syscall.S_IFREG|0o644, uint64(len(n.data))
	}
	f.nodes[id] = n
	return id
}

func (f *idleFS) fill(out *fuse.EntryOut, id uint64) {
	out.NodeId, out.Attr = id, f.nodes[id].attr
	out.SetEntryTimeout(time.Hour)
	out.SetAttrTimeout(time.Hour)
}

func (f *idleFS) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	id, ok := f.nodes[in.NodeId].byName[name]
	if !ok {
		return fuse.ENOENT
	}
	f.fill(out, id)
	return fuse.OK
}

func (f *idleFS) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	out.Attr = f.nodes[in.NodeId].attr
	out.SetTimeout(time.Hour)
	return fuse.OK
}

func (*idleFS) Open(_ <-chan struct{}, _ *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	out.OpenFlags = fuse.FOPEN_KEEP_CACHE | fuse.FOPEN_NOFLUSH
	return fuse.OK
}

func (*idleFS) OpenDir(_ <-chan struct{}, _ *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	out.OpenFlags = fuse.FOPEN_KEEP_CACHE | fuse.FOPEN_CACHE_DIR
	return fuse.OK
}

func (f *idleFS) Read(_ <-chan struct{}, in *fuse.ReadIn, _ []byte) (fuse.ReadResult, fuse.Status) {
	rest := f.nodes[in.NodeId].data[in.Offset:]
	return fuse.ReadResultData(rest[:min(len(rest), int(in.Size))]), fuse.OK
}

func (f *idleFS) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	for _, e := range f.nodes[in.NodeId].entries[in.Offset:] {
		entry := out.AddDirLookupEntry(e)
		if entry == nil {
			break
		}
		f.fill(entry, e.Ino)
	}
	return fuse.OK
}
