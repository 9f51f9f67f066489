package fusefs

import (
	"bytes"
	"io"
	"runtime"
	"slices"
	"sort"
	"strings"
	"sync"
	"sync/atomic"
	"unicode/utf8"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/codec/filename"
	"rowfs/store"
)

const (
	rowsPerPage = 64
	cachedPages = 8
	// keptBytes of the first rendering wait for their first read, which saves most files the second.
	keptBytes = 128 << 20
)

// paged is a file of a few lines per row that need not fit in memory. It is rendered once to
// learn where each page of rows starts, and again as it is read.
type paged struct {
	// source finds the snapshot again, so that a past one need not stay in memory.
	source   func() (*store.Snapshot, error)
	renderer func(*store.Snapshot) rowRenderer
	pages    []page

	mu     sync.Mutex
	recent [cachedPages]renderedPage // by page number, modulo their count
}

// rowRenderer appends a row's lines. It may keep scratch space, so it is not shared.
type rowRenderer func(dst []byte, key store.Key, row store.Row) []byte

type page struct {
	table *store.Table
	ids   []codec.ID
	end   int64
	kept  []byte // until it is read; under mu
}

type renderedPage struct {
	number int
	data   []byte
}

func (p *paged) add(t *store.Table, ids []codec.ID) {
	for chunk := range slices.Chunk(ids, rowsPerPage) {
		p.pages = append(p.pages, page{table: t, ids: chunk})
	}
}

func (pg *page) render(dst []byte, s *store.Snapshot, render rowRenderer) []byte {
	for _, id := range pg.ids {
		key := store.Key{Table: pg.table, ID: id}
		dst = render(dst, key, s.Row(key))
	}
	return dst
}

// measure renders every page on all cores, and returns the file's size.
func (p *paged) measure(s *store.Snapshot) (size int64) {
	var next, kept atomic.Int64
	store.Parallel(runtime.GOMAXPROCS(0), func(int) {
		var data []byte
		render := p.renderer(s)
		for i := next.Add(1) - 1; i < int64(len(p.pages)); i = next.Add(1) - 1 {
			data = p.pages[i].render(data[:0], s, render)
			if p.pages[i].end = int64(len(data)); kept.Add(p.pages[i].end) <= keptBytes {
				p.pages[i].kept = bytes.Clone(data)
			}
		}
	})
	for i := range p.pages {
		size += p.pages[i].end
		p.pages[i].end = size
	}
	return size
}

func (p *paged) page(number int, size int64) ([]byte, error) {
	p.mu.Lock()
	if pg := &p.pages[number]; pg.kept != nil {
		p.recent[number%cachedPages], pg.kept = renderedPage{number, pg.kept}, nil
	}
	known := p.recent[number%cachedPages]
	p.mu.Unlock()
	if known.data != nil && known.number == number {
		return known.data, nil
	}
	s, err := p.source()
	if err != nil {
		return nil, err
	}
	data := p.pages[number].render(make([]byte, 0, size), s, p.renderer(s))
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recent[number%cachedPages] = renderedPage{number, data}
	return data, nil
}

func (p *paged) ReadAt(dst []byte, offset int64) (n int, err error) {
	for n < len(dst) {
		at := offset + int64(n)
		number := sort.Search(len(p.pages), func(i int) bool { return p.pages[i].end > at })
		if number == len(p.pages) {
			return n, io.EOF
		}
		var start int64
		if number > 0 {
			start = p.pages[number-1].end
		}
		data, err := p.page(number, p.pages[number].end-start)
		if err != nil {
			return n, err
		}
		n += copy(dst[n:], data[at-start:])
	}
	return n, nil
}

func (c *call) pagedFile(s *store.Snapshot, p *paged, modified int64) *frozenFile {
	if p.source = (func() (*store.Snapshot, error) { return s, nil }); c.isPast() {
		v, db := c.node.view, c.db
		p.source = func() (*store.Snapshot, error) { return v.snapshot(db) }
	}
	file := &frozenFile{content: p, stat: c.fileAttr(modified, false)}
	file.stat.Size = p.measure(s)
	return file
}

