package orient

import (
	"cmp"
	"context"
	"runtime"
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/store"
	"rowfs/store/backing"
)

// auditor looks for everything that a live write would have been refused for, and that an import loses
// or fails on.
type auditor struct {
	*model
	text      *export.File
	state     *store.Snapshot
	draft     *store.Draft
	journalAt int64
	targets   directory       // set by checkRows
	members   []export.Member // scratch space

	problems []store.Problem
	// oddities import, but are most likely mistakes. notes are no mistakes at all.
	oddities, notes []store.Problem
}

func (l *loaded) auditorOf(text *export.File, state *store.Snapshot) *auditor {
	return &auditor{model: modelOf(state), text: text, state: state, draft: state.Draft(0), journalAt: l.journalAt}
}

// Check describes an export, its damage and its broken constraints.
func Check(ctx context.Context, file *backing.File, opts store.Options) (store.Status, error) {
	opts.ReadOnly = true
	b, err := open(ctx, file, opts)
	if err != nil {
		return store.Status{}, err
	}
	l, status := b.loaded.Load(), b.Status()
	a := l.auditorOf(l.text, l.current)
	a.problems = slices.Clone(l.problems)
	if n := l.current.Txn; n > 0 {
		a.reportAt(l.journalAt, invalid("unfolded edits", "the journal holds %d; %s", n, unfoldedHint))
	}
	if l.utf16 {
		a.reportAt(0, trap("the file is UTF-16; rowfs compact FILE -o OUT writes it as UTF-8"))
	}
	if !l.textIsHurt {
		a.checkSections()
		a.checkSchema()
	}
	if err := a.checkRows(ctx, opts.Progress); err != nil {
		return status, err
	}
	a.checkUniques()
	status.Problems, status.Notes = a.problems, append(a.oddities, a.notes...)
	return status, nil
}

func problemAt(offset int64, v *store.Violation) store.Problem {
	return store.Problem{Record: -1, Offset: offset, Violation: v}
}

func (a *auditor) reportAt(offset int64, v *store.Violation) {
	a.problems = append(a.problems, problemAt(offset, v))
}

func (a *auditor) report(key store.Key, field string, v *store.Violation) {
	if v != nil {
		a.reportAt(a.offsetOf(key), at(a.draft, key, field, v))
	}
}

func (a *auditor) offsetOf(key store.Key) int64 {
	if r := asRow(a.state.Row(key)); r.dates == nil {
		return r.offset
	}
	return a.journalAt
}

func (a *auditor) checkSections() {
	text, place := a.text, 0
	recordsAt := slices.Index(export.SectionOrder, "records")
	for _, section := range text.Sections {
		i := slices.Index(export.SectionOrder, section.Name)
		if i < 0 || i == recordsAt {
			a.reportAt(section.End, trap("the unknown section %s aborts the import", codec.Excerpt(section.Name)))
		} else if i < place || text.HasRecords && (i > recordsAt) != (section.End > text.Records.End) {
			a.reportAt(section.End, trap("the section %s is out of order, as after sorting keys; that aborts the import", section.Name))
		}
		place = max(place, i)
	}
	if text.HasRecords {
		a.checkRecordsSection()
	}
}

func (a *auditor) checkRecordsSection() {
	records := a.text.Records
	_, schemaRecord := a.state.Locate(nil, codec.RID(0, 1))
	switch {
	case a.isEmpty(a.state):
		a.reportAt(records.Start, trap("an empty records array aborts the import"))
	case schemaRecord == nil && strings.HasPrefix(a.def.Engine, "3."):
		a.reportAt(records.Start, trap("the record #0:1 is missing, which aborts the import"))
	}
	if a.def.Exporter >= export.BrokenRIDsSince && a.text.Section("brokenRids") == "" {
		a.reportAt(records.End, trap("brokenRids must follow the records, even when empty"))
	}
	for id, name := range a.def.ManualLinks {
		if _, target := a.state.Locate(nil, id); target == nil {
			a.reportAt(records.End, invalid("dangling link", "the manual index %s links to the missing record #%s", name, id.Format(codec.Link)))
		}
	}
}

