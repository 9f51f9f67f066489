package kernel

import (
	"io/fs"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"rowfs/fusefs"
)

var cachingFlags = [...]uint32{fusefs.KeepPages: fuse.FOPEN_KEEP_CACHE, fusefs.FreshPages: 0, fusefs.NoPages: fuse.FOPEN_DIRECT_IO}

func (a *adapter) opened(out *fuse.OpenOut, h fusefs.Handle, flags uint32) {
	out.Fh, out.OpenFlags = uint64(h), cachingFlags[a.tree.Caching(h)]
	if flags&fuse.O_ANYWRITE == 0 {
		out.OpenFlags |= fuse.FOPEN_NOFLUSH
	}
}

func (a *adapter) Open(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	if a.skips(fuse.CAP_NO_OPEN_SUPPORT) {
		return fuse.ENOSYS
	}
	h, err := a.tree.Open(node(&in.InHeader), int(in.Flags), caller(&in.InHeader))
	a.opened(out, h, in.Flags)
	return a.status(err)
}

func (a *adapter) Create(_ <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	e, h, err := a.tree.Create(node(&in.InHeader), name, int(in.Flags), fs.FileMode(in.Mode).Perm(), caller(&in.InHeader))
	a.opened(&out.OpenOut, h, fuse.O_ANYWRITE)
	return a.entry(&out.EntryOut, e, err)
}

func (a *adapter) Read(_ <-chan struct{}, in *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	n, err := a.tree.Read(node(&in.InHeader), fusefs.Handle(in.Fh), buf[:min(len(buf), int(in.Size))], int64(in.Offset))
	return fuse.ReadResultData(buf[:n]), a.status(err)
}

func (a *adapter) Write(_ <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	return uint32(len(data)), a.status(a.tree.Write(fusefs.Handle(in.Fh), data, int64(in.Offset), caller(&in.InHeader)))
}

func (a *adapter) Flush(_ <-chan struct{}, in *fuse.FlushIn) fuse.Status {
	if a.readOnly {
		return fuse.ENOSYS // and the kernel never asks again
	}
	who := caller(&in.InHeader)
	who.Descriptors = in.LockOwner
	return a.status(a.tree.Flush(fusefs.Handle(in.Fh), false, who))
}

func (a *adapter) Fsync(_ <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	return a.status(a.tree.Flush(fusefs.Handle(in.Fh), true, caller(&in.InHeader)))
}

func (a *adapter) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	a.tree.Release(fusefs.Handle(in.Fh))
}

var lockOperations = map[uint32]int{syscall.F_RDLCK: syscall.LOCK_SH, syscall.F_WRLCK: syscall.LOCK_EX, syscall.F_UNLCK: syscall.LOCK_UN}

// SetLk and SetLkw get only flock. The kernel keeps fcntl's locks itself.
//
// A lock belongs to its handle. The kernel's own lock owner will not do: it is made from an address,
// which the next open can get before the release of the last one has been served.
func (a *adapter) SetLk(cancel <-chan struct{}, in *fuse.LkIn) fuse.Status {
	return a.status(a.tree.Flock(node(&in.InHeader), fusefs.Handle(in.Fh), lockOperations[in.Lk.Typ]|syscall.LOCK_NB, cancel))
}

func (a *adapter) SetLkw(cancel <-chan struct{}, in *fuse.LkIn) fuse.Status {
	return a.status(a.tree.Flock(node(&in.InHeader), fusefs.Handle(in.Fh), lockOperations[in.Lk.Typ], cancel))
}

func (a *adapter) OpenDir(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	if a.skips(fuse.CAP_NO_OPENDIR_SUPPORT) {
		return fuse.ENOSYS
	}
	if a.tree.CachesListing(node(&in.InHeader)) {
		out.OpenFlags = fuse.FOPEN_CACHE_DIR | fuse.FOPEN_KEEP_CACHE
	}
	return a.status(a.tree.OpenDir(node(&in.InHeader)))
}

func dirEntry(e fusefs.Dirent) fuse.DirEntry {
	return fuse.DirEntry{Name: e.Name, Mode: unixMode(e.Type), Ino: e.Ino, Off: e.Offset}
}

func (a *adapter) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return a.status(a.tree.ReadDir(node(&in.InHeader), in.Offset, caller(&in.InHeader), func(e fusefs.Dirent) bool {
		return out.AddDirEntry(dirEntry(e))
	}))
}

// ReadDirPlus leaves most entries without a node, which lists them without the cost of one.
func (a *adapter) ReadDirPlus(cancel <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return a.status(a.tree.ReadDir(node(&in.InHeader), in.Offset, caller(&in.InHeader), func(e fusefs.Dirent) bool {
		entry := out.AddDirLookupEntry(dirEntry(e))
		if entry != nil && e.Prefetch {
			a.Lookup(cancel, &in.InHeader, e.Name, entry)
		}
		return entry != nil
	}))
}

func (a *adapter) FsyncDir(<-chan struct{}, *fuse.FsyncIn) fuse.Status { return fuse.OK }

func (a *adapter) Mkdir(_ <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	e, err := a.tree.Mkdir(node(&in.InHeader), name, caller(&in.InHeader))
	return a.entry(out, e, err)
}

func (a *adapter) Symlink(_ <-chan struct{}, in *fuse.InHeader, to, name string, out *fuse.EntryOut) fuse.Status {
	e, err := a.tree.Symlink(node(in), name, to, caller(in))
	return a.entry(out, e, err)
}

func (a *adapter) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return a.status(a.tree.Rmdir(node(in), name, caller(in)))
}

func (a *adapter) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return a.status(a.tree.Unlink(node(in), name, caller(in)))
}

func (a *adapter) Rename(_ <-chan struct{}, in *fuse.RenameIn, oldName, newName string) fuse.Status {
	const noReplace = 1 // which the kernel has checked, under its lock
	if in.Flags&^noReplace != 0 {
		return fuse.EINVAL
	}
	return a.status(a.tree.Rename(node(&in.InHeader), oldName, fusefs.NodeID(in.Newdir), newName, caller(&in.InHeader)))
}

// Link is refused the way that makes editors fall back to copying.
func (a *adapter) Link(<-chan struct{}, *fuse.LinkIn, string, *fuse.EntryOut) fuse.Status {
	return fuse.EPERM
}

func (a *adapter) Mknod(<-chan struct{}, *fuse.MknodIn, string, *fuse.EntryOut) fuse.Status {
	return fuse.EPERM
}
