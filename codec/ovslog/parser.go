package ovslog

import (
	"math"
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

// parser reads values straight into their packed form.
type parser struct {
	jsonscan.Scanner
	fault    *Fault
	oversize bool // see Txn

	// Scratch space, reused from value to value.
	packed, sorted, cells []byte
	elements              []string
}

// reject stops at something that is JSON but breaks the schema.
func (p *parser) reject(f *Fault) {
	if !p.Failed() {
		p.fault = f
		p.Fail(f.Error())
	}
}

// tagged consumes `["tag",` if that is next.
func (p *parser) tagged(tag string) bool {
	if p.Peek() != '[' {
		return false
	}
	if rest := p.Text[p.Pos+1:]; len(rest) > len(tag)+2 && rest[0] == '"' && rest[len(tag)+1] == '"' && rest[1:len(tag)+1] == tag {
		p.Pos += len(tag) + 3
	} else {
		start := p.Pos
		if p.Pos++; p.Peek() != '"' || p.String() != tag {
			p.Pos = start
			return false
		}
	}
	p.Expect(',')
	return true
}

// atom packs one atom. Most of a database takes the short way.
func (p *parser) atom(a *Atom) {
	start := p.Pos
	if packed, ok := p.plainAtom(a); ok {
		p.packed = packed
		return
	}
	p.Pos = start
	p.checkedAtom(a)
}

// plainAtom appends ASCII text or a short number to the packed atoms, if that is next and breaks no rule.
func (p *parser) plainAtom(a *Atom) (packed []byte, ok bool) {
	switch {
	case a.Kind == codec.String && a.MinInt == 0 && a.MaxInt == math.MaxInt64:
		packed, ok = p.AppendASCIIString(p.packed)
		packed = append(packed, 0)
	case a.Kind == codec.Long:
		n, isNumber := p.ShortInteger()
		packed, ok = packLong(p.packed, n), isNumber && n >= a.MinInt && n <= a.MaxInt
	}
	return packed, ok && (a.Enum == nil || a.isInEnum(codec.Frozen(packed[len(p.packed):])))
}

func (p *parser) checkedAtom(a *Atom) {
	first := p.Peek()
	start, at := p.Pos, len(p.packed)
	v, ok := codec.Value{Kind: a.Kind}, false
	switch a.Kind {
	case codec.String:
		if ok = first == '"'; ok {
			v.Text = p.String()
		}
	case codec.UUID:
		if p.tagged("uuid") {
			v.ID, ok = codec.ParseID(p.String(), codec.UUID)
			p.Expect(']')
		}
	case codec.Bool:
		if ok = first == 't' || first == 'f'; ok {
			v = codec.NewBool(p.Word() == "true")
		}
	default:
		if first == '-' || first >= '0' && first <= '9' {
			var err error
			v, err = codec.ParseNumber(p.Word(), a.Kind)
			ok = err == nil && (a.Kind != codec.Double || readableReal(v.Float()))
		}
	}
	if !ok {
		found := jsonscan.Scanner{Text: p.Text, Pos: start}
		p.reject(fault("type", "expected %s, found %s", a.typeName(), codec.Excerpt(found.Skip())))
		return
	}
	p.packed = a.pack(p.packed, v)
	if f := a.check(codec.Frozen(p.packed[at:])); f != nil {
		p.reject(f)
	}
}

// datum returns a value's packed elements, valid until the next call, and their number.
func (p *parser) datum(c *Column) (packed []byte, n int) {
	p.packed = p.packed[:0]
	order := keyOrder{ascending: true}
	switch {
	case c.Value != nil:
		if !p.tagged("map") {
			p.reject(fault("type", `expected ["map", pairs]`))
		}
		for p.Open('['); p.More(']'); n++ {
			p.Expect('[')
			p.key(&c.Key, &order)
			p.Expect(',')
			p.atom(c.Value)
			p.Expect(']')
		}
	case p.tagged("set"):
		for p.Open('['); p.More(']'); n++ {
			p.key(&c.Key, &order)
		}
	default:
		p.atom(&c.Key)
		return p.packed, 1
	}
	if p.Expect(']'); order.ascending || p.Failed() {
		return p.packed, n
	}
	return p.sort(c), n
}

// keyOrder follows a value's keys. OVS writes them in order, and then they need no sorting.
type keyOrder struct {
	last      []byte
	ascending bool
}

func (p *parser) key(a *Atom, order *keyOrder) {
	at := len(p.packed)
	p.atom(a)
	order.ascending = order.ascending && string(order.last) < string(p.packed[at:])
	order.last = p.packed[at:]
}

func (p *parser) sort(c *Column) []byte {
	p.elements = slices.AppendSeq(p.elements[:0], c.Elements(Datum{flat: codec.Frozen(p.packed)}))
	result := p.packed
	if !slices.IsSorted(p.elements) {
		slices.Sort(p.elements)
		p.sorted = p.sorted[:0]
		for _, element := range p.elements {
			p.sorted = append(p.sorted, element...)
		}
		result = p.sorted
	}
	if f := c.repeatedKey(p.elements); f != nil {
		p.reject(f)
	}
	return result
}

// row reads an object of columns. Counts are left to whoever applies it, since a diff may
// exceed them.
func (p *parser) row(t *Table) Cells {
	p.cells = p.cells[:0]
	var seen uint64 // a hint: columns share its bits
	for p.Open('{'); p.More('}'); {
		name := p.Key()
		c := t.Column(name)
		if c == nil {
			if name != "_uuid" && name != "_version" {
				p.reject(&Fault{Column: strings.Clone(name), Rule: "unknown column", Detail: "the schema has no such column"})
			}
			p.Skip()
			continue
		}
		packed, n := p.datum(c)
		if p.Failed() {
			if p.fault == nil {
				p.fault = fault("type", "the value is not a %s", c.Type.Label)
			}
			p.fault.Column = c.Name
			break
		}
		p.oversize = p.oversize || n > c.Max
		if bit := uint64(1) << (c.Position % 64); seen&bit == 0 {
			seen |= bit
		} else {
			p.dropCell(c)
		}
		p.cells = appendCell(p.cells, c.Position, 0, n, codec.Frozen(packed))
	}
	return Cells(p.cells)
}

// dropCell makes the last of two members with one name win.
func (p *parser) dropCell(c *Column) {
	earlier := Cells(p.cells)
	p.cells = p.cells[:0]
	for cell := range earlier.All {
		if cell.Column != c.Position {
			p.cells = AppendCell(p.cells, cell)
		}
	}
}
