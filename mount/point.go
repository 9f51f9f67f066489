package mount

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"

	"rowfs/store/ovsserver"
	"rowfs/store/source"
)

const fsType = "rowfs"

// point is a directory to mount on.
type point struct {
	dir     string   // absolute, without symlinks
	created []string // deepest first
	// covers means that the directory has something in it.
	covers bool
}

func prepare(dir, from string) (*point, error) {
	p := &point{dir: resolve(dir)}
	if _, err := find(p.dir); err == nil {
		return nil, fmt.Errorf("%s is a rowfs mount already; run rowfs unmount first", dir)
	}
	for _, path := range localPaths(from) {
		for _, route := range []string{resolve(path), filepath.Join(resolve(filepath.Dir(path)), filepath.Base(path))} {
			if _, inside := relative(p.dir, route); inside {
				return nil, fmt.Errorf("mounting on %s would hide the source %s; choose another directory", dir, path)
			}
		}
	}
	for path := p.dir; ; path = filepath.Dir(path) {
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		p.created = append(p.created, path)
	}
	if err := os.MkdirAll(p.dir, 0o777); err != nil {
		p.undo()
		return nil, fmt.Errorf("%s cannot be the mount point: %w", dir, err)
	}
	if inside, err := os.Open(p.dir); err == nil {
		names, _ := inside.Readdirnames(1)
		p.covers = len(names) > 0
		_ = inside.Close()
	}
	return p, nil
}

// localPaths returns the files and sockets that a source needs to stay reachable.
func localPaths(from string) []string {
	if from == source.Stdin {
		return nil
	} else if !source.IsServer(from) {
		return []string{from}
	}
	return ovsserver.SocketPaths(from)
}

func (p *point) undo() {
	for _, dir := range p.created {
		_ = os.Remove(dir)
	}
}

// resolve follows symlinks as far as the path exists and answers, which a dead mount does not.
func resolve(path string) string {
	if !filepath.IsAbs(path) {
		// Not filepath.Abs: it takes ".." away before symlinks are followed.
		here, _ := syscall.Getwd() // later steps fail with the reason
		path = here + "/" + path
	}
	if whole, err := filepath.EvalSymlinks(path); err == nil {
		return whole
	}
	path = filepath.Clean(path)
	path = filepath.Join(resolve(filepath.Dir(path)), filepath.Base(path))
	target, err := os.Readlink(path)
	if err != nil {
		return path
	} else if filepath.IsAbs(target) {
		return filepath.Clean(target)
	}
	return filepath.Join(filepath.Dir(path), target)
}

func relative(dir, path string) (string, bool) {
	rest, err := filepath.Rel(dir, path)
	return rest, err == nil && filepath.IsLocal(rest)
}

// entry is a rowfs mount in the mount table.
type entry struct {
	dir, device string
	// isPart means that it is a bind mount of a directory inside the tree.
	isPart   bool
	uid, gid int
}

var octalEscape = regexp.MustCompile(`\\[0-3][0-7][0-7]`)

// mounts returns what a process has in its mount namespace. pid may be "self".
func mounts(pid string) ([]entry, error) {
	table, err := os.ReadFile("/proc/" + pid + "/mountinfo")
	var entries []entry
	for line := range strings.Lines(string(table)) {
		general, specific, _ := strings.Cut(strings.TrimSpace(line), " - ")
		fields := strings.Split(general, " ")
		if !strings.HasPrefix(specific, "fuse."+fsType+" ") || len(fields) < 5 {
			continue
		}
		e := entry{device: fields[2], isPart: fields[3] != "/", dir: octalEscape.ReplaceAllStringFunc(fields[4], func(escape string) string {
			c, _ := strconv.ParseUint(escape[1:], 8, 8)
			return string([]byte{byte(c)})
		})}
		for option := range strings.SplitSeq(specific[strings.LastIndexByte(specific, ' ')+1:], ",") {
			if value, ok := strings.CutPrefix(option, "user_id="); ok {
				e.uid, _ = strconv.Atoi(value)
			} else if value, ok := strings.CutPrefix(option, "group_id="); ok {
				e.gid, _ = strconv.Atoi(value)
			}
		}
		entries = append(entries, e)
	}
	return entries, err
}

// ErrNotMounted means that a path is not in a rowfs mount.
var ErrNotMounted = errors.New("not a rowfs mount")

// enclosing returns the innermost mount that a resolved path is in.
func enclosing(path string) (found entry, err error) {
	entries, err := mounts("self")
	for _, e := range entries {
		if _, inside := relative(e.dir, path); inside && len(e.dir) >= len(found.dir) {
			found = e
		}
	}
	if err == nil && found.dir == "" {
		err = ErrNotMounted
	}
	return found, err
}

func find(dir string) (entry, error) {
	e, err := enclosing(dir)
	if err == nil && e.dir != dir {
		err = ErrNotMounted
	}
	return e, err
}

// Locate splits a path into the mount point that it is under and the file names below that.
func Locate(path string) (dir string, below []string, err error) {
	resolved := resolve(path)
	e, err := enclosing(resolved)
	if err != nil {
		return "", nil, fmt.Errorf("%s: %w", path, err)
	}
	if rest, _ := relative(e.dir, resolved); rest != "." {
		below = strings.Split(rest, "/")
	}
	return e.dir, below, nil
}
