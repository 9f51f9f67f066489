package orient

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/codec/gunzip"
	"rowfs/store"
	"rowfs/store/backing"
)

// loaded is one version of an export, with its journal applied.
type loaded struct {
	text     *export.File
	model    *model
	history  *store.Recent
	base     *store.Snapshot // the export itself
	current  *store.Snapshot
	edited   map[store.Key]bool
	utf16    bool
	problems []store.Problem

	journal    []export.JournalPiece
	journalAt  int64 // where, in the file, what rowfs appended starts or would
	textIsHurt bool  // some of the problems are in the export, not the journal
}

// watched reports progress and notices cancellation as a file is read.
type watched struct {
	ctx      context.Context
	file     *backing.File
	progress store.Progress
}

func (w watched) ReadAt(p []byte, offset int64) (int, error) {
	if err := w.ctx.Err(); err != nil {
		return 0, err
	}
	w.progress.Report("reading", offset, w.file.Size())
	return w.file.ReadAt(p, offset)
}

// pending holds records until the schema is known, which a re-sorted file has after them.
type pending struct {
	class string
	ids   []codec.ID
	rows  []row
}

func load(ctx context.Context, file *backing.File, opts store.Options) (*loaded, error) {
	l := &loaded{history: store.NewRecent(0, "the export"), edited: map[store.Key]bool{}}
	var runs []pending
	journal, err := l.readText(watched{ctx, file, opts.Progress}, opts.MaxSize, func(raw export.Raw) {
		var last *pending
		if len(runs) > 0 {
			last = &runs[len(runs)-1]
		}
		if last == nil || len(last.rows) == cap(last.rows) || last.class != raw.Class || last.ids[0].Hi != raw.ID.Hi {
			size := 4
			if last != nil && len(last.rows) == cap(last.rows) {
				size = min(2*len(last.rows), 4096)
			}
			runs = append(runs, pending{raw.Class, make([]codec.ID, 0, size), make([]row, 0, size)})
			last = &runs[len(runs)-1]
		}
		last.ids, last.rows = append(last.ids, raw.ID), append(last.rows, row{text: raw.Text, offset: raw.Offset})
	})
	if err != nil {
		return nil, err
	}
	def, err := l.text.Schema()
	if err != nil {
		return nil, err
	}
	l.model, l.journal = newModel(def), export.ParseJournal(journal)
	l.build(runs)
	l.textIsHurt = len(l.problems) > 0
	for i, piece := range l.journal {
		if piece.Err != nil {
			l.problems = append(l.problems, l.journalProblem(i, piece.Err))
			break
		}
		l.record(l.redo(piece.Entry), piece.Comment)
	}
	return l, nil
}

func (l *loaded) journalProblem(i int, err error) store.Problem {
	return store.Problem{Record: i + 1, Offset: l.journalAt, Violation: invalid("journal", "%v", err)}
}

// readText scans the export and returns the journal's text.
func (l *loaded) readText(source watched, maxSize int64, visit func(export.Raw)) ([]byte, error) {
	size := source.file.Size()
	var r io.Reader = io.NewSectionReader(source, 0, size)
	var packed *gunzip.Reader
	if source.file.Gzipped {
		packed = gunzip.NewReader(source, size, maxSize)
		packed.StopAt, r = export.IsMember, packed
	} else if size > maxSize {
		return nil, gunzip.TooLarge(maxSize)
	}
	r, err := l.decodeUTF16(r)
	if err != nil {
		return nil, err
	}
	l.text, err = export.Read(r, visit)
	if err != nil && (packed == nil || errors.Is(err, gunzip.ErrTooLarge) || source.ctx.Err() != nil) {
		return nil, err
	}
	for _, damage := range l.text.Damage {
		v := invalid("malformed export", "%s", damage.Reason)
		if v.Row = strings.TrimPrefix(damage.RID, "#"); v.Row != "" {
			v.Rule, v.Detail = "malformed record", fmt.Sprintf("%s: %s", damage.RID, damage.Reason)
		}
		l.problems = append(l.problems, store.Problem{Record: -1, Offset: damage.Offset, Violation: v})
	}
	if l.journalAt = l.text.Size; err != nil {
		l.problems = append(l.problems, store.Problem{Record: -1, Offset: l.text.Size, Violation: invalid("gzip", "%v", err)})
		packed = nil // where its members end is unknown
	}
	if packed == nil {
		return []byte(l.text.Tail), nil
	}
	l.journalAt = packed.Offset()
	members := make([]byte, size-l.journalAt)
	if _, err := source.ReadAt(members, l.journalAt); err != nil && len(members) > 0 {
		return nil, err
	}
	// A journalled plain file that was gzipped later has the older part of its journal inside.
	return append([]byte(l.text.Tail), export.UnpackMembers(members)...), nil
}

