// Package feed keeps text that only grows, so that tail -f can follow it, while a new reader is shown
// just its newest entries.
package feed

import (
	"slices"
	"sync"
	"syscall"

	"rowfs/fusefs/internal/vfs"
)

// slack is how much text is kept after it is no longer shown, for readers that are still on it.
const slack = 1 << 20

// Feed is a series of entries. Offsets count from the first byte that it ever had.
type Feed struct {
	mu       sync.Mutex // guards everything
	text     []byte
	dropped  int64   // the offset of text[0]
	shown    []int64 // where each entry starts that a new reader sees
	modified int64
}

// Append adds an entry that was made at a time, in milliseconds since 1970.
func (f *Feed) Append(entry []byte, millis int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.shown = append(f.shown, f.end())
	f.text = append(f.text, entry...)
	f.modified = millis
}

// ShowLast hides all but the newest n entries from new readers.
func (f *Feed) ShowLast(n int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.shown = f.shown[max(len(f.shown)-n, 0):]
	if hidden := f.start() - f.dropped; hidden > 2*slack {
		f.text = slices.Clone(f.text[hidden-slack:])
		f.dropped += hidden - slack
	}
}

func (f *Feed) end() int64 { return f.dropped + int64(len(f.text)) }

func (f *Feed) start() int64 {
	if len(f.shown) == 0 {
		return f.end()
	}
	return f.shown[0]
}

// File returns what a new reader sees.
func (f *Feed) File() File {
	f.mu.Lock()
	defer f.mu.Unlock()
	return File{f, f.start()}
}

// File is a feed from one entry on. Its bytes never change, and it grows with the feed.
type File struct {
	feed  *Feed
	start int64
}

// Stat returns the file's size, and the time of its newest entry.
func (f File) Stat() (size, millis int64) {
	f.feed.mu.Lock()
	defer f.feed.mu.Unlock()
	return f.feed.end() - f.start, f.feed.modified
}

// Read fails for a reader that has fallen behind what is kept, rather than skip text.
func (f File) Read(dst []byte, offset int64) (int, error) {
	f.feed.mu.Lock()
	defer f.feed.mu.Unlock()
	at := f.start + offset - f.feed.dropped
	if at < 0 {
		return 0, syscall.ESTALE
	}
	return vfs.ReadAt(f.feed.text, dst, at), nil
}
