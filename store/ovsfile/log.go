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
	"strings"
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
	offset int64
	date   int64
	role   role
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
	packing  *store.Problem  // what is wrong with the gzip stream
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

func (l *log) allProblems() []store.Problem {
	l.mu.Lock()
	defer l.mu.Unlock()
	problems := slices.Clone(l.problems)
	for _, p := range []*store.Problem{l.tail, l.packing} {
		if p != nil {
			problems = append(problems, *p)
		}
	}
	return problems
}

// schemaProblems returns why OVS would not load the schema. They stop no write: rowfs can make sense of it.
func (l *log) schemaProblems(s *store.Snapshot) (problems []store.Problem) {
	model := ovsdb.ModelOf(s)
	l.mu.Lock()
	defer l.mu.Unlock()
	for number, candidate := range l.models {
		if candidate != model {
			continue
		}
		for _, f := range model.Def.Faults {
			problems = append(problems, store.Problem{Record: number, Offset: l.entries[number].offset, Violation: ovsdb.DecodeViolation(f)})
		}
	}
	return problems
}

// load reads a whole file and returns the state that ovsdb-server would serve.
func load(ctx context.Context, file *backing.File, opts store.Options) (*store.Snapshot, error) {
	l, size := &log{data: file, models: map[int]*ovsdb.Model{}}, file.Size()
	if file.Gzipped {
		var unpacked bytes.Buffer
		_, err := unpacked.ReadFrom(gunzip.NewReader(file, size, opts.MaxSize))
		if errors.Is(err, gunzip.ErrTooLarge) {
			return nil, err
		}
		if l.data, size = bytes.NewReader(unpacked.Bytes()), int64(unpacked.Len()); err != nil {
			l.packing = &store.Problem{Record: -1, Offset: size, Violation: store.Violate(store.Invalid, "gzip", "%v", err)}
		}
	} else if size > opts.MaxSize {
		return nil, gunzip.TooLarge(opts.MaxSize)
	}
	if err := l.readFirst(size); err != nil {
		return nil, err
	}
	s, err := l.extend(ctx, nil, size, opts.Progress, nil)
	if errors.Is(err, errIrregular) {
		s, err = l.extend(ctx, nil, size, opts.Progress, nil)
	}
	return s, err
}

func (l *log) readFirst(size int64) error {
	start := make([]byte, len(ovslog.ClusterMagic))
	if _, _ = l.data.ReadAt(start, 0); string(start) == ovslog.ClusterMagic { // a read error recurs below
		l.raft = &ovslog.Raft{}
	}
	record, err := frame.NewReader(l.data, l.magic(), 0, size).Next()
	if err == nil {
		err = record.Verify()
	}
	if err != nil {
		return &damagedStart{store.Problem{Violation: l.damage(record, err, size)}}
	}
	l.entries, l.end = []entry{{role: newSchema}}, record.End
	schema := codec.Frozen(record.Body)
	if l.raft != nil {
		if schema, err = l.startRaft(schema); err != nil {
			return err
		}
	}
	if l.models[0], err = ovsdb.NewModel(schema, ovsdb.File); err != nil {
		return &damagedStart{store.Problem{Violation: store.Violate(store.Invalid, "schema", "%v", err)}}
	}
	return nil
}

// damagedStart means that not even the schema can be read.
type damagedStart struct{ store.Problem }

func (e *damagedStart) Error() string { return "the schema cannot be read: " + e.Problem.Error() }

const rehashHint = "; if the file was changed in a text editor, rowfs repair --rehash accepts that"

// damage explains why a record and everything after it cannot be read.
func (l *log) damage(record frame.Record, err error, size int64) *store.Violation {
	if !frame.IsDamage(err) {
		return ovsdb.DecodeViolation(err)
	}
	v := framingViolation(err)
	// An editor leaves whole JSON under a header that no longer fits; a crash does not.
	const lookahead = 64 << 20
	rest := make([]byte, max(min(size-record.Offset, lookahead), 0))
	n, _ := l.data.ReadAt(rest, record.Offset)
	_, body, _ := strings.Cut(codec.Frozen(rest[:n]), "OVSDB ")
	_, body, _ = strings.Cut(body, "\n")
	body, _, _ = strings.Cut(body, "\nOVSDB ")
	if l.raft == nil && (errors.Is(err, frame.ErrCRLF) || ovslog.CheckJSON(body) == nil) {
		v.Detail += rehashHint
	}
	return v
}

func framingViolation(err error) *store.Violation {
	rule := "framing"
	if errors.Is(err, frame.ErrChecksum) {
		rule = "checksum"
	}
	return store.Violate(store.Invalid, rule, "%v", err)
}

// extend reads the records between the known end and size, starting from the state before them
// or, the first time, from nil.
func (l *log) extend(ctx context.Context, from *store.Snapshot, size int64, progress store.Progress, visit func(*store.Commit)) (*store.Snapshot, error) {
	p := l.newPlayer(from, visit)
	end, tail := size, (*store.Problem)(nil)
	if l.raft != nil {
		var err error
		if end, tail, err = l.readRaft(ctx, size); err != nil {
			return nil, err
		}
	}
	for r := range p.scan(ctx, end) {
		if p.bulk != nil && r.err != nil && r.number <= 1 { // some of it may have been previewed
			l.irregular.Store(true)
			return nil, errIrregular
		}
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
		l.mu.Lock()
		if r.number == len(l.entries) {
			if r.number == cap(l.entries) { // append would grow a long log's by little, and often
				l.entries = slices.Grow(l.entries, r.number)
			}
			l.entries, l.end = append(l.entries, entry{offset: r.Offset, role: transaction}), r.End
		}
		if l.entries[r.number].date = r.txn.Date; v != nil {
			l.problems = append(l.problems, store.Problem{Record: r.number, Offset: r.Offset, Violation: v})
		}
		l.mu.Unlock()
		if r.number%1024 == 0 {
			progress.Report("reading", r.End, size)
		}
	}
	l.mu.Lock()
	l.tail = tail
	l.mu.Unlock()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return p.finish(), nil
}

// appended notes a record that this process wrote, and returns its number.
func (l *log) appended(size int, date int64) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = append(l.entries, entry{offset: l.end, date: date, role: transaction})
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
	p := l.newPlayer(from, visit)
	_, end := l.entriesFrom(last + 1)
	for r := range p.scan(ctx, end) {
		if _, isFault := errors.AsType[*ovslog.Fault](r.err); r.err != nil && !isFault {
			return nil, fmt.Errorf("record %d has changed since it was read: %w", r.number, r.err)
		}
		if _, err := p.play(r); err != nil {
			return l.Replay(ctx, from, last, visit)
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
