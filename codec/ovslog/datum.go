package ovslog

import (
	"cmp"
	"iter"
	"slices"
	"sort"
	"strings"

	"rowfs/codec"
)

// runSize is the length above which a datum is kept in runs.
const runSize = 768

// Datum is a column's value: its elements packed, in the order of their keys. An element is a
// key and, in a map, its value. A large datum that changes is split into runs, so that the next
// version shares all but one of them. A Datum is immutable.
type Datum struct {
	flat string
	runs []string // instead of flat; none is empty
	n    int
}

// Len counts the elements.
func (d Datum) Len() int { return d.n }

// IsSplit reports whether the datum is kept in runs.
func (d Datum) IsSplit() bool { return d.runs != nil }

// Flat returns the packed elements.
func (d Datum) Flat() string {
	if d.runs != nil {
		return strings.Join(d.runs, "")
	}
	return d.flat
}

// Equal reports whether two datums of one column have the same elements.
func (d Datum) Equal(other Datum) bool {
	return d.n == other.n && (d.runs != nil && slices.Equal(d.runs, other.runs) || d.Flat() == other.Flat())
}

// SizeBeyond estimates the bytes that a datum does not share with another version of itself.
func (d Datum) SizeBeyond(other Datum) int {
	const runHeader = 16
	if d.n == other.n && d.flat == other.flat && slices.Equal(d.runs, other.runs) {
		return 0
	}
	size := len(d.flat) + runHeader*len(d.runs)
	for _, run := range d.runs {
		if _, shared := slices.BinarySearch(other.runs, run); !shared {
			size += len(run)
		}
	}
	return size
}

// elementSize returns the lengths of the first key in text and of its whole element.
func (c *Column) elementSize(text string) (key, whole int) {
	key = c.Key.size(text)
	if c.Value == nil {
		return key, key
	}
	return key, key + c.Value.size(text[key:])
}

// Split returns an element's packed key and value.
func (c *Column) Split(element string) (key, value string) {
	n := c.Key.size(element)
	return element[:n], element[n:]
}

// cursor walks over a datum's elements.
type cursor struct {
	text string // the rest of the current run
	runs []string
}

func (d Datum) cursor() cursor { return cursor{d.flat, d.runs} }

func (cur *cursor) more() bool {
	if cur.text == "" && len(cur.runs) > 0 {
		cur.text, cur.runs = cur.runs[0], cur.runs[1:]
	}
	return cur.text != ""
}

func (cur *cursor) peek(c *Column) string {
	_, size := c.elementSize(cur.text)
	return cur.text[:size]
}

// Elements iterates over a datum's packed elements.
func (c *Column) Elements(d Datum) iter.Seq[string] {
	return func(yield func(string) bool) {
		for cur := d.cursor(); cur.more(); {
			element := cur.peek(c)
			if cur.text = cur.text[len(element):]; !yield(element) {
				return
			}
		}
	}
}

// Difference calls visit for each element that only one datum has. Shared runs cost nothing.
func (c *Column) Difference(before, after Datum, visit func(element string, added bool)) {
	a, b := before.cursor(), after.cursor()
	for a.more() && b.more() {
		if a.text == b.text {
			a.text, b.text = "", ""
			continue
		}
		if width := c.Key.width(); c.Value == nil && width > 0 {
			for step := 8 * width; len(a.text) > step && len(b.text) > step && a.text[:step] == b.text[:step]; {
				a.text, b.text = a.text[step:], b.text[step:]
			}
		}
		x, y := a.peek(c), b.peek(c)
		order := strings.Compare(x, y)
		if order <= 0 {
			a.text = a.text[len(x):]
		}
		if order >= 0 {
			b.text = b.text[len(y):]
		}
		if order < 0 {
			visit(x, false)
		} else if order > 0 {
			visit(y, true)
		}
	}
	for element := range c.Elements(Datum{flat: a.text, runs: a.runs}) {
		visit(element, false)
	}
	for element := range c.Elements(Datum{flat: b.text, runs: b.runs}) {
		visit(element, true)
	}
}

// seek returns where in a run the element with this key is, or belongs, and its size if it is there.
func (c *Column) seek(run, key string) (at, size int) {
	if width := c.Key.width(); c.Value == nil && width > 0 {
		at = width * sort.Search(len(run)/width, func(i int) bool { return run[i*width:(i+1)*width] >= key })
	}
	for at < len(run) {
		keySize, whole := c.elementSize(run[at:])
		if order := strings.Compare(run[at:at+keySize], key); order == 0 {
			return at, whole
		} else if order > 0 {
			break
		}
		at += whole
	}
	return at, 0
}

// runFor returns which run holds a key, or should.
func (c *Column) runFor(runs []string, key string) int {
	return max(sort.Search(len(runs), func(i int) bool { return runs[i][:c.Key.size(runs[i])] > key })-1, 0)
}

// HasKey reports whether a datum has an element with this packed key.
func (c *Column) HasKey(d Datum, key string) bool {
	run := d.flat
	if len(d.runs) > 0 {
		run = d.runs[c.runFor(d.runs, key)]
	}
	_, size := c.seek(run, key)
	return size > 0
}

// split cuts packed elements into runs that have room to grow.
func (c *Column) split(text string) []string {
	runs := make([]string, 0, len(text)/(runSize/2)+1)
	for len(text) > runSize {
		at := 0
		for at < runSize/2 {
			_, whole := c.elementSize(text[at:])
			at += whole
		}
		runs, text = append(runs, text[:at]), text[at:]
	}
	if text != "" {
		runs = append(runs, text)
	}
	return runs
}

