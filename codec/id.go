package codec

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"strconv"
	"strings"
)

// ID identifies a row: the two halves of a UUID, or a record's cluster and position.
type ID struct{ Hi, Lo uint64 }

// RID returns the id of an OrientDB record.
func RID(cluster, position int64) ID { return ID{uint64(cluster), uint64(position)} }

// IDFromBytes reads a UUID's 16 bytes.
func IDFromBytes(b [16]byte) ID {
	return ID{binary.BigEndian.Uint64(b[:8]), binary.BigEndian.Uint64(b[8:])}
}

// Less orders UUIDs as their text, and records by cluster and then position.
func (id ID) Less(other ID) bool { return id.Hi < other.Hi || id.Hi == other.Hi && id.Lo < other.Lo }

// Compare is Less in the form that sorting wants.
func (id ID) Compare(other ID) int {
	if id.Hi != other.Hi {
		return cmp.Compare(id.Hi, other.Hi)
	}
	return cmp.Compare(id.Lo, other.Lo)
}

// AppendBytes appends a UUID's 16 bytes.
func (id ID) AppendBytes(dst []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, id.Hi), id.Lo)
}

// Append appends the id as a file name: a UUID, or for a Link "12:476".
func (id ID) Append(dst []byte, kind Kind) []byte {
	if kind == Link {
		dst = append(strconv.AppendInt(dst, int64(id.Hi), 10), ':')
		return strconv.AppendInt(dst, int64(id.Lo), 10)
	}
	var buf [16]byte
	raw := id.AppendBytes(buf[:0])
	for _, group := range [...][]byte{raw[:4], raw[4:6], raw[6:8], raw[8:10]} {
		dst = append(hex.AppendEncode(dst, group), '-')
	}
	return hex.AppendEncode(dst, raw[10:])
}

// Format is Append as a string.
func (id ID) Format(kind Kind) string {
	var buf [48]byte
	return string(id.Append(buf[:0], kind))
}

// ParseID reads a UUID in either case, or for a Link a RID with or without its "#".
func ParseID(text string, kind Kind) (ID, bool) {
	if kind != Link {
		return parseUUID(text)
	}
	cluster, position, _ := strings.Cut(strings.TrimPrefix(text, "#"), ":")
	c, clusterOK := parseCanonical(cluster)
	p, positionOK := parseCanonical(position)
	return RID(c, p), clusterOK && positionOK && c == int64(int16(c))
}

// ParseLink reads a RID that has its "#".
func ParseLink(text string) (Value, bool) {
	if !strings.HasPrefix(text, "#") {
		return Value{}, false
	}
	id, ok := ParseID(text, Link)
	return Value{Kind: Link, ID: id}, ok
}

// parseCanonical accepts only the spelling that printing gives back.
func parseCanonical(text string) (int64, bool) {
	digits := strings.TrimPrefix(text, "-")
	if digits == "" || digits[0] < '0' || digits[0] > '9' || digits[0] == '0' && text != "0" {
		return 0, false
	}
	n, err := strconv.ParseInt(text, 10, 64)
	return n, err == nil
}

var hexValues = func() (table [256]byte) {
	for i := range table {
		table[i] = 0xff
	}
	for i := range byte(16) {
		table["0123456789abcdef"[i]], table["0123456789ABCDEF"[i]] = i, i
	}
	return table
}()

// parseUUID is written out because a large log holds millions of UUIDs, and because OVS takes
// none of the other spellings that libraries accept.
func parseUUID(s string) (ID, bool) {
	if len(s) != 36 || s[8] != '-' || s[13] != '-' || s[18] != '-' || s[23] != '-' {
		return ID{}, false
	}
	var seen byte
	group := func(at int) uint64 {
		a, b, c, d := hexValues[s[at]], hexValues[s[at+1]], hexValues[s[at+2]], hexValues[s[at+3]]
		seen |= a | b | c | d
		return uint64(a)<<12 | uint64(b)<<8 | uint64(c)<<4 | uint64(d)
	}
	id := ID{
		group(0)<<48 | group(4)<<32 | group(9)<<16 | group(14),
		group(19)<<48 | group(24)<<32 | group(28)<<16 | group(32),
	}
	return id, seen < 16
}
