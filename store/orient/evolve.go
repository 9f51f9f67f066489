package orient

import (
	"context"
	"fmt"
	"maps"
	"strings"
	"time"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/store"
)

// Carry implements store.Carrier.
func (m *model) Carry(t *store.Table, r store.Row) store.Row {
	carried := *asRow(r)
	carried.table, carried.isCarried = m.of(t), true
	return &carried
}

// evolution is the export under an edited schema.
type evolution struct {
	text  *export.File
	state *store.Snapshot
}

// evolve returns the records under other sections. later is the journal from there on.
func evolve(text *export.File, state *store.Snapshot, sections map[string]string, later []export.JournalPiece) (evolution, error) {
	old, text := modelOf(state), text.With(sections)
	def, err := text.Schema()
	if err != nil {
		return evolution{}, invalid("schema", "%v", err)
	}
	def.Zone = old.def.Zone
	m := newModel(def)
	for _, t := range old.tables {
		switch count := state.Count(t.Table); {
		case m.schema.Table(t.Name) != nil:
		case t.class == nil:
			m.clusterTable(t.clusters[0])
		case t.isImplied && def.Class(t.Name) == nil:
			m.tableFor(t.Name, t.clusters[0])
		case count > 0:
			v := store.Violate(store.Referenced, "class", "it has %d record(s), so it cannot be dropped or renamed; delete them first", count)
			v.Table = t.Name
			return evolution{}, v
		}
	}
	m.addTablesFor(later)
	old.mu.Lock()
	maps.Copy(m.next, old.next)
	old.mu.Unlock()
	carried, _ := state.In(m.schema) // a model is a Carrier
	m.complete(carried, text)
	carried.Txn++ // nobody else has it yet
	return evolution{text, carried}, nil
}

// enter makes an evolution that is in the journal the current state.
func (l *loaded) enter(next evolution, entry export.Entry) {
	next.state.Schema.Modified = entry.Date // nobody else has it yet
	change := &store.SchemaChange{Before: l.current.Schema.JSON, After: next.state.Schema.JSON}
	l.history.begin(next.state, &store.Commit{Txn: next.state.Txn, Date: entry.Date, Comment: entry.Comment, Schema: change})
	l.mu.Lock()
	defer l.mu.Unlock()
	l.text, l.current = next.text, next.state
}

// PrepareSchema implements store.SchemaEditor.
func (b *backend) PrepareSchema(change store.SchemaChange) (func(comment string) error, error) {
	l := b.loaded.Load()
	text, state := l.now()
	sections, err := editedSections(text, state.Schema.JSON, change)
	if err != nil || len(sections) == 0 {
		return nil, err
	}
	next, err := evolve(text, state, sections, nil)
	if err != nil {
		return nil, err
	}
	if err := l.checkEvolution(evolution{text, state}, next); err != nil {
		return nil, err
	}
	return func(comment string) error {
		entry := export.Entry{Date: time.Now().UnixMilli(), Comment: strings.ToValidUTF8(comment, "\ufffd"), Records: []export.EntryItem{}, Sections: sections}
		if err := b.appendEntry(l, entry); err != nil {
			return err
		}
		l.enter(next, entry)
		b.DB.Publish(l.current, nil)
		return nil
	}, nil
}

// checkEvolution refuses what is wrong under the new schema only. A file is mended one fault at a time.
func (l *loaded) checkEvolution(old, next evolution) error {
	classesDiffer := old.text.Section("schema") != next.text.Section("schema")
	audit := func(e evolution) []store.Problem {
		a := l.auditorOf(e.text, e.state)
		a.checkSchema()
		if classesDiffer {
			_ = a.checkRows(context.Background(), nil) // it fails only when it is cancelled
		}
		a.checkUniques()
		return append(a.problems, a.oddities...)
	}
	added := audit(next)
	if len(added) > 0 {
		added = withoutKnown(added, audit(old))
	}
	if len(added) > 0 {
		v := *added[0].Violation
		v.Curable = false
		if len(added) > 1 {
			v.Detail += fmt.Sprintf(" (and %d more problem(s) under the edited schema)", len(added)-1)
		}
		return &v
	}
	if classesDiffer {
		return checkNoNewLinks(old.state, next.state)
	}
	return nil
}

// withoutKnown takes a record's fault for the same one whatever its wording, which may quote a limit.
func withoutKnown(problems, known []store.Problem) (added []store.Problem) {
	identity := func(p store.Problem) [4]string {
		if p.Row == "" {
			return [4]string{p.Table, p.Detail, p.Field, p.Rule}
		}
		return [4]string{p.Table, p.Row, p.Field, p.Rule}
	}
	seen := map[[4]string]bool{}
	for _, p := range known {
		seen[identity(p)] = true
	}
	for _, p := range problems {
		if !seen[identity(p)] {
			added = append(added, p)
		}
	}
	return added
}

// checkNoNewLinks finds a string that only its declaration has kept from being imported as a link.
func checkNoNewLinks(old, next *store.Snapshot) error {
	links := func(f store.Field) (n int) {
		for v := range f.Value.Walk {
			if v.Kind == codec.Link {
				n++
			}
		}
		return n
	}
	for _, t := range next.Schema.Tables {
		for id, r := range next.Rows(t) {
			if strings.Count(asRow(r).text, `"#`) < 2 { // one is its own RID
				continue
			}
			before := old.Row(store.Key{Table: old.Schema.Table(t.Name), ID: id})
			for _, f := range r.AppendFields(nil) {
				was, _ := before.Field(f.Name)
				if links(f) > links(was) && !t.Declares(f.Name) {
					return at(next.Draft(0), store.Key{Table: t, ID: id}, f.Name, trap("undeclared, the string %s would be imported as a link, and renumbered", show(was.Value)))
				}
			}
		}
	}
	return nil
}
