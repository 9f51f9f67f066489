package edit

import (
	"errors"
	"maps"
	"slices"
	"strings"
)

// AwaitHolds returns when the removals that are held now have run their usual time. It hurries none of
// them: another program may be between its unlink and its write.
func (e *Editor) AwaitHolds() {
	var pending []chan struct{}
	e.mu.Lock()
	for _, h := range e.allHolds() {
		pending = append(pending, h.over)
	}
	e.mu.Unlock()
	timeUp := make(chan struct{})
	stop := e.cfg.Clock.AfterFunc(2*holdTime, func() { close(timeUp) })
	defer stop()
	for _, over := range pending {
		select {
		case <-over:
		case <-timeUp:
			return
		}
	}
}

func (e *Editor) allHolds() (holds []*hold) {
	for _, o := range e.overlays {
		holds = slices.AppendSeq(holds, maps.Values(o.held))
	}
	slices.SortFunc(holds, func(a, b *hold) int { return strings.Compare(a.site.Path, b.site.Path) })
	return holds
}

func (e *Editor) allWriters() (writers []*Writer) {
	for _, open := range e.writers {
		writers = append(writers, open...)
	}
	slices.SortFunc(writers, func(a, b *Writer) int { return a.open.Opened.Compare(b.open.Opened) })
	return writers
}

func (e *Editor) allTemps() (temps []*Temp) {
	for _, o := range e.overlays {
		temps = slices.AppendSeq(temps, maps.Values(o.temps))
	}
	return temps
}

// Settle commits what waits only for time to pass. It is for when the programs at work have ended.
func (e *Editor) Settle() {
	e.lock()
	defer e.unlock()
	e.settle()
}

func (e *Editor) settle() {
	for _, h := range e.allHolds() {
		if h.aside {
			e.expireAside(h)
		} else {
			e.expireUnlinks(h.site.Dir, false)
		}
	}
	for _, temp := range e.allTemps() {
		temp.adopt()
	}
}

var (
	errStillOpen   = errors.New("it is still open, with text that is not saved yet")
	errInterrupted = errors.New("the mount was ended in the middle of this change, so it was not made")
)

// Unsaved returns what a transaction would go without: files whose last save was refused at a close or
// later, where a shell cannot see it, and files that are still being written.
func (e *Editor) Unsaved() (unsaved []Refusal) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for file, refusal := range e.unseen {
		if _, _, err := file.Dir.RowIn(e.cfg.Tree.Current()); err == nil || !file.Dir.IsRow {
			unsaved = append(unsaved, refusal)
		}
	}
	for _, w := range e.allWriters() {
		switch w.state {
		case doubted:
			unsaved = append(unsaved, Refusal{Path: w.site.Path, Who: w.site.Who, Reason: w.refusal})
		case emptied, written:
			unsaved = append(unsaved, Refusal{Path: w.site.Path, Who: w.site.Who, Reason: errStillOpen})
		}
	}
	slices.SortFunc(unsaved, func(a, b Refusal) int { return strings.Compare(a.Path, b.Path) })
	return unsaved
}

// Finish commits all that was accepted. It is for after an unmount, when nothing can be open any more,
// though the kernel may have dropped the last releases.
func (e *Editor) Finish() {
	e.lock()
	defer e.unlock()
	for _, w := range e.allWriters() {
		w.release()
	}
	for _, temp := range e.allTemps() {
		clear(temp.handles)
	}
	e.settle()
}

// Interrupt is Finish for a mount that was taken from under its programs. What they were in the middle
// of is reported, and left undone.
func (e *Editor) Interrupt() {
	e.lock()
	defer e.unlock()
	for _, w := range e.allWriters() {
		if w.state == emptied || w.state == written {
			_ = w.fail(errInterrupted)
		}
	}
	for _, h := range e.allHolds() {
		e.endHolds([]*hold{h}, nil, errInterrupted)
	}
	e.settle()
}

// End drops all that the editor holds in memory, and stops its timers.
func (e *Editor) End() {
	e.lock()
	defer e.unlock()
	for dir := range e.overlays {
		e.clearOverlay(dir)
	}
	e.cfg.Memory.give(e.charged)
	e.charged, e.ended = 0, true
}
