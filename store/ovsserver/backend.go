package ovsserver

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"rowfs/store"
	"rowfs/store/ovsdb"
)

const (
	// historyLimit bounds the transactions that a mount remembers.
	historyLimit = 10000

	shortestPause = 50 * time.Millisecond
	longestPause  = 2 * time.Second
)

type backend struct {
	db       *store.DB
	source   string
	remotes  []remote
	readOnly bool
	stop     context.CancelFunc
	running  sync.WaitGroup

	// Only the receiving goroutine uses these, or Open before there is one.
	database  string
	history   *store.Recent
	clusterID string
	index     int64    // the highest Raft index shown
	txnIDs    []string // of the latest transactions shown

	mu       sync.Mutex // guards what follows
	conn     *conn      // nil while disconnected
	peer     string     // who is connected, or why nobody is
	since    time.Time
	unechoed *write // sent, and not yet seen in an update
}

// Open connects to the first of a source's remotes that serves the database.
func Open(ctx context.Context, source string, opts store.Options) (*store.DB, error) {
	remotes, err := parseRemotes(source, opts)
	if err != nil {
		return nil, err
	}
	owner := store.Owner{UID: uint32(os.Geteuid()), GID: uint32(os.Getegid()), Mode: 0o600, Modified: time.Now()}
	b := &backend{db: &store.DB{}, source: source, remotes: remotes, readOnly: opts.ReadOnly, database: opts.Database}
	b.db.Backend = b
	b.db.SetOwner(owner)
	s, err := b.connectAny(ctx, 0)
	if err != nil {
		return nil, err
	}
	ctx, b.stop = context.WithCancel(context.WithoutCancel(ctx))
	b.running.Go(func() { b.run(ctx, s) })
	return b.db, nil
}

func (b *backend) connectAny(ctx context.Context, first int) (*session, error) {
	var reasons []string
	for i := range b.remotes {
		s, err := b.connect(ctx, b.remotes[(first+i)%len(b.remotes)])
		if err == nil {
			return s, nil
		}
		reasons = append(reasons, err.Error())
	}
	return nil, errors.New(strings.Join(reasons, "; "))
}

func (b *backend) run(ctx context.Context, s *session) {
	for pause := shortestPause; ; {
		began := time.Now()
		err := s.serve(ctx)
		b.setConnection(nil, err.Error())
		if s.conn.close(); time.Since(began) > longestPause {
			pause = shortestPause
		}
		next := slices.Index(b.remotes, s.remote) + 1
		for s = nil; s == nil; pause = min(2*pause, longestPause) {
			select {
			case <-ctx.Done():
				return
			case <-time.After(pause):
			}
			if s, err = b.connectAny(ctx, next); err != nil {
				b.setConnection(nil, err.Error())
			}
		}
	}
}

func (b *backend) setConnection(c *conn, peer string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if c != b.conn {
		b.since = time.Now()
	}
	b.conn, b.peer = c, peer
}

// record publishes what the server reported. An update has no comment, so it gets ours if it
// shows our write.
func (b *backend) record(d *store.Draft, comment string) {
	changes := d.Changes()
	if len(changes) == 0 {
		return
	}
	b.mu.Lock()
	w := b.unechoed
	if w != nil && slices.ContainsFunc(changes, func(c store.Change) bool { return sameEffect(c, w.first) }) {
		comment, b.unechoed = w.comment, nil
		defer close(w.echoed)
	}
	b.mu.Unlock()
	b.db.Publish(b.history.Record(d, comment))
}

// sameEffect reports whether an update touches what a write did.
func sameEffect(update, write store.Change) bool {
	if update.Key != write.Key || write.Old == nil || write.New == nil {
		return update.Key == write.Key
	}
	written := write.Fields()[0].Name
	return slices.ContainsFunc(update.Fields(), func(f store.FieldChange) bool { return f.Name == written })
}

func (b *backend) Start() {}

func (b *backend) Refusal() error {
	_, err := b.connection()
	return err
}

func (b *backend) connection() (*conn, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.readOnly {
		return nil, store.Unwritable("it was asked for")
	} else if b.conn == nil {
		return nil, store.Violate(store.Unreachable, "disconnected", "nothing is written until a server is back (%s)", b.peer)
	}
	return b.conn, nil
}

func (b *backend) Status() store.Status {
	b.mu.Lock()
	defer b.mu.Unlock()
	state := store.Detail{Key: "connected to", Value: b.peer}
	if b.conn == nil {
		state = store.Detail{Key: "stale", Value: fmt.Sprintf("disconnected since %s: %s", b.since.UTC().Format(time.RFC3339), b.peer)}
	}
	return store.Status{Source: b.source, Format: "OVSDB server", Details: []store.Detail{
		{Key: "schema version", Value: ovsdb.ModelOf(b.db.Current()).Def.Version},
		state,
		{Key: "history", Value: fmt.Sprintf("the last %d transactions seen since mounting", historyLimit)},
	}}
}

func (b *backend) Close(context.Context, store.Progress) error {
	b.stop()
	b.running.Wait()
	return nil
}
