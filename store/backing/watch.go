package backing

import (
	"context"
	"path/filepath"
	"slices"
	"time"

	"github.com/fsnotify/fsnotify"
)

const (
	// slowPoll is for what inotify does not report, such as another host's write to a network file system.
	slowPoll = 2 * time.Second
	// blindPoll is for when inotify cannot be had at all, as when the user's share of it is used up.
	blindPoll = 150 * time.Millisecond
	// gathering lets one look serve a burst of writes.
	gathering = 20 * time.Millisecond
)

// watcher says when a file may have changed.
type watcher struct {
	inotify *fsnotify.Watcher // nil if there is none
	file    *File
	// poll is how long to wait without an event.
	poll time.Duration
}

func newWatcher() *watcher {
	inotify, _ := fsnotify.NewWatcher() // without it, blindPoll applies
	return &watcher{inotify: inotify, poll: blindPoll}
}

func (w *watcher) close() {
	if w.inotify != nil {
		_ = w.inotify.Close()
	}
}

// watch turns to a file, unless it has it already. The directories report a new file or symlink under its
// name, and the file itself reports writes through a hard link or a bind mount.
func (w *watcher) watch(file *File) {
	if w.inotify == nil || w.file == file {
		return
	}
	for _, path := range w.inotify.WatchList() {
		_ = w.inotify.Remove(path) // it may have gone with its file
	}
	w.file, w.poll = file, slowPoll
	for _, path := range []string{filepath.Dir(file.Path), filepath.Dir(file.given), file.Path} {
		if w.inotify.Add(path) != nil {
			w.poll = blindPoll
		}
	}
}

// await returns when it is time to look at the file, or with false when ctx has ended.
func (w *watcher) await(ctx context.Context) bool {
	var events <-chan fsnotify.Event
	var overflows <-chan error
	if w.inotify != nil {
		events, overflows = w.inotify.Events, w.inotify.Errors
	}
	timer, isGathering := time.NewTimer(w.poll), false
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return false
		case <-timer.C:
			return true
		case <-overflows:
			return true
		case event := <-events:
			if !isGathering && w.concerns(event.Name) {
				isGathering = true
				timer.Reset(gathering)
			}
		}
	}
}

// concerns goes by the name alone, since a directory that has two paths is reported under one of them.
func (w *watcher) concerns(path string) bool {
	return slices.Contains([]string{filepath.Base(w.file.Path), filepath.Base(w.file.given)}, filepath.Base(path))
}
