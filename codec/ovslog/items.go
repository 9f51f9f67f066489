package ovslog

import (
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

// Parse reads one value in OVSDB's notation. It does not check the number of items.
func (c *Column) Parse(text string) (Datum, *Fault) {
	p := parser{Scanner: jsonscan.Scanner{Text: text, Dialect: jsonscan.OVS}}
	packed, n := p.datum(c)
	switch p.End(); {
	case p.fault != nil:
		return Datum{}, p.fault
	case p.Failed():
		return Datum{}, fault("type", "%s is not a %s", codec.Excerpt(text), c.Type.Label)
	}
	return Datum{flat: string(packed), n: n}, nil
}

// ParseItems reads what it can of a set or a map, and returns a fault for each item that it leaves out.
// It reports false for text that is no such thing.
func (c *Column) ParseItems(text string) (d Datum, faults []*Fault, ok bool) {
	p, tag := parser{Scanner: jsonscan.Scanner{Text: text}}, "set"
	if c.Value != nil {
		tag = "map"
	}
	if c.Max == 1 || !p.tagged(tag) {
		return d, nil, false
	}
	var elements []string
	for p.Open('['); p.More(']'); {
		if item, f := c.Parse(`["` + tag + `",[` + p.Skip() + `]]`); f != nil {
			faults = append(faults, f)
		} else {
			elements = append(elements, item.flat)
		}
	}
	slices.Sort(elements)
	elements = slices.CompactFunc(elements, func(later, earlier string) bool {
		f := c.repeatedKey([]string{earlier, later})
		if f != nil {
			faults = append(faults, f)
		}
		return f != nil
	})
	return Datum{flat: strings.Join(elements, ""), n: len(elements)}, faults, !p.Failed()
}

// Takes reports whether a value of another column is valid in this one.
func (c *Column) Takes(from *Column, d Datum) bool {
	converted, f := c.Parse(string(from.AppendJSON(nil, d)))
	return f == nil && c.Allows(converted.n)
}
