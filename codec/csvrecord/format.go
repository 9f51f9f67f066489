// Package csvrecord reads and writes OrientDB's CSV record serialization. A record is a
// codec.Document.
package csvrecord

import (
	"encoding/base64"
	"encoding/binary"
	"strconv"
	"strings"

	"rowfs/codec"
)

// suffixes mark the kinds of numbers. An integer has none.
var suffixes = [codec.Document + 1]byte{
	codec.Byte: 'b', codec.Short: 's', codec.Long: 'l', codec.Float: 'f', codec.Double: 'd', codec.Decimal: 'c',
	codec.Date: 'a', codec.DateTime: 't',
}

// A bag's first byte has these flags.
const (
	bagInline = 1 << iota
	bagHasUUID
)

var escaper = strings.NewReplacer(`"`, `\"`, `\`, `\\`)

// Append appends a record as OrientDB's serializer writes it.
func Append(dst []byte, record codec.Value) []byte {
	if record.Text != "" {
		dst = append(append(dst, record.Text...), '@')
	}
	return appendPairs(dst, record, func(dst []byte, name codec.Value) []byte { return append(dst, name.Text...) })
}

func appendPairs(dst []byte, v codec.Value, appendKey func([]byte, codec.Value) []byte) []byte {
	start := len(dst)
	for key, item := range v.Pairs {
		if len(dst) > start {
			dst = append(dst, ',')
		}
		if dst = append(appendKey(dst, key), ':'); item.Kind != codec.Null {
			dst = appendValue(dst, item)
		}
	}
	return dst
}

func appendValue(dst []byte, v codec.Value) []byte {
	switch v.Kind {
	case codec.Null:
		return append(dst, "null"...)
	case codec.Bool:
		return strconv.AppendBool(dst, v.Int != 0)
	case codec.String:
		return append(append(append(dst, '"'), escaper.Replace(v.Text)...), '"')
	case codec.Binary, codec.Custom:
		return append(base64.StdEncoding.AppendEncode(append(dst, '_'), []byte(v.Text)), '_')
	case codec.Link:
		return v.ID.Append(append(dst, '#'), codec.Link)
	case codec.Document:
		return append(Append(append(dst, '('), v), ')')
	case codec.Map, codec.LinkMap:
		return append(appendPairs(append(dst, '{'), v, appendValue), '}')
	case codec.LinkBag:
		return appendBag(dst, v)
	case codec.List, codec.LinkList, codec.Set, codec.LinkSet:
		return appendItems(dst, v)
	case codec.Decimal:
		v.Text = codec.PlainDecimal(v.Text)
	default:
	}
	if dst = codec.AppendJavaNumber(dst, v); v.Kind != codec.Int {
		dst = append(dst, suffixes[v.Kind])
	}
	return dst
}

func appendItems(dst []byte, v codec.Value) []byte {
	brackets := "[]"
	if v.Kind == codec.LinkSet || v.Kind == codec.Set && len(v.Items) > 0 { // OrientDB writes an empty set as a list
		brackets = "<>"
	}
	dst = append(dst, brackets[0])
	for i, item := range v.Items {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = appendValue(dst, item)
	}
	return append(dst, brackets[1])
}

func appendBag(dst []byte, v codec.Value) []byte {
	raw := binary.BigEndian.AppendUint32([]byte{bagInline}, uint32(len(v.Items)))
	for _, item := range v.Items {
		if item.Kind != codec.Link {
			item.ID = codec.RID(-1, -1)
		}
		raw = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16(raw, uint16(item.ID.Hi)), item.ID.Lo)
	}
	return append(base64.StdEncoding.AppendEncode(append(dst, '%'), raw), ';')
}
