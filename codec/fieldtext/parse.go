package fieldtext

import (
	"errors"
	"fmt"
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

// Parse reads a field's text. Whatever the text leaves open, such as the width of a number in an
// untyped list, is taken from old, the value being replaced; so unchanged text gives old back.
func (c Codec) Parse(text string, t *codec.Type, old codec.Value) (codec.Value, error) {
	if text == c.Format(old, t) {
		return old, nil
	}
	if t.Kind == codec.Binary || t.Kind == codec.Custom {
		if text == "" {
			return codec.Value{}, nil
		}
		return codec.Value{Kind: t.Kind, Text: text}, nil
	}
	decoded, err := codec.DecodeText(text)
	if err != nil {
		return codec.Value{}, err
	}
	if strings.Count(decoded, "\x00")*3 > len(decoded) && len(decoded) > 3 {
		return codec.Value{}, errors.New("the text looks like UTF-16 without a byte-order mark; save it as UTF-8")
	}
	switch {
	case t.Kind == codec.String || t.Kind == codec.Untyped:
		if strings.HasPrefix(old.Text, codec.BOM) && strings.HasPrefix(text, codec.BOM) {
			decoded = text
		}
		return parseWhole(decoded, t, old), nil
	case t.Kind.IsScalar():
		return c.parseSingle(decoded, t)
	}
	return c.parseLines(decoded, t, old)
}

// parseWhole reads a field in which every byte counts.
func parseWhole(text string, t *codec.Type, old codec.Value) codec.Value {
	if text == "" && t.Nullable {
		return codec.Value{}
	}
	if old.Kind != codec.String || !strings.Contains(old.Text, "\r") {
		text = strings.ReplaceAll(text, "\r\n", "\n")
	}
	text = strings.TrimSuffix(text, "\n")
	if t.Kind == codec.Untyped {
		// A new field is never a decimal by accident: it takes a string to keep such digits.
		if v := infer(text); v.Kind != codec.Decimal {
			return v
		}
	}
	return codec.NewString(text)
}

// lines iterates over the lines that are not blank, trimmed, with their numbers.
func lines(text string) func(yield func(int, string) bool) {
	return func(yield func(int, string) bool) {
		number := 0
		// A lone CR is a line end too: inside an item it would have been quoted.
		for line := range strings.Lines(strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n")) {
			number++
			if line = strings.TrimSpace(line); line != "" && !yield(number, line) {
				return
			}
		}
	}
}

// ErrBlank is returned for text without a value where the type needs one.
var ErrBlank = errors.New("a value is required")

func (c Codec) parseSingle(text string, t *codec.Type) (v codec.Value, err error) {
	seen := false
	for number, line := range lines(text) {
		if seen {
			return v, fmt.Errorf("line %d: the field holds one value, and %s is a second", number, codec.Excerpt(line))
		}
		seen = true
		if v, err = c.parseItem(line, t, codec.Value{}); err != nil {
			return v, err
		}
	}
	if !seen && !t.Nullable {
		return v, ErrBlank
	}
	return v, nil
}

func (c Codec) parseLines(text string, t *codec.Type, old codec.Value) (codec.Value, error) {
	if t.Kind == codec.Document && strings.TrimSpace(text) == "" {
		return codec.Value{}, nil
	}
	b := c.newBuilder(t, old)
	for number, line := range lines(text) {
		var err error
		if t.Kind.IsKeyed() {
			err = c.parsePair(line, b)
		} else {
			err = b.addItem(line, func(like codec.Value) (codec.Value, error) { return c.parseItem(line, t.Item, like) })
		}
		if err != nil {
			return codec.Value{}, fmt.Errorf("line %d: %w", number, err)
		}
	}
	return b.value, nil
}

func (c Codec) parsePair(line string, b *builder) error {
	keyLen := strings.IndexByte(line, '=')
	if line[0] == '"' {
		s := jsonscan.Scanner{Text: line}
		s.Skip()
		if keyLen = -1; s.Peek() == '=' {
			keyLen = s.Pos
		}
	}
	if keyLen <= 0 {
		return fmt.Errorf("%s is not key=value", codec.Excerpt(line))
	}
	keyText, itemText := strings.TrimSpace(line[:keyLen]), strings.TrimSpace(line[keyLen+1:])
	if keyText == classKey && b.value.Kind == codec.Document {
		class, err := c.parseItem(itemText, b.typ.Key, codec.Value{})
		b.value.Text = class.Text
		return err
	}
	key, err := c.parseItem(keyText, b.typ.Key, codec.Value{})
	if err != nil {
		return err
	}
	return b.addPair(key, func(t *codec.Type, old codec.Value) (codec.Value, error) {
		if old.Kind != codec.Null && itemText == c.Item(old, b.typ.Item) {
			return old, nil
		}
		return c.parseItem(itemText, t, old)
	})
}

// parseItem reads one trimmed item. like is a value that a nested one should resemble.
func (c Codec) parseItem(text string, t *codec.Type, like codec.Value) (codec.Value, error) {
	untyped := t.Kind == codec.Untyped
	switch {
	case text == "null" && t.Nullable:
		return codec.Value{}, nil
	case strings.HasPrefix(text, `"`), !t.Kind.IsScalar(), untyped && strings.IndexAny(text, "[{") == 0:
		tree, err := jsonscan.Parse(text, jsonscan.Standard)
		if syntax, ok := errors.AsType[*codec.SyntaxError](err); ok {
			return tree, fmt.Errorf("%s starts like JSON but is not: %s", codec.Excerpt(text), syntax.Reason)
		}
		if untyped && tree.Kind == codec.String {
			return tree, nil
		}
		return c.FromJSON(tree, t, like)
	case untyped:
		return infer(text), nil
	}
	return c.parseScalar(text, t)
}

// ParseItem is the inverse of Item.
func (c Codec) ParseItem(text string, t *codec.Type) (codec.Value, error) {
	return c.parseItem(strings.TrimSpace(text), t, codec.Value{})
}
