package salvage

import (
	"cmp"
	"slices"

	"rowfs/codec"
	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/ovsdb"
)

// place is a record's number and offset.
type place struct {
	record int
	offset int64
}

func (p place) problem(v *store.Violation) store.Problem {
	return store.Problem{Record: p.record, Offset: p.offset, Violation: v}
}

// Rescue applies as much of each record as it can to the state that those before it have left.
type Rescue struct {
	report   store.RepairReport
	draft    *store.Draft // nil until there is a schema
	decoder  ovslog.Decoder
	replayer ovsdb.Replayer

	// firstDamage is the number of a record, or -1. From there on even a record that applies may lose rows.
	firstDamage int
	lost        map[codec.ID]bool
	// wanted are the missing rows that were referred to.
	wanted map[codec.ID]bool
	// usesDiffs is the last known answer, for a record whose own is illegible.
	usesDiffs bool
}

func newRescue() *Rescue {
	return &Rescue{firstDamage: -1, lost: map[codec.ID]bool{}, wanted: map[codec.ID]bool{}}
}

func (r *Rescue) schema() *ovslog.Schema { return ovsdb.ModelOf(&r.draft.Snapshot).Def }

// begin starts an empty database.
func (r *Rescue) begin(schema string) error {
	model, err := ovsdb.NewModel(schema, ovsdb.File)
	if err == nil {
		r.draft = store.NewSnapshot(model.Schema, nil).Draft(0)
	}
	return err
}

// State returns what has been saved.
func (r *Rescue) State() *store.Snapshot { return r.draft.Freeze() }

// Report says what has not.
func (r *Rescue) Report() *store.RepairReport { return &r.report }

// finish counts up, given the number of the file's records.
func (r *Rescue) finish(records int) {
	if r.firstDamage < 0 {
		return
	}
	losses := r.losses()
	losses.Following = max(records-r.firstDamage-1, 0)
	for _, t := range r.draft.Schema.Tables {
		losses.RowsKept += r.draft.Count(t)
	}
	for id := range r.lost {
		if !Holds(&r.draft.Snapshot, id) {
			losses.RowsLost++
		}
	}
	neverSeen := 0
	for id := range r.wanted {
		if !r.lost[id] && !Holds(&r.draft.Snapshot, id) {
			neverSeen++
		}
	}
	losses.RowsUnseen = max(losses.RowsUnseen, neverSeen)
}

func (r *Rescue) losses() *store.Losses {
	if r.report.Losses == nil {
		r.report.Losses = &store.Losses{}
	}
	return r.report.Losses
}

// Holds reports whether any table has a row with that id.
func Holds(s *store.Snapshot, id codec.ID) bool {
	return slices.ContainsFunc(s.Schema.Tables, func(t *store.Table) bool { return s.Row(store.Key{Table: t, ID: id}) != nil })
}

func (r *Rescue) noteDamage(at place) {
	if r.firstDamage < 0 || at.record < r.firstDamage {
		r.firstDamage = at.record
	}
}

func (r *Rescue) mended(at place, rule, format string, args ...any) {
	r.report.Mended = append(r.report.Mended, at.problem(store.Violate(store.Invalid, rule, format, args...)))
}

func (r *Rescue) loseValue(at place, v *store.Violation) {
	r.noteDamage(at)
	r.report.Lost = append(r.report.Lost, at.problem(v))
	r.losses().Values++
}

func (r *Rescue) loseRow(at place, id codec.ID, v *store.Violation) {
	r.noteDamage(at)
	r.report.Lost = append(r.report.Lost, at.problem(v))
	r.lost[id] = true
}

// drop leaves out a whole record, and names the rows that can be seen in its text.
func (r *Rescue) drop(at place, why *store.Violation, text string) {
	r.noteDamage(at)
	r.report.Dropped = append(r.report.Dropped, at.problem(why))
	record, _ := cutUpGarbled(&r.draft.Snapshot, r.schema(), text)
	for _, row := range record.rows {
		switch exists := Holds(&r.draft.Snapshot, row.id); {
		case row.deleted && !exists:
			delete(r.lost, row.id)
		case exists:
			r.loseValue(at, row.violation("", "lost change", "the row stays as it was"))
		default:
			r.loseRow(at, row.id, row.violation("", "lost row", "it goes with its record"))
		}
	}
}