// checkRows gives each core a share of the rows, and keeps the findings in the order of the rows.
func (a *auditor) checkRows(ctx context.Context, progress store.Progress) error {
	const batchSize = 1 << 14
	var done int64
	var batch []store.Change
	a.targets = newDirectory(a.state)
	for _, t := range a.tables {
		for id, r := range a.state.Rows(t.Table) {
			if done += int64(len(asRow(r).text)); !t.system {
				batch = append(batch, store.Change{Key: store.Key{Table: t.Table, ID: id}, New: r})
			}
			if len(batch) < batchSize {
				continue
			} else if err := ctx.Err(); err != nil {
				return err
			}
			a.checkBatch(batch)
			batch = batch[:0]
			progress.Report("checking", min(done, a.text.Size), a.text.Size)
		}
	}
	a.checkBatch(batch)
	return nil
}

func (a *auditor) checkBatch(rows []store.Change) {
	workers := make([]auditor, runtime.GOMAXPROCS(0))
	store.Parallel(len(workers), func(i int) {
		worker := auditor{model: a.model, text: a.text, state: a.state, draft: a.draft, journalAt: a.journalAt, targets: a.targets}
		for _, c := range rows[len(rows)*i/len(workers) : len(rows)*(i+1)/len(workers)] {
			worker.checkRow(c.Key, asRow(c.New))
		}
		workers[i] = worker
	})
	for _, worker := range workers {
		a.problems, a.notes = append(a.problems, worker.problems...), append(a.notes, worker.notes...)
	}
}

func (a *auditor) checkRow(key store.Key, r *row) {
	t, record := r.table, export.ParseRecord(r.text, a.members[:0])
	a.members = record.Members
	if t.class == nil && len(a.def.Clusters) > 0 && a.def.Clusters[int64(key.ID.Hi)] == "" {
		a.report(key, "", trap("the record has no class, and the export does not list its cluster, so the import drops it"))
	}
	if record.Type == export.BlobRecord {
		return
	}
	if beforeType, _, _ := strings.Cut(r.text, `"@type"`); strings.Contains(beforeType, `"@fieldTypes"`) {
		a.report(key, "", trap("@type must come before @fieldTypes, or the types are ignored"))
	}
	if t.class != nil && t.class.Abstract {
		a.report(key, "", invalid("abstract class", "it can have no records of its own"))
	}
	for _, m := range record.Members {
		a.checkField(key, m, r.decode(&record, m))
	}
	for _, f := range t.Declared {
		if p := t.class.Property(f.Name); p != nil && p.Mandatory && p.Default == "" && record.Member(f.Name) == nil {
			a.report(key, f.Name, invalid("mandatory", "every %s has this field", t.Name))
		}
	}
	t.systemFaults(r, func(field, why string) { a.report(key, field, systemTrap(why)) })
	if t.systemRules != nil && t.class.Is("OUser") {
		a.notePassword(key, r.value("password"))
	}
}

func (a *auditor) checkField(key store.Key, m export.Member, f store.Field) {
	class, audit := a.of(key.Table).class, admission{model: a.model, auditing: true}
	audit.wallClock = f.Value.Kind.IsTime() && strings.Contains(m.Text[1:], "-")
	_, v := audit.admit(class, f.Name, f.Value, codec.Value{}, audit.mindsName(f.Name))
	if why := a.def.Misread(class, m, f.Value); why != "" {
		v = cmp.Or(v, invalid("type", "%s", why))
	}
	a.report(key, f.Name, v)
	for typ, id := range f.References {
		if int64(id.Hi) >= 0 { // #-1:-1 is OrientDB's way to say "no record"
			a.report(key, f.Name, a.checkTarget(a.draft, typ, id, a.targets.find(id)))
		}
	}
}

func (a *auditor) notePassword(key store.Key, password codec.Value) {
	if password.Kind == codec.String && !strings.HasPrefix(password.Text, "{") {
		v := invalid("password", "it is in plain text in this file; the import hashes it")
		a.notes = append(a.notes, problemAt(a.offsetOf(key), at(a.draft, key, "password", v)))
	}
}

func (a *auditor) checkUniques() {
	checked := map[*unique]bool{}
	for _, t := range a.tables {
		for _, u := range t.uniques {
			if !checked[u] {
				checked[u] = true
				a.checkUnique(u)
			}
		}
	}
}

func (a *auditor) checkUnique(u *unique) {
	holders := map[string]store.Key{}
	for _, t := range u.tables {
		for id, r := range a.state.Rows(t.Table) {
			key := store.Key{Table: t.Table, ID: id}
			for _, text := range u.keys(asRow(r)) {
				if first, taken := holders[text]; !taken {
					holders[text] = key
				} else if first != key {
					a.reportAt(a.offsetOf(key), u.duplicate(a.draft, key, first, text))
				}
			}
		}
	}
}
