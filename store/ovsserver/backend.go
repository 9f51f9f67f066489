package ovsserver

import (
	"context"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"rowfs/store"
	"rowfs/store/ovsdb"
)

// historyLimit bounds the transactions that a mount remembers.
const historyLimit = 10000

type backend struct {
	db            *store.DB
	source        string
	remotes       []remote
	wantedCluster string
	opts          store.Options
	stop          context.CancelFunc
	running       sync.WaitGroup

	// Only the receiving goroutine uses these, or Open before there is one.
	database  string
	history   *store.Recent
	clusterID string
	index     int64    // the highest Raft index shown
	txnIDs    []string // of the latest transactions shown
	resumeID  string   // of the transaction that the tree is exactly at; "" if unknown

	mu             sync.Mutex // guards what follows
	conn           *conn      // nil while disconnected
	peer           string     // who is connected, or why nobody is
	since          time.Time
	readOnlyServer bool
	unechoed       *write // sent, and not yet seen in an update
}

// Open connects to the first of a source's remotes that serves the database.
func Open(ctx context.Context, source string, opts store.Options) (*store.DB, error) {
	remotes, cluster, err := parseRemotes(source, opts)
	if err != nil {
		return nil, err
	}
	owner := store.Owner{UID: uint32(os.Geteuid()), GID: uint32(os.Getegid()), Mode: 0o600, Modified: time.Now()}
	b := &backend{db: &store.DB{}, source: source, remotes: remotes, wantedCluster: cluster, opts: opts, database: opts.Database}
	b.db.Backend = b
	b.db.SetOwner(owner)
	s, err := b.connect(ctx, 0, nil)
	if err != nil {
		return nil, err
	}
	ctx, b.stop = context.WithCancel(context.WithoutCancel(ctx))
	b.running.Go(func() { b.run(ctx, s) })
	<-s.ready
	return b.db, nil
}

// connect publishes the state of the first server that will do. See search for failed.
func (b *backend) connect(ctx context.Context, first int, failed func(string)) (s *session, err error) {
	accept := func(c contact) error {
		s = &session{backend: b, conn: c.conn, remote: c.remote, ready: make(chan struct{})}
		defer context.AfterFunc(ctx, s.conn.close)()
		return s.greet(c.databases)
	}
	err = (&search{backend: b, accept: accept, failed: failed}).run(ctx, first)
	return s, err
}

func (b *backend) run(ctx context.Context, s *session) {
	for pause := shortestPause; ; pause = min(2*pause, longestPause) {
		began := time.Now()
		err := s.serve(ctx)
		b.setConnection(nil, err.Error())
		lasted := time.Since(began)
		if lasted > longestPause {
			pause = shortestPause
		}
		// A server that drops us soon after each costly monitor must have time for its other clients.
		if !sleep(ctx, max(pause, min(s.fetchTime-lasted, longestRest))) {
			return
		}
		if s, err = b.connect(ctx, s.remote+1, func(reasons string) { b.setConnection(nil, reasons) }); err != nil {
			return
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

// setReadOnlyServer notes what a server has said, unless another has taken its place.
func (b *backend) setReadOnlyServer(c *conn, readOnly bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.conn == c || b.conn == nil {
		b.readOnlyServer = readOnly
	}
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
	switch {
	case b.opts.ReadOnly:
		return nil, store.Unwritable("it was asked for")
	case b.conn == nil:
		return nil, store.Violate(store.Unreachable, "disconnected", "nothing is written until a server is back (%s)", b.peer)
	case b.readOnlyServer:
		return nil, store.Unwritable("the server takes no writes here: it is a backup, or this remote or database is read-only")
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
	current := b.db.Current()
	return store.Status{Source: b.source, Format: "OVSDB server", Details: []store.Detail{
		{Key: "schema version", Value: ovsdb.ModelOf(current).Def.Version},
		state,
		{Key: "history", Value: describeHistory(current)},
	}}
}

func describeHistory(s *store.Snapshot) string {
	const mebibyte = 1 << 20
	history, _ := s.History.(*store.Recent)
	bytes, limit := history.Size()
	return fmt.Sprintf("the last %d transactions, from state %d, in %.1f MiB; at most %d are kept, in %.1f MiB",
		max(s.Txn-history.First(), 0), history.First(), float64(bytes)/mebibyte, historyLimit, float64(limit)/mebibyte)
}

func (b *backend) Close(context.Context, store.Progress) error {
	b.stop()
	b.running.Wait()
	return nil
}