// sortedIDs orders a table's rows as their paths sort.
func (f *FS) sortedIDs(s *store.Snapshot, t *store.Table) []codec.ID {
	ids := make([]codec.ID, 0, s.Count(t))
	for id := range s.Rows(t) {
		ids = append(ids, id)
	}
	if s.Schema.IDKind == codec.UUID && !f.opts.Names {
		return ids
	}
	type named struct {
		path string
		id   codec.ID
	}
	rows := make([]named, 0, len(ids))
	for id, row := range s.Rows(t) {
		rows = append(rows, named{f.rowName(s, store.Key{Table: t, ID: id}, row) + "/", id})
	}
	slices.SortFunc(rows, func(a, b named) int { return strings.Compare(a.path, b.path) })
	for i, row := range rows {
		ids[i] = row.id
	}
	return ids
}

// tableLines returns <table>.jsonl.
func (c *call) tableLines(s *store.Snapshot, t *store.Table) (*frozenFile, error) {
	names, ids := c.opts.Names, make([]codec.ID, 0, s.Count(t))
	for id := range s.Rows(t) {
		ids = append(ids, id)
	}
	p := &paged{renderer: func(s *store.Snapshot) rowRenderer {
		text := s.Text(names, (*store.Snapshot).Lookup)
		return func(dst []byte, key store.Key, row store.Row) []byte {
			return text.AppendRow(dst, rowMembers(s.Schema, key.ID, row), fieldtext.Compact)
		}
	}}
	p.add(t, ids)
	return c.pagedFile(s, p, s.Modified(t)), nil
}

// dump returns .rowfs/dump, whose lines are sorted by their bytes.
func (c *call) dump(s *store.Snapshot) (*frozenFile, error) {
	f := c.FS
	p := &paged{renderer: func(s *store.Snapshot) rowRenderer {
		return (&dumper{FS: f, state: s, text: s.Text(f.opts.Names, (*store.Snapshot).Lookup)}).appendRow
	}}
	var modified int64
	for _, t := range slices.SortedFunc(slices.Values(s.Schema.Tables), func(a, b *store.Table) int {
		return strings.Compare(filename.Dir(a.Name)+"/", filename.Dir(b.Name)+"/")
	}) {
		p.add(t, f.sortedIDs(s, t))
		modified = max(modified, s.Modified(t))
	}
	return c.pagedFile(s, p, modified), nil
}

type dumper struct {
	*FS
	state *store.Snapshot
	text  fieldtext.Codec

	// Scratch space.
	fields              []store.Field
	prefix, value, body []byte
	lines               [][]byte
}

func (d *dumper) appendRow(dst []byte, key store.Key, row store.Row) []byte {
	d.prefix = append(append(d.prefix[:0], filename.Dir(key.Table.Name)...), '/')
	d.prefix = append(append(d.prefix, d.rowName(d.state, key, row)...), '/')
	d.fields, d.body, d.lines = row.AppendFields(d.fields[:0]), d.body[:0], d.lines[:0]
	for i := range d.fields {
		f := &d.fields[i]
		if f.Value.Kind == codec.Null || !f.Value.Kind.IsScalar() && len(f.Value.Items) == 0 && f.Value.Text == "" {
			continue
		}
		d.value = d.text.Append(d.value[:0], f.Value, f.Type)
		if bytes.IndexByte(d.value, 0) >= 0 || !utf8.Valid(d.value) {
			continue // grep prints no lines of a binary file
		}
		name := filename.Field(f.Name)
		for line := range bytes.Lines(d.value) {
			start := len(d.body)
			d.body = append(append(append(d.body, name...), ':'), bytes.TrimSuffix(line, []byte{'\n'})...)
			d.lines = append(d.lines, d.body[start:])
		}
	}
	slices.SortFunc(d.lines, bytes.Compare)
	for _, line := range d.lines {
		dst = append(append(append(dst, d.prefix...), line...), '\n')
	}
	return dst
}