// toggle removes an element that is in the run, and adds or replaces one that is not.
func (c *Column) toggle(run, element string) (changed string, growth int) {
	at, size := c.seek(run, element[:c.Key.size(element)])
	switch {
	case size == 0:
		return run[:at] + element + run[at:], 1
	case run[at:at+size] == element:
		return run[:at] + run[at+size:], -1
	}
	return run[:at] + element + run[at+size:], 0
}

// ApplyDiff applies the value of an "_is_diff" record or of an update2 notification.
func (c *Column) ApplyDiff(d, diff Datum) Datum {
	if c.Max == 1 {
		return diff
	}
	d.runs = slices.Clone(d.runs)
	for element := range c.Elements(diff) {
		if len(d.flat) > runSize {
			d.flat, d.runs = "", c.split(strings.Clone(d.flat))
		}
		var growth int
		if len(d.runs) == 0 {
			d.flat, growth = c.toggle(d.flat, element)
			d.runs, d.n = nil, d.n+growth
			continue
		}
		i := c.runFor(d.runs, element[:c.Key.size(element)])
		if d.runs[i], growth = c.toggle(d.runs[i], element); d.runs[i] == "" || len(d.runs[i]) > runSize {
			d.runs = slices.Replace(d.runs, i, i+1, c.split(d.runs[i])...)
		}
		d.n += growth
	}
	return d
}

// Without returns the datum less the elements that drop picks.
func (c *Column) Without(d Datum, drop func(element string) bool) Datum {
	var dropped []byte
	n := 0
	for element := range c.Elements(d) {
		if drop(element) {
			dropped, n = append(dropped, element...), n+1
		}
	}
	switch n {
	case d.n:
		return Datum{}
	case 0:
		return d
	}
	return c.ApplyDiff(d, Datum{flat: codec.Frozen(dropped), n: n})
}

// CheckCount applies the column's min and max.
func (c *Column) CheckCount(n int) *Fault {
	if !c.Allows(n) {
		f := fault("count", "the value has %d item(s); allowed: %s", n, c.CountConstraint())
		f.Short = n < c.Min
		return f
	}
	return nil
}

// CheckAtoms applies enum, range and length to every key and value.
func (c *Column) CheckAtoms(d Datum) *Fault {
	for element := range c.Elements(d) {
		key, value := c.Split(element)
		f := c.Key.check(key)
		if f == nil && c.Value != nil {
			f = c.Value.check(value)
		}
		if f != nil {
			f.Short = f.Short && c.Type.Kind.IsScalar() // an item ends with its line
			return f
		}
	}
	return nil
}

// Decode unpacks a datum.
func (c *Column) Decode(d Datum) codec.Value {
	if c.Type.Kind.IsScalar() {
		if d.n == 0 {
			return codec.Value{}
		}
		return c.Key.unpack(d.Flat())
	}
	v := codec.Value{Kind: c.Type.Kind}
	if c.Value != nil {
		v.Items = make([]codec.Value, 0, 2*d.n)
	} else {
		v.Items = make([]codec.Value, 0, d.n)
	}
	for element := range c.Elements(d) {
		key, value := c.Split(element)
		if v.Items = append(v.Items, c.Key.unpack(key)); c.Value != nil {
			v.Items = append(v.Items, c.Value.unpack(value))
		}
	}
	return v
}

// Encode packs a value and applies enum, range and length, but not the count.
func (c *Column) Encode(v codec.Value) (Datum, *Fault) {
	items, atoms := v.Items, c.Atoms()
	if v.Kind != codec.Null && v.Kind.IsScalar() {
		items = []codec.Value{v}
	}
	if v.Kind != codec.Null && v.Kind != c.Type.Kind {
		return Datum{}, fault("type", "a %s does not fit the type %s", v.Kind, c.Type.Label)
	}
	var packed []byte
	for i, item := range items {
		a := atoms[i%len(atoms)]
		if item.Kind != a.Kind {
			return Datum{}, fault("type", "a %s does not fit the type %s", item.Kind, c.Type.Label)
		}
		if f := storable(item); f != nil {
			return Datum{}, f
		}
		packed = a.pack(packed, item)
	}
	d := Datum{flat: codec.Frozen(packed), n: len(items) / len(atoms)}
	elements := slices.Compact(slices.Sorted(c.Elements(d)))
	if f := c.repeatedKey(elements); f != nil {
		return Datum{}, f
	}
	d = Datum{flat: strings.Join(elements, ""), n: len(elements)}
	return d, cmp.Or(c.CheckAtoms(d), c.CheckPrinted(d))
}

func (c *Column) repeatedKey(sorted []string) *Fault {
	for i := 1; i < len(sorted); i++ {
		if key, _ := c.Split(sorted[i]); strings.HasPrefix(sorted[i-1], key) {
			return fault("duplicate", "%s is given twice", c.Key.show(key))
		}
	}
	return nil
}

// AppendJSON appends a datum in OVSDB's notation.
func (c *Column) AppendJSON(dst []byte, d Datum) []byte {
	if c.Value == nil && d.n == 1 {
		return c.Key.appendJSON(dst, d.Flat())
	}
	if c.Value == nil {
		dst = append(dst, `["set",[`...)
	} else {
		dst = append(dst, `["map",[`...)
	}
	for element := range c.Elements(d) {
		dst = comma(dst)
		if key, value := c.Split(element); c.Value == nil {
			dst = c.Key.appendJSON(dst, key)
		} else {
			dst = append(c.Key.appendJSON(append(dst, '['), key), ',')
			dst = append(c.Value.appendJSON(dst, value), ']')
		}
	}
	return append(dst, "]]"...)
}
