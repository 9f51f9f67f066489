package namespace

import (
	"bytes"
	"runtime"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"rowfs/codec"
	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

const (
	rowsPerPage = 64
	cachedPages = 8
	// keptBytes of the first rendering wait for their first read, which saves most files the second.
	keptBytes = 128 << 20
)

// paged is a report that need not fit in memory. It is rendered once to learn where each page of rows
// starts, and again as it is read.
type paged struct {
	report tree.Report
	source func() (tree.Tree, error)
	pages  []page

	mu     sync.Mutex
	recent [cachedPages]renderedPage // by page number, modulo their count
}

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

func newPaged(report tree.Report, sections []tree.Section, source func() (tree.Tree, error)) *paged {
	p := &paged{report: report, source: source}
	for _, section := range sections {
		for chunk := range slices.Chunk(section.IDs, rowsPerPage) {
			p.pages = append(p.pages, page{table: section.Table, ids: chunk})
		}
	}
	return p
}

func (pg *page) render(dst []byte, t tree.Tree, render tree.RowRenderer) []byte {
	for _, id := range pg.ids {
		key := store.Key{Table: pg.table, ID: id}
		dst = render(dst, key, t.Row(key))
	}
	return dst
}

// measure renders every page on all cores, and returns the file's size.
func (p *paged) measure(t tree.Tree) (size int64) {
	var next, kept atomic.Int64
	store.Parallel(runtime.GOMAXPROCS(0), func(int) {
		var data []byte
		render := p.report.Renderer(t)
		for i := next.Add(1) - 1; i < int64(len(p.pages)); i = next.Add(1) - 1 {
			pg := &p.pages[i]
			data = pg.render(data[:0], t, render)
			pg.end = int64(len(data)) // for now, its size
			if kept.Add(pg.end) <= keptBytes {
				pg.kept = bytes.Clone(data)
			}
		}
	})
	for i := range p.pages {
		size += p.pages[i].end
		p.pages[i].end = size
	}
	return size
}

func (p *paged) cached(number int) []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	slot := &p.recent[number%cachedPages]
	if pg := &p.pages[number]; pg.kept != nil {
		*slot = renderedPage{number, pg.kept}
		pg.kept = nil
	}
	if slot.number != number {
		return nil
	}
	return slot.data
}

func (p *paged) page(number int, size int64) ([]byte, error) {
	if data := p.cached(number); data != nil {
		return data, nil
	}
	t, err := p.source()
	if err != nil {
		return nil, err
	}
	data := p.pages[number].render(make([]byte, 0, size), t, p.report.Renderer(t))
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recent[number%cachedPages] = renderedPage{number, data}
	return data, nil
}

func (p *paged) read(dst []byte, offset int64) (n int, err error) {
	for n < len(dst) {
		at := offset + int64(n)
		number := sort.Search(len(p.pages), func(i int) bool { return p.pages[i].end > at })
		if number == len(p.pages) {
			break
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
