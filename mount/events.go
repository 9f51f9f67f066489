package mount

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"sync"
	"time"

	"rowfs/store"
)

// event is a line that the daemon sends to the command that starts it or ends it.
type event struct {
	Stage       string `json:",omitempty"`
	Done, Total int64  `json:",omitempty"`
	Ready       *Ready `json:",omitempty"`
	// Unmounted means that the kernel has let go of the tree.
	Unmounted bool   `json:",omitempty"`
	Warning   string `json:",omitempty"`
	Finished  bool   `json:",omitempty"`
	Error     string `json:",omitempty"`
}

// eventPipe never holds the daemon up: nobody may be listening.
type eventPipe struct {
	file       *os.File
	descriptor int
}

// newEventPipe makes the pipe that rowfs unmount opens through /proc, since the mount is gone by the
// time there is something to report.
func newEventPipe() (*eventPipe, error) {
	r, w, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	p := &eventPipe{file: w}
	raw, err := w.SyscallConn() // unlike Fd, it leaves deadlines working
	if err == nil {
		err = raw.Control(func(fd uintptr) { p.descriptor = int(fd) })
	}
	return p, errors.Join(err, r.Close())
}

func (p *eventPipe) send(e event) {
	_ = p.file.SetWriteDeadline(time.Now().Add(100 * time.Millisecond))
	_ = json.NewEncoder(p.file).Encode(e)
}

func (p *eventPipe) progress() store.Progress {
	var mu sync.Mutex
	var last time.Time
	return func(stage string, done, total int64) {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(last) > 50*time.Millisecond {
			p.send(event{Stage: stage, Done: done, Total: total})
			last = time.Now()
		}
	}
}

func (p *eventPipe) finish(err error) {
	e := event{Finished: true}
	if err != nil {
		e.Error = err.Error()
	}
	p.send(e)
	_ = p.file.Close()
}

// listen follows a daemon until it is ready or has finished. observe sees the events before that.
func listen(r io.Reader, observe func(event)) (*Ready, error) {
	for decoder := json.NewDecoder(r); ; {
		var e event
		switch err := decoder.Decode(&e); {
		case err != nil:
			return nil, errors.New("the daemon ended without a word; --log FILE shows why, and rowfs check how the file is")
		case e.Error != "":
			return nil, errors.New(e.Error)
		case e.Ready != nil || e.Finished:
			return e.Ready, nil
		}
		observe(e)
	}
}

func (e event) report(progress store.Progress) {
	if e.Stage != "" {
		progress.Report(e.Stage, e.Done, e.Total)
	}
}
