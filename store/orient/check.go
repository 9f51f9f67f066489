package orient

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/store"
	"rowfs/store/backing"
)

// auditor looks for everything that a live write would have been refused for.
type auditor struct {
	*loaded
	draft *store.Draft
	found []store.Problem
}

// Check describes an export, its damage and its broken constraints.
func Check(ctx context.Context, file *backing.File, opts store.Options) (store.Status, error) {
	opts.ReadOnly = true
	b, err := open(ctx, file, opts)
	if err != nil {
		return store.Status{}, err
	}
	l, status := b.loaded.Load(), b.Status()
	a := &auditor{loaded: l, draft: l.current.Draft(0), found: slices.Clone(l.problems)}
	a.checkFile()
	var done int64
	for _, t := range l.model.tables {
		for id, r := range l.current.Rows(t.Table) {
			if err := ctx.Err(); err != nil {
				return status, err
			}
			done += int64(len(asRow(r).text))
			if opts.Progress.Report("checking", min(done, l.text.Size), l.text.Size); !t.system {
				a.checkRow(store.Key{Table: t.Table, ID: id}, asRow(r))
			}
		}
	}
	a.checkUniques()
	status.Problems = a.found
	return status, nil
}

func (a *auditor) report(key store.Key, field string, v *store.Violation) {
	if v != nil {
		a.add(key, at(a.draft, key, field, v))
	}
}

func (a *auditor) add(key store.Key, v *store.Violation) {
	offset := a.journalAt
	if r := asRow(a.current.Row(key)); r.dates == nil {
		offset = r.offset
	}
	a.found = append(a.found, store.Problem{Record: -1, Offset: offset, Violation: v})
}

func (a *auditor) checkFile() {
	text, def := a.text, a.model.def
	report := func(applies bool, offset int64, v *store.Violation) {
		if applies {
			a.found = append(a.found, store.Problem{Record: -1, Offset: offset, Violation: v})
		}
	}
	report(a.current.Txn > 0, a.journalAt, invalid("unfolded edits", "the journal holds %d; %s", a.current.Txn, unfoldedHint))
	report(a.utf16, 0, trap("the file is UTF-16; rowfs compact FILE -o OUT writes it as UTF-8"))
	if a.textIsHurt {
		return
	}
	order, place := []string{"info", "clusters", "schema", "brokenRids", "indexes", "manualIndexes"}, 0
	for _, section := range text.Sections {
		i := slices.Index(order, section.Name)
		report(i < 0, section.End, trap("the unknown section %s aborts the import", codec.Excerpt(section.Name)))
		report(i >= 0 && (i < place || text.HasRecords && (i > 2) != (section.End > text.Records.End)), section.End,
			trap("the section %s is out of order, as after sorting keys; that aborts the import", section.Name))
		place = max(place, i)
	}
	if !text.HasRecords {
		return
	}
	count := 0
	for _, t := range a.model.tables {
		count += a.current.Count(t.Table)
	}
	_, schemaRecord := a.current.Locate(nil, codec.RID(0, 1))
	report(count == 0, text.Records.Start, trap("an empty records array aborts the import"))
	report(count > 0 && schemaRecord == nil && strings.HasPrefix(def.Engine, "3."), text.Records.Start,
		trap("the record #0:1 is missing, which aborts the import"))
	report(def.Exporter >= export.BrokenRIDsSince && text.Section("brokenRids") == "", text.Records.End,
		trap("brokenRids must follow the records, even when empty"))
	for id, name := range def.ManualLinks {
		_, target := a.current.Locate(nil, id)
		report(target == nil, text.Records.End, invalid("dangling link", "the manual index %s links to the missing record #%s", name, id.Format(codec.Link)))
	}
}

func (a *auditor) checkRow(key store.Key, r *row) {
	t, record := r.table, r.record()
	if record.Type == export.BlobRecord {
		return
	}
	if letters, kind := strings.Index(r.text, `"@fieldTypes"`), strings.Index(r.text, `"@type"`); letters >= 0 && (kind < 0 || kind > letters) {
		a.report(key, "", trap("@type must come before @fieldTypes, or the types are ignored"))
	}
	if t.class != nil && t.class.Abstract {
		a.report(key, "", invalid("abstract class", "it can have no records of its own"))
	}
	for _, m := range record.Members {
		f := r.decode(&record, m)
		_, v := a.model.admit(t.class, f.Name, f.Value, asStored(f.Value), strings.ContainsAny(f.Name, `."\`))
		if f.Value.Kind != codec.Custom {
			a.report(key, f.Name, cmp.Or(v, mismatch(t.class, m, f)))
		}
		for typ, id := range f.References {
			if int64(id.Hi) >= 0 { // #-1:-1 is OrientDB's way to say "no record"
				a.report(key, f.Name, a.model.checkLink(a.draft, typ, id))
			}
		}
	}
	for _, f := range t.Declared {
		if p := t.class.Property(f.Name); p != nil && p.Mandatory && p.Default == "" && record.Member(f.Name) == nil {
			a.report(key, f.Name, invalid("mandatory", "every %s has this field", t.Name))
		}
	}
}

// asStored is the old value to give admit so that it checks everything, but takes a date's time of
// day for midnight in the database's zone.
func asStored(v codec.Value) codec.Value {
	if v.Kind == codec.Date {
		return v
	}
	return codec.Value{}
}

// mismatch finds a value that its letter does not fit.
func mismatch(class *export.Class, m export.Member, f store.Field) *store.Violation {
	kind := m.Kind()
	if class.Property(m.Name) != nil || kind == codec.Untyped || f.Value.Kind == codec.Null || f.Value.Kind == kind ||
		kind == codec.Set && f.Value.Kind == codec.LinkSet {
		return nil
	}
	return invalid("type", "the %s %s does not fit the type %s of @fieldTypes", f.Value.Kind, show(f.Value), kind)
}

func (a *auditor) checkUniques() {
	checked := map[*unique]bool{}
	for _, t := range a.model.tables {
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
		for id, r := range a.current.Rows(t.Table) {
			key := store.Key{Table: t.Table, ID: id}
			for _, text := range u.keys(asRow(r)) {
				if first, taken := holders[text]; !taken {
					holders[text] = key
				} else if first != key {
					a.add(key, u.duplicate(a.draft, key, first, text))
				}
			}
		}
	}
}
