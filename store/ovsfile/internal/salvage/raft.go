package salvage

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"strings"

	"rowfs/codec/jsonscan"
	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/ovsdb"
)

// step is a record of a Raft log that has or had data.
type step struct {
	piece
	ovslog.RaftRecord
	committed bool
	// doubted means that records which are lost may have replaced the entry.
	doubted bool
}

// replay follows a Raft log past its damage, and decides which entries are shown to be committed.
type replay struct {
	*Rescue
	steps   []*step // in file order, without the entries that were replaced
	pending []*step // the entries that nothing has committed yet

	term, lastIndex, commitIndex int64
	// afterGap means that records were lost since the last entry, so that any index may come next.
	afterGap bool
}

// Committed applies the snapshot of a clustered file, and the entries that are shown to be committed.
func (f *File) Committed(ctx context.Context) error {
	r := &replay{Rescue: f.Rescue}
	rest, err := f.beginCluster(r)
	if err != nil {
		return err
	}
	for _, p := range rest {
		r.follow(p)
	}
	undecided := 0
	for _, s := range r.steps {
		if err := ctx.Err(); err != nil {
			return err
		}
		f.opts.Progress.Report("reading", s.offset, f.size)
		switch {
		case s.fault != nil:
			f.drop(s.place, s.fault, s.text)
		case s.doubted:
			f.drop(s.place, raftViolation("a lost record may have replaced entry %d", s.Index), s.Txn)
		case s.committed:
			f.play(s)
		case s.Txn != "":
			undecided++
		}
	}
	if undecided > 0 {
		f.report.Left = append(f.report.Left, place{-1, f.size}.problem(raftViolation("%d transaction(s) at the end are not shown to be committed, and are left out", undecided)))
	}
	f.finish(len(f.pieces))
	return nil
}

func raftViolation(format string, args ...any) *store.Violation {
	return store.Violate(store.Invalid, "Raft", format, args...)
}

var snapshotStart = regexp.MustCompile(`"prev_data"\s*:\s*\[`)

// beginCluster applies the snapshot, and returns the records after it.
func (f *File) beginCluster(r *replay) ([]piece, error) {
	first := f.pieces[0]
	header, err := ovslog.ParseRaftRecord(first.text)
	if first.fault == nil && err == nil && header.Joining {
		return nil, errors.New("it is a join-only clustered file, with no schema and no data; use another member's file")
	}
	if first.fault == nil && err == nil && header.ServerID != "" && f.begin(header.Schema) == nil {
		r.term, r.lastIndex, r.commitIndex = header.Term, header.Index, header.Index
		f.play(&step{piece: first, RaftRecord: ovslog.RaftRecord{Txn: header.Txn}})
		return f.pieces[1:], nil
	}
	r.afterGap = true
	why := raftViolation("the header is missing or malformed")
	if first.fault != nil {
		why = first.fault
	}
	start := snapshotStart.FindStringIndex(first.text)
	if start == nil || f.begin((&jsonscan.Scanner{Text: first.text, Pos: start[1]}).Skip()) != nil {
		if err := f.beginWithGivenSchema(first.problem(why)); err != nil || first.fault == nil && header.ServerID == "" {
			return f.pieces, err
		}
	}
	f.applyGarbled(first.place, why, first.text, first.size)
	return f.pieces[1:], nil
}

func (r *replay) follow(p piece) {
	record, err := ovslog.ParseRaftRecord(p.text)
	if p.fault == nil && err != nil {
		p.fault = raftViolation("%v", err)
	}
	switch {
	case p.fault != nil:
		r.steps = append(r.steps, &step{piece: p})
		// To replace an entry takes a later term: one before the gap, or a record for it in the gap.
		_, body, _ := strings.Cut(p.text, "\n")
		r.noteGap(p.size > 0 && len(body) == p.size)
	case record.HasCommitIndex:
		r.commit(p, record.CommitIndex)
	case record.HasIndex:
		r.append(&step{piece: p, RaftRecord: record})
	}
	if p.fault == nil {
		r.noteTerm(record.Term)
	}
}

func (r *replay) noteGap(isOneRecord bool) {
	r.afterGap = true
	for _, s := range r.pending {
		s.doubted = s.doubted || !isOneRecord || s.Term < r.term
	}
}

// noteTerm clears the entries of a term that is still the current one, since its leader replaces none.
func (r *replay) noteTerm(term int64) {
	for _, s := range r.pending {
		s.doubted = s.doubted && (s.Term != term || term < r.term)
	}
	r.term = max(r.term, term)
}

func (r *replay) append(entry *step) {
	if entry.Index <= r.commitIndex {
		entry.fault = raftViolation("entry %d would replace a committed one", entry.Index)
		r.steps = append(r.steps, entry)
		return
	}
	if entry.Index > r.lastIndex+1 && !r.afterGap {
		r.steps = append(r.steps, &step{piece: piece{place: entry.place, fault: raftViolation("the entries %d to %d are missing before it", r.lastIndex+1, entry.Index-1)}})
		r.noteGap(false)
	}
	if entry.Index <= r.lastIndex {
		isReplaced := func(s *step) bool { return s.fault == nil && s.Index >= entry.Index }
		r.steps, r.pending = slices.DeleteFunc(r.steps, isReplaced), slices.DeleteFunc(r.pending, isReplaced)
	}
	r.steps, r.pending = append(r.steps, entry), append(r.pending, entry)
	r.lastIndex, r.afterGap = entry.Index, false
}

// commit leaves a doubted entry pending, since a later record may still clear it.
func (r *replay) commit(p piece, index int64) {
	if index < r.commitIndex || index > r.lastIndex && !r.afterGap {
		p.fault = raftViolation("the commit index %d is outside the log, which runs from %d to %d", index, r.commitIndex, r.lastIndex)
		r.steps = append(r.steps, &step{piece: p})
		return
	}
	r.commitIndex = min(index, r.lastIndex)
	for _, s := range r.pending {
		s.committed = s.committed || s.Index <= index
	}
	r.pending = slices.DeleteFunc(r.pending, func(s *step) bool { return s.committed && !s.doubted })
}

func (f *File) play(s *step) {
	text := s.Txn
	if s.Schema != "" {
		before := f.State()
		if err := f.begin(s.Schema); err != nil {
			f.drop(s.place, store.Violate(store.Invalid, "schema", "%v", err), text)
			return
		}
		if text == "" {
			text = ovsdb.ConvertedText(before, f.schema())
		}
	}
	if text != "" && f.apply(s.place, text) != nil {
		f.report.Kept++
	}
}
