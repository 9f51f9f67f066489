package ovslog

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"rowfs/codec"
)

// OVS compares reals exactly, but prints them with 15 digits. This file finds values that it would take
// today, and could not read back from the file that its next compaction writes.

const smallestNormal = 0x1p-1022

// readableReal reports whether OVS's parser takes the number.
func readableReal(f float64) bool {
	return f == 0 || math.Abs(f) >= smallestNormal && !math.IsInf(f, 0)
}

func asPrinted(f float64) float64 {
	printed, _ := strconv.ParseFloat(strconv.FormatFloat(f, 'g', 15, 64), 64) // too large is infinite
	return printed
}

// storable refuses what OVS could not read, at once or after printing it.
func storable(v codec.Value) *Fault {
	if v.Kind == codec.String && strings.Contains(v.Text, "\x00") {
		return fault("encoding", "an OVSDB string cannot hold a NUL character")
	}
	if v.Kind == codec.Double && (!readableReal(v.Float()) || !readableReal(asPrinted(v.Float()))) {
		return fault("range", "OVS cannot read the real %g back from its own files", v.Float())
	}
	return nil
}

func (a *Atom) printed(packed string) string {
	if a == nil || a.Kind != codec.Double {
		return packed
	}
	rounded := asPrinted(a.unpack(packed).Float())
	return string(a.pack(nil, codec.Value{Kind: codec.Double, Int: int64(math.Float64bits(rounded))}))
}

// HasReals reports whether the column's keys or values are reals.
func (c *Column) HasReals() bool {
	return slices.ContainsFunc(c.Atoms(), func(a *Atom) bool { return a.Kind == codec.Double })
}

// Printed returns a datum as OVS reads it back. It may have a key twice.
func (c *Column) Printed(d Datum) Datum {
	if !c.HasReals() {
		return d
	}
	var flat strings.Builder
	for element := range c.Elements(d) {
		key, value := c.Split(element)
		flat.WriteString(c.Key.printed(key) + c.Value.printed(value))
	}
	return Datum{flat: flat.String(), n: d.n}
}

// CheckPrinted refuses keys that are the same when printed.
func (c *Column) CheckPrinted(d Datum) *Fault {
	if c.Key.Kind != codec.Double {
		return nil
	}
	previous := ""
	for element := range c.Elements(d) {
		key, _ := c.Split(element)
		if previous != "" && c.Key.printed(previous) == c.Key.printed(key) {
			return fault("duplicate", "%s and %s are the same at 15 digits, so OVS could not read the database after compacting it",
				c.Key.show(previous), c.Key.show(key))
		}
		previous = key
	}
	return nil
}
