package orient

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/codec/gunzip"
	"rowfs/store"
	"rowfs/store/backing"
)

// loaded is one version of an export, with its journal applied.
type loaded struct {
	original *export.File    // as the file has it
	base     *store.Snapshot // the export itself
	history  *eras
	edited   map[codec.ID]bool

	// text has the sections as the journal leaves them. It and current change under both the DB's lock
	// and mu, so either is enough to read them.
	mu      sync.Mutex
	text    *export.File
	current *store.Snapshot

	utf16    bool
	problems []store.Problem

	journal    []export.JournalPiece
	journalAt  int64 // where, in the file, what rowfs appended starts or would
	textIsHurt bool  // some of the problems are in the export, not the journal
}

func (l *loaded) model() *model { return modelOf(l.current) }

func (l *loaded) now() (*export.File, *store.Snapshot) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text, l.current
}

// The rules of problems that repair cannot mend.
const (
	repeatedRID = "repeated RID"
	badGzip     = "gzip"
)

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
	l := &loaded{history: &eras{}, edited: map[codec.ID]bool{}}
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
	def.Zone = opts.Zone
	l.original, l.journal = l.text, export.ParseJournal(journal)
	l.build(newModel(def), runs)
	l.textIsHurt = len(l.problems) > 0
	for i, piece := range l.journal {
		if err := l.replay(piece, l.journal[i+1:]); err != nil {
			l.problems = append(l.problems, l.journalProblem(i, err))
			break
		}
	}
	return l, nil
}

// replay applies a piece of the journal, unless it is damaged.
func (l *loaded) replay(piece export.JournalPiece, later []export.JournalPiece) error {
	if piece.Err != nil {
		return piece.Err
	}
	if len(piece.Sections) > 0 {
		next, err := evolve(l.text, l.current, piece.Sections, later)
		if err == nil {
			l.enter(next, piece.Entry)
		}
		return err
	}
	d, err := l.redo(piece.Entry)
	if err == nil {
		l.record(d, piece.Comment)
	}
	return err
}

func damageProblem(damage export.Damage) store.Problem {
	v := invalid("malformed export", "%s", damage.Reason)
	if v.Row = strings.TrimPrefix(damage.RID, "#"); v.Row != "" {
		v.Rule, v.Detail = "malformed record", fmt.Sprintf("%s: %s", damage.RID, damage.Reason)
	}
	return problemAt(damage.Offset, v)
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
		l.problems = append(l.problems, damageProblem(damage))
	}
	if damage := source.file.Damage(); damage != nil {
		l.problems = append(l.problems, *damage)
	}
	l.journalAt = l.text.Size
	if err != nil {
		l.problems = append(l.problems, problemAt(l.text.Size, invalid(badGzip, "%v", err)))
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

func (l *loaded) build(m *model, runs []pending) {
	owners := map[uint64]map[*table]bool{} // by cluster
	for _, run := range runs {
		cluster := run.ids[0].Hi
		if owners[cluster] == nil {
			owners[cluster] = map[*table]bool{}
		}
		owners[cluster][m.tableFor(run.class, int64(cluster))] = true
	}
	m.addTablesFor(l.journal)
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
				v := invalid(repeatedRID, "an earlier record has the RID #%s too; only that one is shown", id.Format(codec.Link))
				v.Table, v.Row = t.Name, id.Format(codec.Link)
				l.problems = append(l.problems, store.Problem{Record: -1, Offset: r.offset, Violation: v})
			}
			highest.Lo = max(highest.Lo, id.Lo)
		}
		m.used(highest)
	}
	l.base = d.Freeze()
	l.current = l.base
	l.history.begin(l.base, nil)
	m.complete(l.base, l.text)
}

// redo returns a draft with a journal entry applied.
func (l *loaded) redo(e export.Entry) (*store.Draft, error) {
	d := l.current.Draft(e.Date)
	for _, item := range e.Records {
		raw, _ := item.Raw() // ParseJournal has checked it
		key, old := d.Locate(nil, raw.ID)
		if old != nil {
			d.Put(key, nil)
		}
		if raw.Text == "" {
			continue
		}
		t := l.model().tableOf(raw.Class, int64(raw.ID.Hi))
		if t == nil {
			return nil, fmt.Errorf("the class %s came with an entry that was lost", raw.Class)
		}
		d.Put(store.Key{Table: t.Table, ID: raw.ID}, t.successor(asRow(old), raw.Text, e.Date))
	}
	return d, nil
}

// record makes a draft that is in the journal the current state.
func (l *loaded) record(d *store.Draft, comment string) {
	for _, c := range d.Touched() {
		l.edited[c.ID] = true
		l.model().used(c.ID)
	}
	next, _ := l.history.latest().Record(d, comment)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.current = next
}
