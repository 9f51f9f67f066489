package bundle

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"rowfs/store/backing"
)

// Directory copies the databases in a directory, whose absolute path is cfg.Name. It follows no symlink.
func Directory(ctx context.Context, cfg Config) (*Unpacked, error) {
	root, err := os.OpenRoot(cfg.Name)
	if err != nil {
		return nil, err
	}
	defer func() { _ = root.Close() }()
	top, err := root.Open(".")
	if err != nil {
		return nil, err
	}
	defer func() { _ = top.Close() }()
	return unpack(ctx, cfg, DirectoryFormat, backing.OwnerOf(top), func(u *unpacker, at location) {
		// All are listed first, so that progress has a total.
		for _, file := range u.listFiles(root, top, at) {
			if !u.stopped() {
				u.unreadable(file, u.readFile(root, file))
			}
		}
	})
}

func cause(err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		return path.Err
	}
	return err
}

// isKernelView reports whether a directory is in /proc or /sys, where reading can have effects.
func isKernelView(dir *os.File) bool {
	var stat unix.Statfs_t
	return unix.Fstatfs(int(dir.Fd()), &stat) == nil && (stat.Type == unix.PROC_SUPER_MAGIC || stat.Type == unix.SYSFS_MAGIC)
}

func (u *unpacker) listFiles(root *os.Root, dir *os.File, at location) (files []location) {
	if isKernelView(dir) {
		return nil
	}
	names, err := dir.Readdirnames(0)
	u.unreadable(at, cause(err))
	u.countMembers(len(names))
	slices.Sort(names)
	for _, name := range names {
		child := at.member(name)
		if u.stopped() || slices.Contains(u.Avoid, filepath.Join(u.Name, child.path())) {
			continue
		}
		inside, err := u.listEntry(root, child)
		u.unreadable(child, cause(err))
		files = append(files, inside...)
	}
	return files
}

func (u *unpacker) listEntry(root *os.Root, at location) ([]location, error) {
	info, err := root.Lstat(at.path())
	switch {
	case err != nil:
		return nil, err
	case info.Mode().IsRegular() && info.Size() > 0:
		u.total += info.Size()
		return []location{at}, nil
	case info.Mode().Type() == fs.ModeSymlink:
		target, err := root.Readlink(at.path())
		u.addLink(at, strings.TrimPrefix(target, u.Name), false)
		return nil, err
	case !info.IsDir():
		return nil, nil
	}
	dir, err := root.OpenFile(at.path(), os.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = dir.Close() }()
	return u.listFiles(root, dir, at.guardedBy(backing.OwnerOf(dir))), nil
}

func (u *unpacker) readFile(root *os.Root, at location) error {
	// It may have become a pipe or a link since it was listed.
	file, err := root.OpenFile(at.path(), os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return cause(err)
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err == nil && info.Mode().IsRegular() {
		u.visitFile(at.guardedBy(asDirectory(backing.OwnerOf(file))), file, info.Size())
	}
	return cause(err)
}
