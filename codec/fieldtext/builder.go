package fieldtext

import (
	"fmt"

	"rowfs/codec"
)

// builder collects a collection's items, from lines or from JSON, by the same rules.
type builder struct {
	codec Codec
	typ   *codec.Type
	value codec.Value
	// old holds the replaced value's items by their text, or its values by their key's text. It
	// is filled only where the type alone does not say what an item is.
	old  map[string][]codec.Value
	like codec.Value // a nested item of the replaced value, as a pattern for new ones
	rest []codec.Value
	seen map[string]codec.Value
}

func (c Codec) newBuilder(t *codec.Type, old codec.Value) *builder {
	b := &builder{codec: c, typ: t, value: codec.Value{Kind: t.Kind}, seen: map[string]codec.Value{}}
	if !t.Item.Nullable {
		return b
	}
	b.old = map[string][]codec.Value{}
	if t.Kind.IsKeyed() && old.Kind.IsKeyed() {
		if t.Kind == codec.Document {
			b.value.Text = old.Text
		}
		for key, item := range old.Pairs {
			b.old[c.Item(key, t.Key)] = []codec.Value{item}
		}
	} else if t.Kind.IsSequence() && old.Kind.IsSequence() {
		b.rest = old.Items
		for _, item := range old.Items {
			text := c.Item(item, t.Item)
			b.old[text] = append(b.old[text], item)
		}
	}
	return b
}

// addItem reuses the old item that has this text, or else calls parse.
func (b *builder) addItem(text string, parse func(like codec.Value) (codec.Value, error)) (err error) {
	if len(b.rest) > 0 {
		if !b.rest[0].Kind.IsScalar() {
			b.like = b.rest[0]
		}
		b.rest = b.rest[1:]
	}
	var item codec.Value
	if same := b.old[text]; len(same) > 0 {
		item = same[0]
		if len(same) > 1 {
			b.old[text] = same[1:]
		}
	} else if item, err = parse(b.like); err != nil {
		return err
	}
	if b.typ.Kind == codec.Set || b.typ.Kind == codec.LinkSet {
		identity := Codec{}.Item(item, b.typ.Item)
		if _, repeated := b.seen[identity]; repeated {
			return nil
		}
		b.seen[identity] = item
	}
	b.value.Items = append(b.value.Items, item)
	return nil
}

func (b *builder) addPair(key codec.Value, parse func(t *codec.Type, old codec.Value) (codec.Value, error)) error {
	keyText := b.codec.Item(key, b.typ.Key)
	var old codec.Value
	if same := b.old[keyText]; same != nil {
		old = same[0]
	}
	t := b.typ.Item
	if b.typ.Kind == codec.Document || t.Kind == codec.Untyped && old.Kind == codec.Document {
		t = codec.TypeOf(old.Kind) // a document's fields keep their types, as a row's do
	}
	item, err := parse(t, old)
	if err != nil {
		return fmt.Errorf("key %s: %w", codec.Printable(keyText), err)
	}
	if first, repeated := b.seen[keyText]; repeated {
		if !first.Equal(item) {
			return fmt.Errorf("key %s is given twice, with different values", codec.Printable(keyText))
		}
		return nil
	}
	b.seen[keyText] = item
	b.value.Items = append(b.value.Items, key, item)
	return nil
}
