// Package ovsfile is the backend for OVSDB files: standalone logs, which it appends to, and
// clustered or gzipped ones, which it only reads.
package ovsfile

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"rowfs/codec"
	"rowfs/codec/frame"
	"rowfs/codec/gunzip"
	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/backing"
	"rowfs/store/ovsdb"
)

// role is what a record means for the state.
type role uint8

const (
	bookkeeping role = iota // Raft's own, or an entry that is not committed
	transaction
	newSchema
)

type entry struct {
	offset  int64
	date    int64
	comment string
	tallies uint32 // see tallyList
	role    role
}

// log is one version of a file, and its store.History. It remembers where records are, and reads
// them again when the past is asked for.
type log struct {
	data      io.ReaderAt
	irregular atomic.Bool // see ovsdb.Bulk

	// mu guards what follows. One goroutine at a time extends the log; it may read without mu.
	mu       sync.Mutex
	entries  []entry // by record number
	end      int64   // of the last sound record
	models   map[int]*ovsdb.Model
	raft     *ovslog.Raft    // nil for a standalone file; the pointer never changes
	problems []store.Problem // records that were skipped
	tail     *store.Problem  // why nothing after end can be read
	packing  *store.Problem  // what is wrong with the compressed stream
	size     int64           // of the file, as far as it has been read
	oversize []int           // records that old readers refuse
	tallies  tallyList
	counted  extent
}

func (l *log) magic() string {
	if l.raft != nil {
		return ovslog.ClusterMagic
	}
	return ovslog.StandaloneMagic
}

// entriesFrom returns the known entries from a record on, and that record's offset.
func (l *log) entriesFrom(number int) ([]entry, int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if number >= len(l.entries) {
		return nil, l.end
	}
	return l.entries[number:], l.entries[number].offset
}

func (l *log) modelAt(number int) *ovsdb.Model {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.models[number]
}

// unpack also returns the text before a fault in the stream.
func unpack(file *backing.File, opts store.Options) ([]byte, error) {
	var unpacked bytes.Buffer
	_, err := unpacked.ReadFrom(gunzip.NewReader(file, file.Size(), opts.MaxSize))
	return unpacked.Bytes(), err
}

// wholeText takes a gzip stream that breaks off for a file that does.
func wholeText(file *backing.File, opts store.Options) ([]byte, error) {
	if file.Gzipped {
		text, err := unpack(file, opts)
		if len(text) == 0 || errors.Is(err, gunzip.ErrTooLarge) {
			return nil, err
		}
		return text, nil
	} else if file.Size() > opts.MaxSize {
		return nil, gunzip.TooLarge(opts.MaxSize)
	}
	text := make([]byte, file.Size())
	_, err := file.ReadAt(text, 0)
	return text, err
}

// load reads a whole file and returns the state that ovsdb-server would serve.
func load(ctx context.Context, file *backing.File, opts store.Options) (*store.Snapshot, error) {
	l, size := &log{data: file, packing: file.Damage(), models: map[int]*ovsdb.Model{}}, file.Size()
	if file.Gzipped {
		text, err := unpack(file, opts)
		if errors.Is(err, gunzip.ErrTooLarge) {
			return nil, err
		}
		if l.data, size = bytes.NewReader(text), int64(len(text)); err != nil {
			l.packing = &store.Problem{Record: -1, Offset: size, Violation: store.Violate(store.Invalid, "gzip", "%v", err)}
		}
	} else if size > opts.MaxSize {
		return nil, gunzip.TooLarge(opts.MaxSize)
	}
	return l.read(ctx, size, opts.Progress)
}

func (l *log) read(ctx context.Context, size int64, progress store.Progress) (*store.Snapshot, error) {
	if err := l.readFirst(size); err != nil {
		return nil, err
	}
	return l.extend(ctx, nil, size, progress, nil)
}

// startsClustered is false after a read error, which recurs when the first record is read.
func (l *log) startsClustered() bool {
	return l.between(0, int64(len(ovslog.ClusterMagic))) == ovslog.ClusterMagic
}

func (l *log) readFirst(size int64) error {
	if l.startsClustered() {
		l.raft = &ovslog.Raft{}
	}
	record, err := frame.NewReader(l.data, l.magic(), 0, size).NextVerified()
	if err != nil {
		return l.badStart(size, l.damage(record, err, size))
	}
	l.entries, l.end = []entry{{role: newSchema}}, record.End
	schema := codec.Frozen(record.Body)
	if l.raft != nil {
		if schema, err = l.startRaft(schema); err != nil {
			return err
		}
	}
	if l.models[0], err = ovsdb.NewModel(schema, ovsdb.File); err != nil {
		return l.badStart(size, store.Violate(store.Invalid, "schema", "%v", err))
	}
	return nil
}

