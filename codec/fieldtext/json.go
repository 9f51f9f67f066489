package fieldtext

import (
	"errors"
	"fmt"
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

// Layout is how JSON is spaced: Compact, or indented from the given depth.
type Layout int

// The layouts of a whole document.
const (
	Compact  Layout = -1
	Indented Layout = 0
)

func (l Layout) inner() Layout {
	if l == Compact {
		return l
	}
	return l + 1
}

func (l Layout) newline(dst []byte) []byte {
	if l == Compact {
		return dst
	}
	return append(append(dst, '\n'), strings.Repeat("  ", int(l))...)
}

// element starts an item or a member, with a comma unless it is the first.
func (l Layout) element(dst []byte) []byte {
	if last := dst[len(dst)-1]; last != '{' && last != '[' {
		dst = append(dst, ',')
	}
	return l.inner().newline(dst)
}

func (l Layout) member(dst []byte, name string) []byte {
	dst = append(jsonscan.AppendQuoted(l.element(dst), name), ':')
	if l != Compact {
		dst = append(dst, ' ')
	}
	return dst
}

func (l Layout) close(dst []byte, bracket byte) []byte {
	if last := dst[len(dst)-1]; last != '{' && last != '[' {
		dst = l.newline(dst)
	}
	return append(dst, bracket)
}

// Member is one field of a row.
type Member struct {
	Name  string
	Value codec.Value
	Type  *codec.Type
}

// AppendRow appends an object and a line end.
func (c Codec) AppendRow(dst []byte, members []Member, layout Layout) []byte {
	dst = append(dst, '{')
	for _, m := range members {
		dst = c.AppendJSON(layout.member(dst, m.Name), m.Value, m.Type, layout.inner())
	}
	return append(layout.close(dst, '}'), '\n')
}

// AppendJSON appends a value as plain JSON. What JSON has no type for becomes a string.
func (c Codec) AppendJSON(dst []byte, v codec.Value, t *codec.Type, layout Layout) []byte {
	switch v = c.inNameOrder(v, fitting(t, v)); {
	case v.Kind.IsSequence():
		dst = append(dst, '[')
		for _, item := range v.Items {
			dst = c.AppendJSON(layout.element(dst), item, fitting(t, v).Item, layout.inner())
		}
		return layout.close(dst, ']')
	case v.Kind.IsKeyed():
		t, dst = fitting(t, v), append(dst, '{')
		if v.Text != "" {
			dst = jsonscan.AppendQuoted(layout.member(dst, classKey), v.Text)
		}
		for key, item := range v.Pairs {
			dst = c.AppendJSON(layout.member(dst, c.Bare(key, t.Key)), item, t.Item, layout.inner())
		}
		return layout.close(dst, '}')
	case v.Kind == codec.Null || v.Kind == codec.Bool || v.Kind.IsNumber() && v.IsFinite():
		return appendScalar(dst, v)
	}
	return jsonscan.AppendQuoted(dst, c.Bare(v, t))
}

// Bare returns an item's text without any quoting.
func (c Codec) Bare(v codec.Value, t *codec.Type) string {
	if v.Kind == codec.String {
		return v.Text
	}
	if name, ok := c.nameOf(v, t); ok {
		return name
	}
	return c.Item(v, t)
}

// ParseRow reads a saved row file. The members' values are trees for FromJSON.
func ParseRow(text string) ([]Member, error) {
	text, err := codec.DecodeText(text)
	if err != nil {
		return nil, err
	}
	tree, err := jsonscan.Parse(text, jsonscan.Standard)
	if err != nil {
		return nil, err
	}
	if tree.Kind != codec.Map {
		return nil, errors.New("a row is one JSON object")
	}
	var members []Member
	seen := map[string]codec.Value{}
	for key, item := range tree.Pairs {
		if first, repeated := seen[key.Text]; !repeated {
			seen[key.Text] = item
			members = append(members, Member{Name: key.Text, Value: item})
		} else if !first.Equal(item) {
			return nil, fmt.Errorf("field %s is given twice, with different values", codec.Excerpt(key.Text))
		}
	}
	return members, nil
}

func treeText(tree codec.Value) string {
	return string(Codec{}.AppendJSON(nil, tree, codec.TypeOf(codec.Untyped), Compact))
}

// FromJSON gives a jsonscan tree a type, taking what is left open from old as Parse does.
func (c Codec) FromJSON(tree codec.Value, t *codec.Type, old codec.Value) (codec.Value, error) {
	if tree.Kind == codec.Null && t.Nullable {
		return tree, nil
	}
	if old.Kind != codec.Null && treeText(tree) == string(c.AppendJSON(nil, old, t, Compact)) {
		return old, nil
	}
	if t.Kind == codec.Untyped {
		return c.untypedFromJSON(tree, old)
	}
	switch {
	case tree.Kind == codec.Null && !t.Kind.IsScalar():
		return codec.Value{Kind: t.Kind}, nil
	case tree.Kind == codec.List && t.Kind.IsSequence():
		return c.sequenceFromJSON(tree, t, old)
	case tree.Kind == codec.Map && t.Kind.IsKeyed():
		return c.keyedFromJSON(tree, t, old)
	case tree.Kind == codec.String && t.Kind.IsScalar():
		return c.parseScalar(tree.Text, t)
	case tree.Kind == codec.Decimal && t.Kind.IsNumber():
		v, err := codec.ParseNumber(tree.Text, t.Kind)
		if err != nil {
			return v, fmt.Errorf("%s %w", codec.Excerpt(tree.Text), err)
		}
		return v, nil
	case tree.Kind == codec.Decimal && t.Kind.IsTime(), tree.Kind == codec.Bool && t.Kind == codec.Bool:
		return c.parseScalar(treeText(tree), t)
	}
	return codec.Value{}, fmt.Errorf("the JSON value %s does not fit the type %s", codec.Excerpt(treeText(tree)), t.Label)
}

func (c Codec) untypedFromJSON(tree, like codec.Value) (codec.Value, error) {
	switch tree.Kind {
	case codec.String:
		if link, ok := codec.ParseLink(tree.Text); ok {
			return link, nil
		}
	case codec.Decimal:
		number, ok := codec.InferNumber(tree.Text)
		if !ok {
			return number, fmt.Errorf("the number %s is out of range", codec.Excerpt(tree.Text))
		}
		return number, nil
	case codec.List:
		return c.sequenceFromJSON(tree, codec.TypeOf(codec.List), like)
	case codec.Map:
		_, hasClass := tree.Member(classKey)
		_, isAKey := like.Member(classKey) // of the map that this replaces
		if hasClass && !isAKey || like.Kind == codec.Document {
			return c.keyedFromJSON(tree, codec.TypeOf(codec.Document), like)
		}
		return c.keyedFromJSON(tree, codec.TypeOf(codec.Map), like)
	default:
	}
	return tree, nil
}

func (c Codec) sequenceFromJSON(tree codec.Value, t *codec.Type, old codec.Value) (codec.Value, error) {
	b := c.newBuilder(t, old)
	for i, item := range tree.Items {
		err := b.addItem(c.Item(item, t.Item), func(like codec.Value) (codec.Value, error) {
			return c.FromJSON(item, t.Item, like)
		})
		if err != nil {
			return codec.Value{}, fmt.Errorf("item %d: %w", i+1, err)
		}
	}
	return b.value, nil
}

func (c Codec) keyedFromJSON(tree codec.Value, t *codec.Type, old codec.Value) (codec.Value, error) {
	b := c.newBuilder(t, old)
	for name, item := range tree.Pairs {
		if t.Kind == codec.Document && name.Text == classKey {
			if item.Kind != codec.String && item.Kind != codec.Null {
				return codec.Value{}, errors.New(classKey + " is a class name or null")
			}
			b.value.Text = item.Text
			continue
		}
		key, err := c.parseScalar(name.Text, t.Key)
		if err == nil {
			err = b.addPair(key, func(t *codec.Type, old codec.Value) (codec.Value, error) {
				return c.FromJSON(item, t, old)
			})
		}
		if err != nil {
			return codec.Value{}, err
		}
	}
	return b.value, nil
}
