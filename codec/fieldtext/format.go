// Package fieldtext is the text that users see and save: a field as lines, a row as JSON.
package fieldtext

import (
	"cmp"
	"encoding/base64"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

// classKey carries an embedded document's class among its fields.
const classKey = "@class"

// Codec converts between values and text. The zero Codec knows rows by id only.
type Codec struct {
	// Name, if set, gives the name to print for a reference.
	Name func(t *codec.Type, id codec.ID) (string, bool)
	// Resolve, if set, finds the row that a name in a reference stands for.
	Resolve func(t *codec.Type, name string) (codec.ID, bool)
	// Ambiguity, if set, says which rows share a name that Resolve does not find; "" if there are not several.
	Ambiguity func(t *codec.Type, name string) string
	// Zone, if set, is where times are printed, and read unless they have an offset. Otherwise it is UTC.
	Zone *time.Location
}

// Append appends a field's text.
func (c Codec) Append(dst []byte, v codec.Value, t *codec.Type) []byte {
	t = fitting(t, v)
	switch v = c.inNameOrder(v, t); {
	case v.Kind == codec.Null:
	case v.Kind == codec.Binary || v.Kind == codec.Custom:
		dst = append(dst, v.Text...)
	case v.Kind == codec.String:
		dst = append(append(dst, v.Text...), '\n')
	case v.Kind.IsScalar():
		dst = append(c.appendItem(dst, v, t, false), '\n')
	case v.Kind.IsSequence():
		for _, item := range v.Items {
			dst = append(c.appendItem(dst, item, t.Item, false), '\n')
		}
	default:
		if v.Text != "" {
			dst = append(appendString(append(dst, classKey+"="...), v.Text, t.Key, false), '\n')
		}
		for key, item := range v.Pairs {
			dst = append(c.appendItem(dst, key, t.Key, true), '=')
			dst = append(c.appendItem(dst, item, t.Item, false), '\n')
		}
	}
	return dst
}

// Format is Append as a string.
func (c Codec) Format(v codec.Value, t *codec.Type) string { return codec.Frozen(c.Append(nil, v, t)) }

// Item returns the text of one item, key or scalar as it stands in a line.
func (c Codec) Item(v codec.Value, t *codec.Type) string {
	return codec.Frozen(c.appendItem(nil, v, t, false))
}

// inNameOrder sorts what is sorted by UUID by name instead, so that two hosts print it alike.
func (c Codec) inNameOrder(v codec.Value, t *codec.Type) codec.Value {
	if c.Name == nil || len(v.Items) < 2 || v.Items[0].Kind != codec.UUID {
		return v
	}
	type named struct {
		name    string
		element []codec.Value
	}
	elements := make([]named, 0, v.Len())
	for element := range slices.Chunk(v.Items, len(v.Items)/v.Len()) {
		elements = append(elements, named{c.Bare(element[0], cmp.Or(t.Key, t.Item)), element})
	}
	slices.SortFunc(elements, func(a, b named) int { return strings.Compare(a.name, b.name) })
	v.Items = make([]codec.Value, 0, len(v.Items))
	for _, e := range elements {
		v.Items = append(v.Items, e.element...)
	}
	return v
}

// fitting returns t, unless a file holds something else than its schema declares.
func fitting(t *codec.Type, v codec.Value) *codec.Type {
	if t.Kind != v.Kind {
		return codec.TypeOf(v.Kind)
	}
	return t
}

func (c Codec) appendItem(dst []byte, v codec.Value, t *codec.Type, isKey bool) []byte {
	if name, ok := c.nameOf(v, t); ok {
		return appendString(dst, name, t, isKey)
	}
	switch {
	case v.Kind == codec.String:
		return appendString(dst, v.Text, t, isKey)
	case v.Kind.IsTime() && c.Zone != nil:
		return appendTimeIn(dst, v.Int, c.Zone)
	case v.Kind.IsScalar():
		return appendScalar(dst, v)
	}
	return c.AppendJSON(dst, v, t, Compact)
}

// nameOf names only references that the type announces: elsewhere a name would read back as a
// string.
func (c Codec) nameOf(v codec.Value, t *codec.Type) (string, bool) {
	if c.Name == nil || !v.Kind.IsRef() || t.Kind != v.Kind {
		return "", false
	}
	return c.Name(t, v.ID)
}

func appendString(dst []byte, text string, t *codec.Type, isKey bool) []byte {
	if needsQuotes(text, t) || isKey && (strings.Contains(text, "=") || text == classKey) {
		return jsonscan.AppendQuoted(dst, text)
	}
	return append(dst, text...)
}

func needsQuotes(text string, t *codec.Type) bool {
	if text == "" || text[0] == '"' || len(strings.TrimSpace(text)) != len(text) {
		return true
	}
	for i := range len(text) {
		if c := text[i]; c-' ' > '~'-' ' { // outside printable ASCII: look closer
			if strings.ContainsAny(text, "\n\r\x00") || strings.HasPrefix(text, codec.BOM) || !utf8.ValidString(text) {
				return true
			}
			break
		}
	}
	if t.Kind == codec.Untyped && (text[0] == '[' || text[0] == '{' || infer(text).Kind != codec.String) {
		return true
	}
	return t.Nullable && text == "null"
}

// appendScalar appends any scalar but a string.
func appendScalar(dst []byte, v codec.Value) []byte {
	switch v.Kind {
	case codec.Null:
		return append(dst, "null"...)
	case codec.Bool:
		return strconv.AppendBool(dst, v.Int != 0)
	case codec.UUID:
		return v.ID.Append(dst, codec.UUID)
	case codec.Link:
		return v.ID.Append(append(dst, '#'), codec.Link)
	case codec.Binary, codec.Custom:
		return base64.StdEncoding.AppendEncode(dst, []byte(v.Text))
	case codec.Date, codec.DateTime:
		return AppendTime(dst, v.Int)
	default:
		return codec.AppendNumber(dst, v)
	}
}

// AppendTime appends RFC 3339 in UTC, or plain milliseconds for a year that it cannot spell.
func AppendTime(dst []byte, millis int64) []byte { return appendTimeIn(dst, millis, time.UTC) }

func appendTimeIn(dst []byte, millis int64, zone *time.Location) []byte {
	t := time.UnixMilli(millis).In(zone)
	if _, offset := t.Zone(); offset%60 != 0 {
		t = t.UTC() // RFC 3339 has no seconds in an offset, which local mean times had
	}
	switch {
	case t.Year() < 0 || t.Year() > 9999:
		return strconv.AppendInt(dst, millis, 10)
	case millis%1000 == 0:
		return t.AppendFormat(dst, time.RFC3339)
	}
	return t.AppendFormat(dst, "2006-01-02T15:04:05.000Z07:00")
}
