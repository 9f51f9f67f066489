package ovsfile

import (
	"bytes"
	"context"
	"errors"
	"os"
	"sync"

	"rowfs/codec/frame"
	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/backing"
	"rowfs/store/ovsdb"
)

type backend struct {
	db     *store.DB
	opts   store.Options
	poller backing.Poller

	// The DB's lock guards these.
	lock      *os.File
	landmarks [2]landmark

	// mu guards the rest. They change under the DB's lock as well, so its holder reads them freely.
	mu       sync.Mutex
	file     *backing.File
	log      *log
	readOnly string // why; empty while the file can be written
	stale    string // why the file's present content is not what is shown
}

// Open reads a log and takes over the file.
func Open(ctx context.Context, file *backing.File, opts store.Options) (*store.DB, error) {
	l, s, err := load(ctx, file, opts)
	if err != nil {
		return nil, err
	}
	b := &backend{db: &store.DB{}, opts: opts, file: file, log: l}
	b.db.Backend, b.opts.Progress = b, nil
	b.db.SetOwner(file.Owner())
	b.db.Publish(s, nil)
	b.readOnly = b.whyReadOnly()
	b.mark()
	return b.db, nil
}

func (b *backend) whyReadOnly() string {
	switch holder := lockHolder(b.file); {
	case holder != "":
		return "the file is in use by " + holder + "; to write, mount the server's socket"
	case b.opts.ReadOnly:
		return "it was asked for"
	case b.log.raft != nil:
		return "a clustered file changes only through its cluster; rowfs compact FILE -o OUT writes an editable copy"
	case b.file.Gzipped:
		return "the log is gzipped; rowfs compact FILE -o OUT writes an editable copy"
	case len(b.log.allProblems()) > 0:
		return "the file is damaged; see rowfs check and rowfs repair"
	}
	if why := b.file.OpenForWriting(); why != "" {
		return why
	}
	return whyNoLock(b.file)
}

func (b *backend) Start() {
	b.db.Exclusively(func() {
		if b.readOnly != "" {
			return
		}
		var err error
		if b.lock, err = takeLock(b.file); err != nil {
			b.stopWriting(err.Error())
		} else {
			b.file.RemoveLeftover()
		}
	})
	b.poller.Start(b.db, func(ctx context.Context) *backing.File {
		b.follow(ctx)
		return b.file
	})
}

// stopWriting gives up the lock for good.
func (b *backend) stopWriting(why string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.readOnly == "" {
		b.readOnly = why
	}
	if b.file.StopWriting(); b.lock != nil {
		_ = b.lock.Close()
		b.lock = nil
	}
}

func (b *backend) Refusal() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return store.Unwritable(b.readOnly)
}

func (b *backend) Commit(d *store.Draft, changes []store.Change, comment string) error {
	if why := b.file.WhyNotAppend(); why != "" {
		b.stopWriting(why)
	} else if b.lock == nil {
		return store.Unwritable("the file is not locked yet")
	}
	if err := b.Refusal(); err != nil {
		return err
	}
	txn := ovslog.Txn{Date: d.Date, Comment: comment}
	for _, c := range changes {
		txn.Rows = append(txn.Rows, ovsdb.ModelOf(&d.Snapshot).Patch(c))
	}
	record := frame.Append(nil, ovslog.StandaloneMagic, ovslog.AppendTxn(nil, txn))
	if err := b.file.Append(record); err != nil {
		return err
	}
	b.landmarks[1] = landmark{b.log.end, bytes.Clone(record[:min(len(record), landmarkSize)])}
	d.Advance(b.log.appended(len(record), d.Date))
	b.db.Publish(d.Freeze(), changes)
	return nil
}

func (b *backend) Status() store.Status {
	b.mu.Lock()
	file, l, readOnly, stale := b.file, b.log, b.readOnly != "", b.stale
	b.mu.Unlock()
	status := store.Status{Source: file.Path, Format: "OVSDB standalone log", Problems: l.allProblems()}
	status.Details = []store.Detail{{Key: "schema version", Value: ovsdb.ModelOf(b.db.Current()).Def.Version}}
	if l.raft != nil {
		status.Format, status.Details = "OVSDB clustered log", append(status.Details, l.clusterDetails()...)
	}
	if file.Gzipped {
		status.Format += ", gzipped"
	}
	if holder := lockHolder(file); readOnly && holder != "" {
		status.Details = append(status.Details, store.Detail{Key: "locked by", Value: holder})
	}
	if stale != "" {
		status.Details = append(status.Details, store.Detail{Key: "stale", Value: stale})
	}
	return status
}

func (b *backend) Close(context.Context, store.Progress) error {
	b.poller.Stop()
	b.db.Exclusively(func() {
		b.stopWriting("the database is closed")
		b.file.Close()
	})
	return nil
}

// Check returns every record that ovsdb-server would not apply.
func Check(ctx context.Context, file *backing.File, opts store.Options) ([]store.Problem, error) {
	l, _, err := load(ctx, file, opts)
	if damaged, ok := errors.AsType[*damagedStart](err); ok {
		return []store.Problem{damaged.Problem}, nil
	} else if err != nil {
		return nil, err
	}
	return l.allProblems(), nil
}
