package ovslog

import (
	"bytes"
	"slices"
	"sort"

	"rowfs/codec"
)

// Builder is a Datum that changes in place, for a set that a log changes thousands of times and of
// which only the last version is wanted.
type Builder struct {
	column *Column
	runs   [][]byte // none is empty
	n      int
}

// NewBuilder starts from a datum.
func (c *Column) NewBuilder(d Datum) *Builder {
	b := &Builder{column: c, n: d.n}
	for _, run := range c.split(d.Flat()) {
		b.runs = append(b.runs, []byte(run))
	}
	return b
}

// Len counts the elements.
func (b *Builder) Len() int { return b.n }

// Datum returns the present value.
func (b *Builder) Datum() Datum { return Datum{flat: codec.Frozen(bytes.Join(b.runs, nil)), n: b.n} }

// ApplyDiff is Column.ApplyDiff, with Difference's report. An element is valid during the visit only.
func (b *Builder) ApplyDiff(diff Datum, visit func(element string, added bool)) {
	c := b.column
	for element := range c.Elements(diff) {
		if len(b.runs) == 0 {
			b.runs = append(b.runs, nil)
		}
		key := element[:c.Key.size(element)]
		// No key is a prefix of another, so a run compares as its first key does.
		i := sort.Search(len(b.runs)-1, func(i int) bool { return string(b.runs[i+1][:min(len(key), len(b.runs[i+1]))]) > key })
		run := b.runs[i]
		at, size := c.seek(codec.Frozen(run), key)
		old := codec.Frozen(run[at : at+size])
		if size > 0 {
			visit(old, false)
			b.n--
		}
		if old == element {
			element = ""
		} else {
			visit(element, true)
			b.n++
		}
		if b.runs[i] = slices.Replace(run, at, at+size, []byte(element)...); len(b.runs[i]) == 0 || len(b.runs[i]) > 2*runSize {
			var parts [][]byte
			for _, part := range c.split(codec.Frozen(b.runs[i])) {
				parts = append(parts, append(make([]byte, 0, len(part)+runSize/2), part...))
			}
			b.runs = slices.Replace(b.runs, i, i+1, parts...)
		}
	}
}