// apply takes a record whose text can be trusted. It returns the body to keep, or nil.
func (r *Rescue) apply(at place, text string) []byte {
	txn, err := r.decoder.Txn(r.schema(), text)
	if err == nil {
		r.usesDiffs = txn.IsDiff
		if r.firstDamage < 0 && r.replayer.Apply(r.draft, txn) == nil {
			r.draft.Advance(0)
			return []byte(text)
		}
		return r.mend(at, txn, text, len(r.report.Lost))
	}
	record, isJSON := cutUp(text)
	if !isJSON {
		return r.applyGarbled(at, ovsdb.DecodeViolation(err), text, len(text))
	}
	before := len(r.report.Lost)
	txn = r.decode(at, record)
	if len(r.report.Lost) == before && len(txn.Rows) == 0 {
		r.loseValue(at, ovsdb.DecodeViolation(err))
	}
	return r.mend(at, txn, "", before)
}

// applyGarbled takes the legible rows of a record that should have had a size.
func (r *Rescue) applyGarbled(at place, why *store.Violation, text string, size int) []byte {
	const usualRow, otherText = 200, 400
	record, legible := cutUpGarbled(&r.draft.Snapshot, r.schema(), text)
	rowSize := cmp.Or(legible/max(len(record.rows), 1), usualRow)
	r.losses().RowsUnseen += max((max(size, len(text))-otherText)/rowSize-len(record.rows)*11/10, 0)
	if len(record.rows) == 0 {
		r.drop(at, why, text)
		return nil
	}
	r.noteDamage(at)
	r.mended(at, why.Rule, "%s; the rows that are legible are kept as they read, though no checksum vouches for them", why.Detail)
	record.IsDiff = record.IsDiff || r.usesDiffs
	before := len(r.report.Lost)
	return r.mend(at, r.decode(at, record), "", before)
}

func (r *Rescue) decode(at place, record recordText) ovslog.Txn {
	for _, v := range record.faults {
		r.loseValue(at, v)
	}
	for _, v := range record.guesses {
		r.report.Mended = append(r.report.Mended, at.problem(v))
	}
	txn := record.Txn
	for _, row := range record.rows {
		t := r.schema().Table(row.table)
		if t == nil {
			r.loseRow(at, row.id, row.violation("", "unknown table", "its table is illegible, or not in the schema; the row is dropped"))
			continue
		} else if row.damaged && len(row.cells) == 0 {
			r.loseRow(at, row.id, row.violation("", "damaged row", "none of its text is legible; the row is dropped"))
			continue
		} else if row.damaged {
			r.loseValue(at, row.violation("", "damaged row", "part of its text is illegible; what could be read is kept, in: %s", row.columns()))
		}
		patch, dropped := row.decode(t)
		for _, v := range dropped {
			r.loseValue(at, v)
		}
		txn.Rows = append(txn.Rows, patch)
	}
	return txn
}

// mend keeps a record's original text, if there is one and it means to every reader what was applied.
// The losses from first on are this record's.
func (r *Rescue) mend(at place, txn ovslog.Txn, original string, first int) []byte {
	isAmbiguous := ovsdb.OldReadersMisread(&r.draft.Snapshot, txn)
	losses, v := ovsdb.Mend(r.draft, txn)
	if v != nil {
		r.drop(at, v, string(ovslog.AppendTxn(nil, txn)))
		return nil
	}
	defer r.draft.Advance(0)
	r.noteLosses(at, txn, losses)
	changes := r.draft.Changes()
	switch {
	case original != "" && len(losses) == 0 && !isAmbiguous:
		return []byte(original)
	case len(changes) == 0 && len(r.report.Lost) > first:
		r.report.Dropped = append(r.report.Dropped, at.problem(store.Violate(store.Invalid, "record", "nothing else is left of it")))
		return nil
	}
	plain := ovslog.Txn{Date: txn.Date, Comment: txn.Comment}
	for _, c := range changes {
		plain.Rows = append(plain.Rows, ovsdb.ModelOf(&r.draft.Snapshot).Patch(c))
	}
	return ovslog.AppendTxn(nil, plain)
}

func (r *Rescue) noteLosses(at place, txn ovslog.Txn, losses []ovsdb.Loss) {
	for _, c := range r.draft.Touched() {
		if c.Old == nil && c.New != nil && r.lost[c.ID] {
			r.loseValue(at, r.draft.Violate(store.Invalid, c.Key, "", "lost row", "this change brings the row back, but only with the fields that it sets"))
		}
	}
	for _, loss := range losses {
		if loss.Target != nil && *loss.Target != (codec.ID{}) {
			r.wanted[*loss.Target] = true
		}
		if loss.WholeRow {
			r.loseRow(at, loss.ID, loss.Violation)
		} else {
			r.loseValue(at, loss.Violation)
		}
	}
	for _, patch := range txn.Rows {
		if patch.Delete { // it would be gone anyway
			delete(r.lost, patch.ID)
			delete(r.wanted, patch.ID)
		}
	}
}
