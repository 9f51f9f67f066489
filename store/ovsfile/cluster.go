package ovsfile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"

	"rowfs/codec"
	"rowfs/codec/frame"
	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/ovsdb"
)

// startRaft reads a clustered file's header and returns its schema.
func (l *log) startRaft(text string) (string, error) {
	header, err := ovslog.ParseRaftRecord(text)
	switch {
	case err != nil:
		return "", &damagedStart{store.Problem{Violation: store.Violate(store.Invalid, "Raft header", "%v", err)}}
	case header.Joining:
		return "", fmt.Errorf("%w: its server never joined the %s cluster, so it has no schema and no data; use another member's file",
			ErrJoinOnly, codec.Printable(header.Name))
	}
	raft, err := ovslog.NewRaft(header)
	if *l.raft = *raft; err != nil {
		l.problems = append(l.problems, store.Problem{Violation: store.Violate(store.Invalid, "Raft", "%v", err)})
	}
	return header.Schema, nil
}

// readRaft follows the Raft records up to size and marks the entries that they commit. It returns
// where the last committed entry ends, and why it stopped early, if it did.
func (l *log) readRaft(ctx context.Context, size int64) (end int64, tail *store.Problem, err error) {
	reader := frame.NewReader(l.data, l.magic(), l.end, size)
	for tail == nil && ctx.Err() == nil {
		offset := reader.Offset()
		record, err := reader.NextVerified()
		if errors.Is(err, io.EOF) {
			break
		}
		var v *store.Violation
		if frame.IsDamage(err) {
			v = l.damage(frame.Record{Offset: offset}, err, size)
		} else if err != nil {
			return 0, nil, err
		} else if err := l.addRaftRecord(record); err != nil {
			v = store.Violate(store.Invalid, "Raft", "%v", err)
		}
		if v != nil {
			tail = &store.Problem{Record: len(l.entries), Offset: offset, Violation: v}
		}
	}
	last := len(l.entries) - 1
	for l.entries[last].role == bookkeeping {
		last--
	}
	_, end = l.entriesFrom(last + 1)
	return end, tail, ctx.Err()
}

func (l *log) addRaftRecord(raw frame.Record) error {
	record, err := ovslog.ParseRaftRecord(codec.Frozen(raw.Body))
	if err != nil {
		return err
	}
	var model *ovsdb.Model
	if record.Schema != "" {
		if model, err = ovsdb.NewModel(record.Schema, ovsdb.File); err != nil {
			return err
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	committed, err := l.raft.Add(len(l.entries), record)
	if err != nil {
		return err
	}
	if model != nil {
		l.models[len(l.entries)] = model
	}
	l.entries, l.end = append(l.entries, entry{offset: raw.Offset}), raw.End
	for _, e := range committed {
		if l.models[e.Record] != nil {
			l.entries[e.Record].role = newSchema
		} else if e.HasData {
			l.entries[e.Record].role = transaction
		}
	}
	return nil
}

func (l *log) clusterDetails() []store.Detail {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := l.raft
	details := []store.Detail{
		{Key: "cluster", Value: r.Header.ClusterID},
		{Key: "server", Value: r.Header.ServerID + " " + r.Header.LocalAddress},
	}
	for _, id := range slices.Sorted(maps.Keys(r.Members)) {
		details = append(details, store.Detail{Key: "member", Value: id + " " + r.Members[id]})
	}
	undecided := strconv.Itoa(len(r.Undecided))
	if n := len(r.Undecided); n > 0 {
		undecided += fmt.Sprintf(" (index %d to %d; not shown)", r.Undecided[0].Index, r.Undecided[n-1].Index)
	}
	return append(details,
		store.Detail{Key: "leader", Value: cmp.Or(r.Leader, "unknown")},
		store.Detail{Key: "term", Value: strconv.FormatInt(r.Term, 10)},
		store.Detail{Key: "commit index", Value: strconv.FormatInt(r.CommitIndex, 10)},
		store.Detail{Key: "undecided entries", Value: undecided})
}
