package ovsfile

import (
	"context"
	"errors"
	"iter"

	"rowfs/store"
	"rowfs/store/ovsdb"
)

// player applies decoded records to a draft.
type player struct {
	log      *log
	draft    *store.Draft
	next     int // the first record that the draft lacks
	visit    func(*store.Commit)
	replayer ovsdb.Replayer
	// bulk, if set, holds the rows instead of the draft.
	bulk *ovsdb.Bulk
	// tallies count the changes of the last record, unless that replaced the schema.
	tallies []store.Tally
}

func (l *log) newPlayer(from *store.Snapshot, visit func(*store.Commit)) *player {
	if from == nil {
		p := &player{log: l, draft: store.NewSnapshot(l.modelAt(0).Schema, l).Draft(0), visit: visit}
		if visit == nil && !l.irregular.Load() {
			p.bulk = ovsdb.NewBulk(p.model())
		}
		return p
	}
	return &player{log: l, draft: from.Draft(0), next: from.Txn + 1, visit: visit}
}

func (p *player) model() *ovsdb.Model { return ovsdb.ModelOf(&p.draft.Snapshot) }

// scan yields the records that the draft lacks, up to an offset.
func (p *player) scan(ctx context.Context, end int64) iter.Seq[*decoded] {
	return func(yield func(*decoded) bool) {
		for r := range p.log.scan(ctx, p.model(), p.next, end) {
			if p.bulk != nil && r.err != nil && p.bulk.IsInRecord() {
				r.err = errIrregular // rows that it has previewed cannot be taken back
			}
			if r.isPreview && p.bulk != nil {
				p.bulk.Preview(r.txn.Rows)
			} else if !r.isPreview && !yield(r) {
				return
			}
		}
	}
}

// errIrregular ends a player that has been loading in bulk.
var errIrregular = errors.New("the log cannot be loaded in bulk")

// playing runs work with a new player. If that cannot load the log in bulk, it runs it again with one that
// replays, as all later players of the log do.
func (l *log) playing(from *store.Snapshot, visit func(*store.Commit), work func(*player) (*store.Snapshot, error)) (*store.Snapshot, error) {
	s, err := work(l.newPlayer(from, visit))
	if errors.Is(err, errIrregular) {
		l.irregular.Store(true)
		return work(l.newPlayer(from, visit))
	}
	return s, err
}

// play applies one record, or skips it as the server would and returns why.
func (p *player) play(r *decoded) (*store.Violation, error) {
	if p.bulk == nil {
		return p.replay(r), nil
	}
	if r.replacesSchema() {
		p.draft, p.bulk = store.NewSnapshot(r.model.Schema, p.log).Draft(0), ovsdb.NewBulk(r.model)
	}
	if p.draft.Txn = r.number; r.err != nil || r.converts() || r.hasTxn && !p.bulk.Apply(r.txn) {
		return nil, errIrregular
	}
	p.tallies = p.bulk.TakeTallies()
	return nil, nil
}

func (p *player) finish() *store.Snapshot {
	if p.bulk != nil {
		p.bulk.Finish(p.draft)
	}
	return p.draft.Freeze()
}

func (p *player) replay(r *decoded) (v *store.Violation) {
	var replaced *store.Snapshot
	if r.role == newSchema {
		replaced = p.draft.Freeze()
		p.draft = store.NewSnapshot(r.model.Schema, p.log).Draft(0)
		if r.converts() {
			r.txn, r.err = ovsdb.Convert(replaced, r.model.Def)
			r.txn.Comment = ""
		}
	}
	if p.draft.Date = r.txn.Date; r.err != nil {
		v = ovsdb.DecodeViolation(r.err)
	} else {
		v = p.replayer.Apply(p.draft, r.txn)
	}
	if v != nil || p.replayer.HadConsequences() {
		p.log.irregular.Store(true)
	}
	changes := p.draft.Changes()
	p.tallies = store.TallyOf(changes)
	if p.visit != nil && r.role != bookkeeping {
		commit := store.Commit{Txn: r.number, Date: r.txn.Date, Comment: r.txn.Comment, Changes: changes, After: p.draft}
		if replaced != nil {
			commit.Note = schemaNote(r.model)
			commit.Changes = store.Compare(replaced, &p.draft.Snapshot)
		}
		if v != nil {
			commit.Note = skipNote(v)
		}
		p.visit(&commit)
	}
	p.draft.Advance(r.number)
	return v
}
