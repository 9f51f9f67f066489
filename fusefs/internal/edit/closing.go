package edit

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// releaseWait is how long a request waits for a release that may be on its way. The kernel sends that
// before the last close returns, so one that takes longer was not due: the file is still open.
const releaseWait = 100 * time.Millisecond

// writerWait is how long a transaction's commit waits for files that are still open.
const writerWait = time.Second

// closings are the files that may have been closed for good, and whose release has work to do. Other
// requests wait for them, so that `: > f; cat f` shows the effect.
type closings struct {
	mu    sync.Mutex // guards files and what is in it; taken last
	files map[Handle]*closing
}

type closing struct {
	over    chan struct{}
	arrived bool // the release has begun
}

func (c *closings) expect(h Handle) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.files == nil {
		c.files = map[Handle]*closing{}
	}
	if c.files[h] == nil {
		c.files[h] = &closing{over: make(chan struct{})}
	}
}

func (c *closings) arrive(h Handle) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if expected := c.files[h]; expected != nil {
		expected.arrived = true
	}
}

func (c *closings) end(h Handle) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if expected := c.files[h]; expected != nil {
		close(expected.over)
		delete(c.files, h)
	}
}

// giveUp stops expecting those of the given releases that have not begun.
func (c *closings) giveUp(waitedFor []*closing) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for h, expected := range c.files {
		if !expected.arrived && slices.Contains(waitedFor, expected) {
			close(expected.over)
			delete(c.files, h)
		}
	}
}

func (c *closings) pending() []*closing {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.files) == 0 {
		return nil
	}
	return slices.Collect(maps.Values(c.files))
}

// AwaitReleases returns when the saves of files that were closed before the call have been committed.
// It commits nothing itself.
func (e *Editor) AwaitReleases() { e.awaitReleases(releaseWait) }

// AwaitWriters gives the files with unsaved text a moment to be closed. A program that starts a child
// lends it all its descriptors until the exec, so its own close need not be the last.
func (e *Editor) AwaitWriters() {
	e.mu.Lock()
	for _, w := range e.allWriters() {
		if w.state == emptied || w.state == written {
			e.closing.expect(w)
		}
	}
	e.mu.Unlock()
	e.awaitReleases(writerWait)
}

func (e *Editor) awaitReleases(limit time.Duration) {
	pending := e.closing.pending()
	if pending == nil {
		return
	}
	stop := e.cfg.Clock.AfterFunc(limit, func() { e.closing.giveUp(pending) })
	defer stop()
	for _, expected := range pending {
		<-expected.over
	}
}
