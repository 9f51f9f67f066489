package backing

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// Content writes a file's bytes.
type Content func(io.Writer) error

// Bytes is a Content that is already in memory.
func Bytes(data []byte) Content {
	return func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}
}

// temporaryName is fixed, so that the next writer finds what a crash left. The caller's lock
// keeps two writers from sharing it.
func temporaryName(path string) string {
	name := filepath.Base(path)
	return filepath.Join(filepath.Dir(path), "."+name[:min(len(name), 240)]+".rowfs-tmp")
}

// RemoveLeftover removes the half-written copy of a Replace that was killed.
func (f *File) RemoveLeftover() { _ = os.Remove(temporaryName(f.Path)) }

// Replace atomically gives the file new content, keeping its owner, mode, extended attributes and
// the symlinks to it. The caller holds the format's lock.
func (f *File) Replace(ctx context.Context, content Content) error {
	return f.install(ctx, f.Path, true, content, func(temporary string) error {
		if why := f.whyNotAppend(); why != "" {
			return errors.New(why)
		}
		return os.Rename(temporary, f.Path)
	})
}

// Create atomically writes a new file that nobody may read who may not read this one. The path "-" is
// standard output.
func (f *File) Create(ctx context.Context, path string, content Content) error {
	if path == "-" {
		return content(stepWriter{ctx, os.Stdout})
	}
	return f.create(ctx, path, false, content)
}

func (f *File) create(ctx context.Context, path string, exact bool, content Content) error {
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%s: %w", path, fs.ErrExist)
	}
	return f.install(ctx, path, exact, content, func(temporary string) error {
		err := unix.Renameat2(unix.AT_FDCWD, temporary, unix.AT_FDCWD, path, unix.RENAME_NOREPLACE)
		if errors.Is(err, unix.EINVAL) { // not every file system has the flag
			return os.Rename(temporary, path)
		}
		return err
	})
}

// KeepOriginal copies the file to an unused name beside it, and returns that.
func (f *File) KeepOriginal(ctx context.Context) (string, error) {
	for n := 0; ; n++ {
		path := f.Path + ".before-repair"
		if n > 0 {
			path += fmt.Sprintf(".%d", n)
		}
		err := f.create(ctx, path, true, func(w io.Writer) error {
			_, err := io.Copy(w, io.NewSectionReader(f, 0, f.Size()))
			return err
		})
		if !errors.Is(err, fs.ErrExist) {
			return path, err
		}
	}
}

func (f *File) install(ctx context.Context, path string, exact bool, content Content, rename func(string) error) (err error) {
	name := temporaryName(path)
	_ = os.Remove(name)
	var temporary *os.File
	err = step("replace create", func() (err error) {
		temporary, err = os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, f.Owner().Mode&0o600)
		return err
	})
	if err != nil {
		return fmt.Errorf("writing %s: %w", path, err)
	}
	defer func() {
		if _ = temporary.Close(); err != nil { // it was synced, or is thrown away
			_ = os.Remove(name)
			err = fmt.Errorf("writing %s: %w", path, err)
		}
	}()
	buffer := bufio.NewWriterSize(stepWriter{ctx, temporary}, 1<<20)
	for _, next := range []func() error{
		func() error { return step("replace access", func() error { return f.copyAccess(temporary, exact) }) },
		func() error { return content(buffer) },
		buffer.Flush,
		func() error { return step("replace sync", temporary.Sync) },
		ctx.Err,
		func() error { return step("replace rename", func() error { return rename(name) }) },
		func() error {
			return step("replace sync directory", func() error { return syncDir(filepath.Dir(path)) })
		},
	} {
		if err := next(); err != nil {
			return err
		}
	}
	return nil
}

type stepWriter struct {
	ctx  context.Context
	file *os.File
}

func (w stepWriter) Write(p []byte) (n int, err error) {
	if err := w.ctx.Err(); err != nil {
		return 0, err
	}
	err = step("replace write", func() (err error) {
		n, err = w.file.Write(p)
		return err
	})
	return n, err
}

// copyAccess gives a new file this one's owner, mode and attributes. Unless exact, the new file is
// writable, and private where the owner cannot be copied.
func (f *File) copyAccess(to *os.File, exact bool) error {
	fd := int(to.Fd())
	_ = unix.Fremovexattr(fd, accessACL) // the directory may have handed one down
	if f.Copy != nil {
		return to.Chmod(0o600)
	}
	now, err := f.reader.Stat()
	if err != nil {
		return err
	}
	uid, gid := ownerOf(now)
	if !exact {
		if int(uid) != os.Geteuid() || to.Chown(-1, int(gid)) != nil {
			return to.Chmod(0o600)
		}
		return to.Chmod(f.Owner().Mode | 0o200)
	}
	if err := to.Chown(int(uid), int(gid)); err != nil {
		return fmt.Errorf("only its owner or root can rewrite the file and keep its owner and group: %w", err)
	}
	names, value := make([]byte, 64<<10), make([]byte, 64<<10)
	size, _ := unix.Flistxattr(int(f.reader.Fd()), names)
	for name := range strings.SplitSeq(string(names[:max(size, 0)]), "\x00") {
		n, err := unix.Fgetxattr(int(f.reader.Fd()), name, value)
		if err == nil {
			err = unix.Fsetxattr(fd, name, value[:n], 0)
		}
		if err != nil && name == accessACL { // without it the mode would grant more
			return fmt.Errorf("copying the ACL: %w", err)
		}
	}
	return to.Chmod(now.Mode())
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
