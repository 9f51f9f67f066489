package fusefs

import (
	"io/fs"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// scratchCost is what an editor's file is charged for existing, so that their number is bounded too.
const scratchCost = 1024

// scratch is an editor's own file. It lives in memory and never reaches the database.
type scratch struct {
	kind   fs.FileMode // regular or symlink
	target string      // of a symlink
	ino    uint64
	length atomic.Int64

	mu sync.Mutex // guards what follows; never taken under FS.mu
	buffer
	stat     Attr
	opens    int
	unlinked bool
	// consumed means that it was renamed onto a field, so that later writes would go nowhere.
	consumed bool
}

var (
	// Swap, lock, autosave and backup files, and temporary suffixes.
	editorName = regexp.MustCompile(`^[.#~]|[~#]$|^sed\w{6}$|` +
		`(?i:\.te?mp(\.\w+)?|\.(bak|backup|old|orig|new|rej|save|sw[a-px]|part|kate-swp|lock)(\.\d+)?)$|___jb_\w+___$`)
	// What mkstemp makes of a name.
	randomSuffix = regexp.MustCompile(`\.\w{6,}$`)
)

// isEditorName reports whether a new name is temporary whoever creates it.
func isEditorName(name string, mayBeField bool) bool {
	// vim probes a directory with 4913, 5036 and so on.
	if n, err := strconv.Atoi(name); err == nil && n >= 4913 && n < 9000 && (n-4913)%123 == 0 {
		return true
	}
	return editorName.MatchString(name) || !mayBeField && (name == "tmp" || name == "temp")
}

// isTemporary also goes by how a file is created. Copying tools create theirs the way editors do,
// but under the final name.
func (c *call) isTemporary(name string, mayBeField bool, flags int, mode fs.FileMode) bool {
	return isEditorName(name, mayBeField) ||
		flags&syscall.O_EXCL != 0 && (mode&0o077 == 0 || randomSuffix.MatchString(name)) && !c.runs("cp", "mv", "install", "tar")
}

var scratchSerial atomic.Uint64

// newScratch makes a file that is no more open than the source.
func (c *call) newScratch(mode fs.FileMode, content []byte) (*scratch, error) {
	if err := c.reserve(scratchCost + len(content)); err != nil {
		return nil, err
	}
	file := &scratch{kind: mode.Type(), ino: childIno(scratchSerial.Add(1), "\x00"), buffer: buffer{content}}
	file.stat = Attr{Mode: mode & (c.fileAttr(0, true).Mode | 0o700), UID: c.UID, GID: c.GID, Modified: time.Now()}
	if owner := c.fileAttr(0, true); c.GID != owner.GID {
		file.stat.Mode &^= 0o070 // they would be another group's
	}
	file.length.Store(int64(len(content)))
	return file, nil
}

// placeScratch gives a file a name, in place of whatever had it.
func (c *call) placeScratch(at place, name string, file *scratch) {
	c.mu.Lock()
	o := c.work().overlayAt(at)
	replaced := o.scratch[name]
	o.scratch[name] = file
	c.mu.Unlock()
	if replaced != nil && replaced != file {
		replaced.unlink(c.FS)
	}
}

func (s *scratch) size() int64 { return s.length.Load() }

func (s *scratch) attr(*call) (Attr, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.stat
	a.Ino, a.Mode, a.Size = s.ino, a.Mode|s.kind, s.size()+int64(len(s.target))
	return a, nil
}

func (s *scratch) setAttr(c *call, change AttrChange) error {
	if change.Size != nil {
		if err := (scratchFile{scratch: s, call: c}).truncate(*change.Size); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	limit := c.fileAttr(0, true)
	if change.UID != nil {
		s.stat.UID = *change.UID
	}
	if change.GID != nil {
		s.stat.GID = *change.GID
	}
	if change.Mode != nil {
		s.stat.Mode = *change.Mode & (limit.Mode | 0o700)
	}
	if s.stat.GID != limit.GID {
		s.stat.Mode &^= 0o070
	}
	if change.Modified != nil {
		s.stat.Modified = *change.Modified
	}
	return nil
}

func (s *scratch) unlink(f *FS) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unlinked = true
	f.memory.Add(-scratchCost)
	s.freeIfUnused(f)
}

func (s *scratch) freeIfUnused(f *FS) {
	if s.unlinked && s.opens == 0 {
		_ = s.resize(f, 0) // shrinking cannot fail
	}
}

// scratchFile is an open scratch.
type scratchFile struct {
	*scratch
	call      *call
	appending bool
}

func (c *call) openScratch(s *scratch, flags int) (Handle, error) {
	file := scratchFile{s, c, flags&syscall.O_APPEND != 0}
	if flags&syscall.O_TRUNC != 0 {
		if err := file.truncate(0); err != nil {
			return 0, err
		}
	}
	s.mu.Lock()
	s.opens++
	s.mu.Unlock()
	return c.register(file), nil
}

func (s scratchFile) readAt(dst []byte, offset int64) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return readAt(s.data, dst, offset)
}

func (s scratchFile) change(apply func() error) error {
	s.mu.Lock()
	err := error(syscall.EBADF)
	if !s.consumed {
		err = apply()
	}
	s.length.Store(int64(len(s.data)))
	s.stat.Modified = time.Now()
	s.mu.Unlock()
	return s.call.FS.refuse(s.call.work(), s.call.Caller, s.call.ownPath(), nil, err)
}

func (s scratchFile) write(_ Caller, data []byte, offset int64) error {
	return s.change(func() error {
		if s.appending {
			offset = int64(len(s.data))
		}
		return s.writeAt(s.call.FS, data, offset)
	})
}

func (s scratchFile) truncate(size int64) error {
	return s.change(func() error { return s.resize(s.call.FS, size) })
}

func (scratchFile) flush(Caller, bool) error { return nil }

func (s scratchFile) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.opens--
	s.freeIfUnused(s.call.FS)
}
