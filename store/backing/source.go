package backing

import (
	"cmp"
	"context"
	"sync"

	"rowfs/store"
)

// Source is what the file backends share: the file that has the name now, whether it may still be
// written, and the watching for changes. Apart from Refusal and Status, its methods need the DB's lock.
type Source struct {
	DB *store.DB

	stop    context.CancelFunc
	polling sync.WaitGroup

	mu       sync.Mutex // guards what follows against Refusal and Status
	file     *File
	readOnly string // why; empty while the file can be written
	stale    string // why the file's content is not what is shown
	removed  bool
}

// NewSource makes a backend's DB.
func NewSource(backend store.Backend, file *File, first *store.Snapshot) *Source {
	s := &Source{DB: &store.DB{Backend: backend}, file: file, stop: func() {}}
	s.DB.SetOwner(file.Owner())
	s.DB.Publish(first, nil)
	return s
}

// File returns the file as it was last opened.
func (s *Source) File() *File {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.file
}

// Refusal implements store.Backend.
func (s *Source) Refusal() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return store.Unwritable(s.readOnly)
}

// StopWriting makes the source read-only for good, and gives up its lock. "" does nothing.
func (s *Source) StopWriting(why string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if why != "" && s.readOnly == "" {
		s.readOnly = why
		s.file.StopWriting()
	}
}

// Append appends unless the file is no longer as rowfs left it.
func (s *Source) Append(data []byte) error {
	s.StopWriting(s.file.whyNotAppend())
	if err := s.Refusal(); err != nil {
		return err
	}
	return s.file.Append(data)
}

// Status describes the file.
func (s *Source) Status(format string, problems []store.Problem, details ...store.Detail) store.Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file.Gzipped {
		format += ", gzipped"
	} else if s.file.Copy != nil && s.file.Copy.Packing != "" {
		format += ", " + s.file.Copy.Packing
	}
	if s.removed {
		details = append(details, store.Detail{Key: "stale", Value: "the file was removed"})
	} else if s.stale != "" {
		details = append(details, store.Detail{Key: "stale", Value: s.stale})
	}
	return store.Status{Source: s.file.Path, Format: format, Details: details, Problems: problems}
}

// Follower reads what someone else did to a file, and publishes it.
type Follower interface {
	// CatchUp reads a file that changed in place from where it left off, or reports that it cannot.
	CatchUp(ctx context.Context, file *File, drift Drift) bool
	// Reload reads a file from the start.
	Reload(ctx context.Context, file *File) error
}

// Follow starts watching the file. It does not need the DB's lock.
func (s *Source) Follow(follower Follower) {
	if s.File().Copy != nil {
		return
	}
	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	w := newWatcher()
	s.polling.Go(func() {
		defer w.close()
		for more := true; more; more = w.await(ctx) {
			// A file is looked at once it is watched, so that no change falls between.
			for looked := (*File)(nil); looked != s.File() && ctx.Err() == nil; {
				looked = s.File()
				w.watch(looked)
				s.DB.Exclusively(func() { s.poll(ctx, follower) })
			}
		}
	})
}

func (s *Source) poll(ctx context.Context, follower Follower) {
	drift, now := s.file.drift()
	if drift != Unchanged {
		s.StopWriting(cmp.Or(s.file.whyNotAppend(), drift.whyNotAppend())) // the growth may be a torn append of our own
	}
	s.change(func() { s.removed = drift == Removed })
	if drift == Grown || drift == Rewritten {
		s.file.known = now
	}
	if drift == Replaced || (drift == Grown || drift == Rewritten) && (s.stale != "" || !follower.CatchUp(ctx, s.file, drift)) {
		s.reload(ctx, follower)
	}
	s.DB.SetOwner(s.file.Owner())
}

func (s *Source) reload(ctx context.Context, follower Follower) {
	file, err := Open(s.file.given)
	if err == nil {
		// Even an unreadable file is kept: its next change is the time to try again.
		old := s.file
		s.change(func() { s.file = file })
		s.DB.SetOwner(file.Owner()) // before any of its content shows
		err = follower.Reload(ctx, file)
		old.Close()
	}
	s.change(func() {
		if s.stale = ""; err != nil {
			s.stale = "the file has changed, and cannot be read: " + err.Error()
		}
	})
}

func (s *Source) change(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

// Finish stops watching, runs last under the DB's lock, and closes the file.
func (s *Source) Finish(last func(*File) error) (err error) {
	s.stop()
	s.polling.Wait()
	s.DB.Exclusively(func() {
		defer s.file.Close()
		err = last(s.file)
	})
	return err
}
