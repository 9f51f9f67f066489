package edit

import (
	"maps"
	"sync"
	"time"

	"rowfs/fusefs/internal/tree"
)

// glances are recent reads that say what a later call of the same process means. They can make a call
// fail, or wait, but never make one delete.
type glances struct {
	mu    sync.Mutex // taken last
	until map[glance]time.Time
}

type glance struct {
	kind glanceKind
	row  tree.Place
	pid  uint32
}

type glanceKind uint8

const (
	listed glanceKind = iota
	// missed is a name that is not, or no longer, in the row. git and patch follow that with an rmdir,
	// which they expect to fail unless the directory is empty.
	missed
)

// mostGlances bounds the memory that a walk over a large tree leaves here.
const mostGlances = 4096

func (g *glances) note(kind glanceKind, site Site, now time.Time, life time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.until == nil {
		g.until = map[glance]time.Time{}
	}
	if len(g.until) >= mostGlances {
		// A program that has gone on to another row is done with the earlier ones.
		maps.DeleteFunc(g.until, func(old glance, until time.Time) bool { return old.pid == site.Who.PID || until.Before(now) })
	}
	g.until[glance{kind, site.Dir, site.Who.PID}] = now.Add(life)
}

func (g *glances) has(kind glanceKind, site Site, now time.Time) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.until[glance{kind, site.Dir, site.Who.PID}].After(now)
}

// forget is for a miss that has been explained: the caller went on to create the file, or was told.
func (g *glances) forget(site Site) {
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.until, glance{missed, site.Dir, site.Who.PID})
}

// NoteMiss records that a process has found no file under a name.
func (e *Editor) NoteMiss(site Site) {
	if site.Dir.IsRow && site.Name[0] != '.' {
		e.glances.note(missed, site, e.cfg.Clock.Now(), holdTime)
	}
}

// NoteListing records that a process has listed a directory.
func (e *Editor) NoteListing(site Site) {
	if site.Dir.IsRow && e.cfg.Careful {
		e.glances.note(listed, site, e.cfg.Clock.Now(), longestHold)
	}
}
