package jsonscan

import (
	"maps"
	"slices"

	"rowfs/codec"
)

// SameContent compares trees as JSON tools do, to which the order of keys, a repeated key and the
// spelling of a number mean nothing.
func SameContent(a, b codec.Value) bool {
	switch {
	case a.Kind != b.Kind:
		return false
	case a.Kind == codec.Decimal:
		return a.Text == b.Text || codec.IsJSONNumber(a.Text) && codec.IsJSONNumber(b.Text) && codec.ReducedDecimal(a.Text) == codec.ReducedDecimal(b.Text)
	case a.Kind == codec.List:
		return slices.EqualFunc(a.Items, b.Items, SameContent)
	case a.Kind == codec.Map:
		return maps.EqualFunc(byKey(a), byKey(b), SameContent)
	}
	return a.Equal(b)
}

func byKey(object codec.Value) map[string]codec.Value {
	members := map[string]codec.Value{}
	for key, member := range object.Pairs {
		members[key.Text] = member
	}
	return members
}

// SameText is SameContent for two texts. One that does not parse equals only itself.
func SameText(a, b string, dialect Dialect) bool {
	if a == b {
		return true
	}
	x, errX := Parse(a, dialect)
	y, errY := Parse(b, dialect)
	return errX == nil && errY == nil && SameContent(x, y)
}
