package export

import (
	"cmp"
	"encoding/base64"
	"slices"
	"strings"
	"time"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/codec/jsonscan"
)

// letters are those of @fieldTypes. BYTE and BINARY share one; the value tells them apart.
var letters = [codec.Document + 1]byte{
	codec.Byte: 'b', codec.Short: 's', codec.Long: 'l', codec.Float: 'f', codec.Double: 'd', codec.Decimal: 'c',
	codec.Binary: 'b', codec.Custom: 'u', codec.Date: 'a', codec.DateTime: 't',
	codec.Link: 'x', codec.Set: 'e', codec.LinkList: 'z', codec.LinkSet: 'n', codec.LinkBag: 'g', codec.LinkMap: 'm',
}

// Kind returns what a field's letter says, or Untyped.
func (m Member) Kind() codec.Kind {
	kind := codec.Kind(max(slices.Index(letters[:], m.Letter), 0))
	if kind == codec.Byte && m.Text[0] == '"' {
		return codec.Binary
	}
	return kind
}

// Decode returns a field of a document of the given class, which may be nil, and the type that
// new text for it is read as. A value that does not fit its type is returned as what it is.
func (s *Schema) Decode(class *Class, m Member) (codec.Value, *codec.Type) {
	p := class.Property(m.Name)
	if p != nil && p.Type.Kind != codec.Untyped {
		return s.decode(&jsonscan.Scanner{Text: m.Text, Dialect: jsonscan.Export}, p.Type, p.LinkedClass), p.Type
	}
	kind := m.Kind()
	v := refine(s.decode(&jsonscan.Scanner{Text: m.Text, Dialect: jsonscan.Export}, codec.TypeOf(kind), ""))
	if v.Kind != codec.Null {
		kind = v.Kind
	}
	return v, codec.TypeOf(kind)
}

// refine makes an undeclared collection that holds only links a link collection, as the importer
// does.
func refine(v codec.Value) codec.Value {
	first, step, refined := 0, 1, codec.LinkList
	switch v.Kind {
	case codec.List:
	case codec.Set:
		refined = codec.LinkSet
	case codec.Map:
		first, step, refined = 1, 2, codec.LinkMap
	default:
		return v
	}
	for i := first; i < len(v.Items); i += step {
		if v.Items[i].Kind != codec.Link {
			return v
		}
	}
	if len(v.Items) > 0 {
		v.Kind = refined
	}
	return v
}

// decode reads one value. linkedClass is the class of documents that do not name theirs.
func (s *Schema) decode(scanner *jsonscan.Scanner, t *codec.Type, linkedClass string) codec.Value {
	switch scanner.Peek() {
	case '[':
		if !t.Kind.IsSequence() {
			t = codec.TypeOf(codec.List)
		}
		items := make([]codec.Value, 0, 4) // on the stack, so that a short list is allocated once
		for scanner.Open('['); scanner.More(']'); {
			items = append(items, s.decode(scanner, t.Item, linkedClass))
		}
		return codec.Value{Kind: t.Kind, Items: append([]codec.Value(nil), items...)}
	case '{':
		return s.decodeObject(scanner.Skip(), t, linkedClass)
	}
	return s.decodeScalar(scanner.Tree(), t.Kind)
}

// classOf returns the class of an embedded document, or nil.
func (s *Schema) classOf(name, linkedClass string) *Class {
	return cmp.Or(s.Class(name), s.Class(linkedClass))
}

// asDocument reports whether a value that is to have the type t is a document, and not a map or a list.
func asDocument(text string, t *codec.Type) (Record, bool) {
	if text[0] != '{' {
		return Record{}, false
	}
	r := ParseRecord(text, nil)
	return r, r.Type == documentRecord || r.Type == "" && t.Kind == codec.Document
}

// decodeObject keeps every key of a map, though a document has some of the same names for itself.
func (s *Schema) decodeObject(text string, t *codec.Type, linkedClass string) codec.Value {
	if r, isDocument := asDocument(text, t); isDocument {
		v, class := codec.Value{Kind: codec.Document, Text: r.Class}, s.classOf(r.Class, linkedClass)
		for _, m := range r.Members {
			item, _ := s.Decode(class, m)
			v.Items = append(v.Items, codec.NewString(m.Name), item)
		}
		return v
	}
	if !t.Kind.IsKeyed() || t.Kind == codec.Document {
		t = codec.TypeOf(codec.Map)
	}
	v := codec.Value{Kind: t.Kind}
	for _, m := range uniqueMembers(text) {
		item := s.decode(&jsonscan.Scanner{Text: m.Text, Dialect: jsonscan.Export}, t.Item, linkedClass)
		v.Items = append(v.Items, codec.NewString(m.Name), item)
	}
	return v
}

