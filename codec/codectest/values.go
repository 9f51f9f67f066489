// Package codectest makes up values for the round-trip tests of the codecs.
package codectest

import (
	"math"

	"pgregory.net/rapid"

	"rowfs/codec"
)

// Text draws strings, many of which look like something else.
func Text(t *rapid.T) string {
	tricky := rapid.SampledFrom([]string{"", " ", "\n", "\r\n", `"`, `\`, "=", "a=b", "null", "TRUE", "5", "1.5", "[1]", "{", "é", "😀", codec.BOM, ",", ")"})
	return rapid.OneOf(tricky, rapid.String()).Draw(t, "text") + rapid.OneOf(tricky, rapid.Just("")).Draw(t, "end")
}

// Scalars are the kinds that an export's field can have besides collections.
var Scalars = []codec.Kind{
	codec.Bool, codec.Byte, codec.Short, codec.Int, codec.Long, codec.Float, codec.Double, codec.Decimal,
	codec.String, codec.Binary, codec.Date, codec.DateTime, codec.Link,
}

// collections are the other kinds.
var collections = []codec.Kind{codec.List, codec.Set, codec.LinkList, codec.LinkSet, codec.LinkBag, codec.Map, codec.LinkMap, codec.Document}

// plain are the kinds that need no letter, which an item of a list or map cannot have.
var plain = []codec.Kind{codec.Null, codec.Bool, codec.Int, codec.Double, codec.String}

// Value draws a value of a kind. Collections are not empty, and nest up to depth.
func Value(t *rapid.T, kind codec.Kind, depth int) codec.Value {
	v := codec.Value{Kind: kind}
	switch kind {
	case codec.Null:
	case codec.Bool:
		v.Int = rapid.Int64Range(0, 1).Draw(t, "boolean")
	case codec.Byte, codec.Short, codec.Int, codec.Long, codec.Date, codec.DateTime:
		v.Int = rapid.Int64().Draw(t, "integer") >> map[codec.Kind]int{codec.Byte: 56, codec.Short: 48, codec.Int: 32}[kind]
	case codec.Float:
		v = codec.NewFloat(kind, float64(rapid.Float32Range(-math.MaxFloat32, math.MaxFloat32).Draw(t, "float")))
	case codec.Double:
		v = codec.NewFloat(kind, rapid.Float64Range(-math.MaxFloat64, math.MaxFloat64).Draw(t, "double"))
	case codec.Decimal:
		v.Text = rapid.StringMatching(`-?[1-9]\d{0,30}(\.\d{1,9})?`).Draw(t, "decimal")
	case codec.String:
		v.Text = Text(t)
	case codec.Binary, codec.Custom:
		v.Text = string(rapid.SliceOfN(rapid.Byte(), 1, 20).Draw(t, "bytes"))
	case codec.UUID:
		v.ID = codec.ID{Hi: rapid.Uint64().Draw(t, "high"), Lo: rapid.Uint64().Draw(t, "low")}
	case codec.Link:
		v.ID = codec.RID(rapid.Int64Range(0, 32767).Draw(t, "cluster"), rapid.Int64Min(0).Draw(t, "position"))
	default:
		return collection(t, kind, depth)
	}
	return v
}

func collection(t *rapid.T, kind codec.Kind, depth int) codec.Value {
	v, kinds := codec.Value{Kind: kind}, plain
	switch {
	case kind.HoldsLinks():
		kinds = []codec.Kind{codec.Link}
	case kind == codec.Document:
		v.Text, kinds = "Class", Scalars
	}
	if depth > 0 && !kind.HoldsLinks() {
		kinds = append([]codec.Kind{codec.List, codec.Map, codec.Document}, kinds...)
	}
	count := rapid.IntRange(1, 4).Draw(t, "count")
	if kind == codec.Set || kind == codec.LinkSet {
		count = 1 // so that no item is repeated
	}
	for i := range count {
		if key := string(rune('a' + i)); kind == codec.Document {
			v.Items = append(v.Items, codec.NewString(key))
		} else if kind.IsKeyed() {
			v.Items = append(v.Items, codec.NewString(Text(t)+key))
		}
		v.Items = append(v.Items, Value(t, rapid.SampledFrom(kinds).Draw(t, "kind"), depth-1))
	}
	return v
}

// Field draws a value of any kind that an export has.
func Field(t *rapid.T) codec.Value {
	return Value(t, rapid.SampledFrom(append(Scalars, collections...)).Draw(t, "kind"), 2)
}
