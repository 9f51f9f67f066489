// Package salvage gets what it can out of damaged OVSDB logs, and names all that it leaves behind.
package salvage

import (
	"iter"
	"strings"

	"rowfs/codec"
)

// Mention is a place where a record names a row. It is found without parsing, so also in broken text.
type Mention struct {
	ID codec.ID
	// Start is where the quoted id starts, and Value where what follows its colon does.
	Start, Value int
	Deleted      bool
}

// Mentions yields each "UUID":{ and "UUID":null. Inside a string the quotes would be escaped.
func Mentions(text string) iter.Seq[Mention] {
	const idSize = 36
	return func(yield func(Mention) bool) {
		for at := 0; ; {
			colon := strings.IndexByte(text[at:], ':')
			if colon < 0 {
				return
			}
			at += colon + 1
			end := len(strings.TrimRight(text[:at-1], space)) - 1
			if end <= idSize || text[end] != '"' || text[end-idSize-1] != '"' {
				continue
			}
			id, isID := codec.ParseID(text[end-idSize:end], codec.UUID)
			value := strings.TrimLeft(text[at:], space)
			m := Mention{id, end - idSize - 1, len(text) - len(value), strings.HasPrefix(value, "null")}
			if isID && (m.Deleted || strings.HasPrefix(value, "{")) && !yield(m) {
				return
			}
		}
	}
}

const space = " \t\r\n"