// extend reads the records between the known end and size, starting from the state before them
// or, the first time, from nil.
func (l *log) extend(ctx context.Context, from *store.Snapshot, size int64, progress store.Progress, visit func(*store.Commit)) (*store.Snapshot, error) {
	return l.playing(from, visit, func(p *player) (*store.Snapshot, error) { return l.extendWith(ctx, p, size, progress) })
}

func (l *log) extendWith(ctx context.Context, p *player, size int64, progress store.Progress) (*store.Snapshot, error) {
	end, tail := size, (*store.Problem)(nil)
	if l.raft != nil {
		var err error
		if end, tail, err = l.readRaft(ctx, size); err != nil {
			return nil, err
		}
	}
	for r := range p.scan(ctx, end) {
		_, isFault := errors.AsType[*ovslog.Fault](r.err)
		if _, isSyntax := errors.AsType[*codec.SyntaxError](r.err); r.err != nil && !isFault {
			if !isSyntax && !frame.IsDamage(r.err) {
				return nil, r.err
			}
			tail = &store.Problem{Record: r.number, Offset: r.Offset, Violation: l.damage(r.Record, r.err, size)}
			break
		}
		v, err := p.play(r)
		if err != nil {
			return nil, err
		}
		l.note(r, p.tallies, v)
		if r.number%1024 == 0 {
			progress.Report("reading", r.End, size)
		}
	}
	l.mu.Lock()
	l.tail, l.size = tail, size
	l.mu.Unlock()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return p.finish(), nil
}

// note keeps what the history needs of a record that has been played. v is why it was skipped, or nil.
func (l *log) note(r *decoded, tallies []store.Tally, v *store.Violation) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if r.number == len(l.entries) {
		if r.number == cap(l.entries) { // append would grow a long log's by little, and often
			l.entries = slices.Grow(l.entries, r.number)
		}
		l.entries, l.end = append(l.entries, entry{offset: r.Offset, role: transaction}), r.End
	}
	e := &l.entries[r.number]
	e.date, e.comment = r.txn.Date, r.txn.Comment
	if !r.replacesSchema() {
		e.tallies = l.tallies.number(tallies)
	}
	// A second pass, after bulk loading was given up, meets the same records again.
	isNew := len(l.oversize) == 0 || l.oversize[len(l.oversize)-1] < r.number
	if r.txn.IsDiff && r.txn.Oversize && isNew {
		l.oversize = append(l.oversize, r.number)
	}
	if v != nil {
		l.problems = append(l.problems, store.Problem{Record: r.number, Offset: r.Offset, Violation: v})
	}
}

// appended notes a record that this process wrote, and returns its number.
func (l *log) appended(size int, txn ovslog.Txn, changes []store.Change) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = append(l.entries, entry{l.end, txn.Date, ovslog.Comment(txn.Comment), l.tallies.number(store.TallyOf(changes)), transaction})
	l.end += int64(size)
	return len(l.entries) - 1
}

// First implements store.History.
func (l *log) First() int { return 0 }

// Date implements store.History.
func (l *log) Date(txn int) int64 {
	if entries, _ := l.entriesFrom(txn); len(entries) > 0 {
		return entries[0].date
	}
	return 0
}

// Replay implements store.History.
func (l *log) Replay(ctx context.Context, from *store.Snapshot, last int, visit func(*store.Commit)) (*store.Snapshot, error) {
	const bulkSpeed = 3 // times that of a replay
	if from != nil && visit == nil && !l.irregular.Load() && (last-from.Txn)*bulkSpeed > last {
		from = nil
	}
	return l.playing(from, visit, func(p *player) (*store.Snapshot, error) { return l.replayWith(ctx, p, last) })
}

func (l *log) replayWith(ctx context.Context, p *player, last int) (*store.Snapshot, error) {
	_, end := l.entriesFrom(last + 1)
	for r := range p.scan(ctx, end) {
		if _, isFault := errors.AsType[*ovslog.Fault](r.err); r.err != nil && !isFault {
			return nil, fmt.Errorf("record %d has changed since it was read: %w", r.number, r.err)
		}
		if _, err := p.play(r); err != nil {
			return nil, err
		}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if p.draft.Txn != last {
		return nil, fmt.Errorf("record %d is no longer in the file", last)
	}
	return p.finish(), nil
}
