package ovsfile

import (
	"bytes"
	"context"
	"strconv"

	"rowfs/codec/frame"
	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/backing"
	"rowfs/store/ovsdb"
)

type backend struct {
	*backing.Source
	opts store.Options

	// The DB's lock guards these.
	locked    bool
	landmarks [2]landmark
}

// Open reads a log and takes over the file.
func Open(ctx context.Context, file *backing.File, opts store.Options) (*store.DB, error) {
	s, err := load(ctx, file, opts)
	if err != nil {
		return nil, err
	}
	b := &backend{opts: opts}
	b.Source, b.opts.Progress = backing.NewSource(b, file, s), nil
	b.StopWriting(b.whyReadOnly(file))
	b.mark(file)
	return b.DB, nil
}

func logOf(s *store.Snapshot) *log {
	l, _ := s.History.(*log)
	return l
}

func (b *backend) log() *log { return logOf(b.DB.Current()) }

func (b *backend) whyReadOnly(file *backing.File) string {
	switch holder := lockHolder(file); {
	case holder == anotherRowfs:
		return "the file is in use by " + holder
	case holder != "":
		return "the file is in use by " + holder + "; to write, mount the server's socket"
	case b.opts.ReadOnly:
		return "it was asked for"
	case file.Copy != nil:
		return file.Copy.WhyReadOnly
	case b.log().raft != nil:
		return "a clustered file changes only through its cluster; rowfs compact FILE -o OUT writes an editable copy"
	case file.Gzipped:
		return "the log is gzipped; rowfs compact FILE -o OUT writes an editable copy"
	case len(b.log().allProblems()) > 0:
		return "the file is damaged; see rowfs check and rowfs repair"
	}
	if why := file.OpenForWriting(); why != "" {
		return why
	}
	return whyNoLock(file)
}

func (b *backend) Start() {
	b.DB.Exclusively(func() {
		if b.Refusal() != nil {
			return
		}
		if err := takeLock(b.File()); err != nil {
			b.StopWriting(err.Error())
			return
		}
		b.locked = true
		b.File().RemoveLeftover()
	})
	b.Follow(b)
}

func (b *backend) Commit(d *store.Draft, changes []store.Change, comment string) error {
	if !b.locked {
		return store.Unwritable("the file is not locked yet")
	}
	txn := ovslog.Txn{Date: d.Date, Comment: comment}
	for _, c := range changes {
		txn.Rows = append(txn.Rows, ovsdb.ModelOf(&d.Snapshot).Patch(c))
	}
	record := frame.Append(nil, ovslog.StandaloneMagic, ovslog.AppendTxn(nil, txn))
	if err := b.Append(record); err != nil {
		return err
	}
	b.landmarks[1] = landmark{b.log().end, bytes.Clone(record[:min(len(record), landmarkSize)])}
	d.Advance(b.log().appended(len(record), txn, changes))
	b.DB.Publish(d.Freeze(), changes)
	return nil
}

func (b *backend) Status() store.Status {
	s := b.DB.Current()
	format, details := standaloneFormat, []store.Detail{{Key: "schema version", Value: ovsdb.ModelOf(s).Def.Version}}
	if logOf(s).raft != nil {
		format, details = clusteredFormat, append(details, logOf(s).clusterDetails()...)
	}
	if holder := lockHolder(b.File()); holder != "" && b.Refusal() != nil {
		details = append(details, store.Detail{Key: "locked by", Value: holder})
	}
	problems := logOf(s).explainedProblems(s)
	if len(problems) > 0 {
		e := logOf(s).extentOf(s)
		details = append(details, store.Detail{Key: "records after the damage", Value: strconv.Itoa(e.following)}, store.Detail{Key: "rows lost", Value: strconv.Itoa(e.rowsLost)})
	}
	return b.Source.Status(format, append(problems, logOf(s).faults(s)...), details...)
}

func (b *backend) Close(context.Context, store.Progress) error {
	return b.Finish(func(*backing.File) error { return nil })
}