func (s *Schema) decodeScalar(tree codec.Value, kind codec.Kind) codec.Value {
	text, quoted := tree.Text, tree.Kind == codec.String
	switch {
	case tree.Kind == codec.Null || tree.Kind == codec.Bool, quoted && kind == codec.String:
		return tree
	case kind.IsNumber():
		if quoted {
			text = strings.TrimRight(text, "df") // 1.7 writes "NaNd"
		}
		if v, err := codec.ParseNumber(text, kind); err == nil {
			return v
		}
	case kind.IsTime() && quoted:
		if millis, err := (fieldtext.Codec{Zone: s.Zone}).StoredTime(text); err == nil {
			return codec.Value{Kind: kind, Int: millis}
		}
	case kind.IsTime():
		if v, err := codec.ParseNumber(text, codec.Long); err == nil {
			return codec.Value{Kind: kind, Int: v.Int}
		}
	case quoted && (kind == codec.Binary || kind == codec.Custom):
		if raw, err := base64.StdEncoding.DecodeString(text); err == nil {
			return codec.Value{Kind: kind, Text: codec.Frozen(raw)}
		}
	}
	if link, ok := codec.ParseLink(tree.Text); ok {
		return link
	}
	if quoted {
		return tree
	}
	if number, ok := codec.InferNumber(text); ok {
		return number
	}
	return codec.NewString(tree.Text)
}

// Encode returns a value as a field. nullKind is the type to note for a null.
func (s *Schema) Encode(name string, v codec.Value, nullKind codec.Kind) Member {
	return Member{Name: name, Text: string(s.appendValue(nil, v)), Letter: s.letter(v, nullKind)}
}

func (s *Schema) letter(v codec.Value, nullKind codec.Kind) byte {
	kind := refine(v).Kind
	if kind == codec.Null {
		kind = nullKind
	}
	if s.Exporter < linkLettersSince && kind == codec.LinkSet {
		return letters[codec.Set]
	} else if s.Exporter < linkLettersSince && kind != codec.LinkBag && (kind == codec.Link || kind.HoldsLinks()) {
		return 0
	}
	return letters[kind]
}

func (s *Schema) appendValue(dst []byte, v codec.Value) []byte {
	switch {
	case v.Kind == codec.Document:
		r := Record{Class: v.Text}
		for name, item := range v.Pairs {
			r.Set(s.Encode(name.Text, item, codec.Null))
		}
		return r.Append(dst, s.Exporter)
	case !v.Kind.IsScalar():
		brackets := "[]"
		if v.Kind.IsKeyed() {
			brackets = "{}"
		}
		dst = append(dst, brackets[0])
		for i, item := range v.Items {
			if v.Kind.IsKeyed() && i%2 == 1 {
				dst = append(dst, ':')
			} else if i > 0 {
				dst = append(dst, ',')
			}
			dst = s.appendValue(dst, item)
		}
		return append(dst, brackets[1])
	case v.Kind == codec.Date && s.spellsOut(v):
		return jsonscan.AppendASCII(dst, time.UnixMilli(v.Int).UTC().Format(time.DateOnly))
	case v.Kind.IsNumber() || v.Kind.IsTime():
		return codec.AppendJavaNumber(dst, v)
	case v.Kind == codec.Null || v.Kind == codec.Bool:
		return append(dst, fieldtext.Codec{}.Item(v, codec.TypeOf(v.Kind))...)
	}
	return jsonscan.AppendASCII(dst, fieldtext.Codec{}.Bare(v, codec.TypeOf(v.Kind)))
}

// spellsOut reports whether a date is written as text, which the importer reads in its database's zone.
func (s *Schema) spellsOut(date codec.Value) bool {
	day := time.UnixMilli(date.Int).UTC()
	isPlainDay := day.Equal(day.Truncate(24*time.Hour)) && day.Year() >= 1 && day.Year() <= 9999
	return isPlainDay && s.ZoneIsUnknown != nil && s.ZoneIsUnknown()
}
