package ovsserver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	// headStart is how long a remote is waited for before the next one is tried beside it.
	headStart     = time.Second
	shortestPause = 50 * time.Millisecond
	longestPause  = 2 * time.Second
	// longestRest bounds the pause that a costly attempt earns a server.
	longestRest = 30 * time.Second
)

// contact is the outcome of asking a remote for its databases, which costs it nothing.
type contact struct {
	remote    int // its place among the remotes
	conn      *conn
	databases []string
	err       error
}

func (b *backend) reach(ctx context.Context, place int) contact {
	socket, err := b.remotes[place].dial(ctx)
	if err != nil {
		return contact{remote: place, err: err}
	}
	c := contact{remote: place, conn: newConn(socket)}
	defer context.AfterFunc(ctx, c.conn.close)()
	raw, err := c.conn.call("list_dbs", "", func(*message) error { return nil })
	if c.err = err; err == nil {
		c.err = json.Unmarshal(raw, &c.databases)
	}
	return c
}

func (c contact) close() {
	if c.conn != nil {
		c.conn.close()
	}
}

// search looks for a server that will do. It tries remotes side by side, so that a stalled one neither
// holds up the others nor has to be given up early.
type search struct {
	*backend
	// accept sees one contact at a time, and owns its connection if it returns nil.
	accept func(contact) error
	// failed, if set, is told why there is no server yet, and the search goes on until there is.
	failed func(reasons string)

	contacts chan contact
	reaching sync.WaitGroup
}

// run starts from the remote at first.
func (s *search) run(ctx context.Context, first int) error {
	ctx, cancel := context.WithCancel(ctx)
	defer s.reaching.Wait()
	defer cancel()
	s.contacts = make(chan contact)
	count := len(s.remotes)
	reasons, pauses := make([]string, count), slices.Repeat([]time.Duration{shortestPause}, count)
	for started := 0; s.failed != nil || slices.Contains(reasons, ""); {
		var nextIsDue <-chan time.Time
		if started < count {
			s.start(ctx, (first+started)%count, 0)
			started, nextIsDue = started+1, time.After(headStart)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-nextIsDue:
		case c := <-s.contacts:
			began := time.Now()
			err := s.try(c)
			if err == nil {
				return nil
			}
			reasons[c.remote] = fmt.Sprintf("%s: %v", s.remotes[c.remote].name, err)
			if s.failed != nil {
				s.failed(joinReasons(reasons))
				s.start(ctx, c.remote, max(pauses[c.remote], min(time.Since(began), longestRest)))
				pauses[c.remote] = min(2*pauses[c.remote], longestPause)
			}
		}
	}
	return errors.New(joinReasons(reasons))
}

func (s *search) try(c contact) error {
	if c.err == nil {
		c.err = s.accept(c)
	}
	if c.err != nil {
		c.close()
	}
	return c.err
}

func (s *search) start(ctx context.Context, place int, pause time.Duration) {
	s.reaching.Go(func() {
		if !sleep(ctx, pause) {
			return
		}
		c := s.reach(ctx, place)
		select {
		case s.contacts <- c:
		case <-ctx.Done():
			c.close()
		}
	})
}

func joinReasons(reasons []string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(reasons), func(reason string) bool { return reason == "" }), "; ")
}

// sleep reports false if the context ends first.
func sleep(ctx context.Context, pause time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(pause):
		return true
	}
}
