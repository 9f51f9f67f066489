package salvage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"rowfs/codec"
	"rowfs/codec/frame"
	"rowfs/codec/ovslog"
	"rowfs/store"
)

// Options say what a rescue may assume.
type Options struct {
	// Rehash accepts whole JSON under a header that does not fit it.
	Rehash bool
	// Schema is the text of the schema to use if the file's own cannot be read.
	Schema   string
	Progress store.Progress
}

// File is a damaged log, cut into records.
type File struct {
	*Rescue
	opts   Options
	magic  string
	size   int64
	pieces []piece
}

// Open takes a file's whole text.
func Open(text []byte, opts Options) *File {
	f := &File{Rescue: newRescue(), opts: opts}
	if opts.Rehash {
		text = f.undoEditor(text)
	}
	f.magic, f.size = cmp.Or(Magic(codec.Frozen(text)), ovslog.StandaloneMagic), int64(len(text))
	f.pieces = f.split(text, f.magic, opts.Rehash)
	return f
}

// IsClustered reports whether the file is a Raft log.
func (f *File) IsClustered() bool { return f.magic == ovslog.ClusterMagic }

// SchemaHint says what can be done for a log without its first record.
const SchemaHint = "given its schema with --schema FILE, rowfs repair (or for a clustered file, rowfs compact --salvage) keeps what can be kept"

// beginWithGivenSchema is for a file whose own cannot be read, for the reason given.
func (f *File) beginWithGivenSchema(why error) error {
	if f.opts.Schema == "" {
		return fmt.Errorf("the schema cannot be read: %w; %s", why, SchemaHint)
	}
	f.noteDamage(place{})
	f.mended(place{}, "schema", "the file's own is missing or illegible, so the given one is used; a row that was inserted before the first "+
		"legible record has only the fields that were changed since")
	return f.begin(f.opts.Schema)
}

// Standalone returns a standalone log with all that applies.
func (f *File) Standalone(ctx context.Context) ([]byte, error) {
	if len(f.pieces) == 0 {
		return nil, errors.New("the file holds no record")
	}
	first, rest := f.pieces[0], f.pieces[1:]
	schema, err := first.text, error(first.problem(first.fault))
	if first.fault == nil {
		err = f.begin(schema)
	}
	if err != nil {
		if err := f.beginWithGivenSchema(err); err != nil {
			return nil, err
		}
		schema, rest = strings.Trim(f.opts.Schema, space)+"\n", f.pieces
	}
	log := frame.Append(make([]byte, 0, f.size), f.magic, []byte(schema))
	f.report.Kept++
	for _, p := range rest {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		f.opts.Progress.Report("reading", p.offset, f.size)
		if body := f.take(p); body != nil {
			log = frame.Append(log, f.magic, body)
			f.report.Kept++
		}
	}
	f.finish(len(f.pieces))
	return log, nil
}

// take drops a transaction that no checksum vouches for, since half of one is a state that never was.
// The first one is different: after a compaction it is the whole database.
func (f *File) take(p piece) []byte {
	isSnapshot, isLast := p.record <= 1, p.record == len(f.pieces)-1
	switch {
	case p.fault == nil:
		return f.apply(p.place, p.text)
	case isSnapshot || f.opts.Rehash && !isLast:
		return f.applyGarbled(p.place, p.fault, p.text, p.size)
	}
	f.drop(p.place, p.fault, p.text)
	return nil
}

// Member returns a clustered file with its records as they are, less a torn tail. It fails if a record
// that the server may have acted on is damaged.
func (f *File) Member() ([]byte, error) {
	log := make([]byte, 0, f.size)
	for _, p := range f.pieces {
		isTornTail := p.record > 0 && p.record == len(f.pieces)-1 && (!p.isEdited || p.fault.Rule != "checksum")
		switch {
		case p.fault == nil:
			log = frame.Append(log, f.magic, []byte(p.text))
			f.report.Kept++
		case isTornTail:
			p.fault.Detail = strings.TrimSuffix(p.fault.Detail, RehashHint) + "; it is cut off, and the member gets what it lacks from its cluster"
			f.report.Dropped = append(f.report.Dropped, p.problem(p.fault))
		default:
			return nil, fmt.Errorf("%w; %d record(s) follow the damage", p.problem(p.fault), len(f.pieces)-1-p.record)
		}
	}
	return log, nil
}

// Identity returns what is legible of a clustered file's header, with the last list of members.
func (f *File) Identity() (header ovslog.RaftRecord) {
	for _, p := range f.pieces {
		record, err := ovslog.ParseRaftRecord(p.text)
		if p.fault != nil || err != nil {
			continue
		}
		if p.record == 0 {
			header = record
		} else if record.Servers != nil {
			header.Servers = record.Servers
		}
	}
	return header
}