func (l *loaded) decodeUTF16(r io.Reader) (io.Reader, error) {
	mark := make([]byte, 2)
	n, _ := io.ReadFull(r, mark) // an error comes again
	r = io.MultiReader(strings.NewReader(string(mark[:n])), r)
	if l.utf16 = codec.IsUTF16(string(mark)); !l.utf16 {
		return r, nil
	}
	all, err := io.ReadAll(r)
	if err != nil {
		return nil, err
	}
	text, err := codec.DecodeText(codec.Frozen(all))
	return strings.NewReader(text), err
}

func (l *loaded) build(runs []pending) {
	m := l.model
	owners := map[uint64]map[*table]bool{} // by cluster
	for _, run := range runs {
		cluster := run.ids[0].Hi
		if owners[cluster] == nil {
			owners[cluster] = map[*table]bool{}
		}
		owners[cluster][m.tableFor(run.class, int64(cluster))] = true
	}
	for _, piece := range l.journal {
		for _, item := range piece.Records {
			if raw, err := item.Raw(); err == nil && raw.Text != "" {
				m.tableFor(raw.Class, int64(raw.ID.Hi))
			}
		}
	}
	d := store.NewSnapshot(m.schema, l.history).Draft(0)
	for _, run := range runs {
		highest := run.ids[0]
		t := m.tableFor(run.class, int64(highest.Hi))
		for i, id := range run.ids {
			r, taken := &run.rows[i], false
			if len(owners[id.Hi]) > 1 {
				_, other := d.Locate(nil, id)
				taken = other != nil
			}
			if r.table = t; taken || !d.Load(store.Key{Table: t.Table, ID: id}, r) {
				v := invalid("repeated RID", "an earlier record has the RID #%s too; only that one is shown", id.Format(codec.Link))
				v.Table, v.Row = t.Name, id.Format(codec.Link)
				l.problems = append(l.problems, store.Problem{Record: -1, Offset: r.offset, Violation: v})
			}
			highest.Lo = max(highest.Lo, id.Lo)
		}
		m.used(highest)
	}
	l.base = d.Freeze()
	l.current = l.base
	l.history.Begin(l.base)
	m.complete(l.base, l.text)
}

// redo returns a draft with a journal entry applied.
func (l *loaded) redo(e export.Entry) *store.Draft {
	d := l.current.Draft(e.Date)
	for _, item := range e.Records {
		raw, _ := item.Raw() // ParseJournal has checked it
		key, old := d.Locate(nil, raw.ID)
		if old != nil {
			d.Put(key, nil)
		}
		if raw.Text != "" {
			t := l.model.tableFor(raw.Class, int64(raw.ID.Hi))
			d.Put(store.Key{Table: t.Table, ID: raw.ID}, t.successor(asRow(old), raw.Text, e.Date))
		}
	}
	return d
}

// record makes a draft that is in the journal the current state.
func (l *loaded) record(d *store.Draft, comment string) {
	for _, c := range d.Touched() {
		l.edited[c.Key] = true
		l.model.used(c.ID)
	}
	l.current, _ = l.history.Record(d, comment)
}
