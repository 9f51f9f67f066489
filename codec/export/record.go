package export

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

// The values of @type.
const (
	documentRecord = "d"
	BlobRecord     = "b"
)

// BlobField is a blob's one field.
const BlobField = "value"

// Record is a record or an embedded document, with its fields still as text. Those that nobody
// changes are written back as they were.
type Record struct {
	Type    string
	RID     string
	Version int64
	Class   string
	Members []Member
}

const lettersKey = "@fieldTypes"

// Member is one field of a Record.
type Member struct {
	Name   string
	Text   string
	Letter byte // 0 for none
}

// IsReserved reports whether a name is one of those that a record keeps for itself.
func IsReserved(name string) bool {
	return slices.Contains([]string{"@type", "@rid", "@version", "@class", "@fieldTypes"}, name)
}

// ParseRecord splits a record that is known to be well-formed, appending its fields to members.
func ParseRecord(text string, members []Member) Record {
	r := Record{Members: members}
	var earlierLetters, letters string
	s := jsonscan.Scanner{Text: text, Dialect: jsonscan.Export}
	for s.Open('{'); s.More('}'); {
		name := s.Key()
		if name == "" || name[0] != '@' || !IsReserved(name) {
			r.Members = append(r.Members, Member{Name: name, Text: s.Skip()})
			continue
		}
		switch value := s.Tree().Text; name {
		case "@type":
			r.Type = value
		case "@rid":
			r.RID = value
		case "@version":
			r.Version, _ = strconv.ParseInt(value, 10, 64)
		case "@class":
			r.Class = value
		default:
			earlierLetters, letters = letters, value
		}
	}
	r.dropRepeats()
	if earlierLetters != letters { // the importer heeds both copies
		r.takeLetters(earlierLetters)
	}
	r.takeLetters(letters)
	return r
}

func (r *Record) takeLetters(list string) {
	for pair := range strings.SplitSeq(list, ",") {
		if n := len(pair) - 2; n >= 0 && pair[n] == '=' {
			if m := r.Member(pair[:n]); m != nil {
				m.Letter = pair[n+1]
			}
		}
	}
}

// letterList returns the value of @fieldTypes.
func (r *Record) letterList() string {
	var letters []string
	for _, m := range r.Members {
		if m.Letter != 0 {
			letters = append(letters, m.Name+"="+string(m.Letter))
		}
	}
	return strings.Join(letters, ",")
}

// StringField returns a well-formed record's field if that is a JSON string.
func StringField(text, name string) (string, bool) {
	s := jsonscan.Scanner{Text: text, Dialect: jsonscan.Export}
	for s.Open('{'); s.More('}'); s.Skip() {
		if s.Key() == name && s.Peek() == '"' {
			return s.String(), true
		}
	}
	return "", false
}

// dropRepeats makes the last of two members with one name win.
func (r *Record) dropRepeats() {
	const searchable = 32
	all := r.Members
	if r.Members = all[:0]; len(all) <= searchable {
		for _, m := range all {
			r.Set(m)
		}
		return
	}
	places := make(map[string]int, len(all))
	for _, m := range all {
		if i, repeated := places[m.Name]; repeated {
			r.Members[i] = m
		} else {
			places[m.Name], r.Members = len(r.Members), append(r.Members, m)
		}
	}
}

// Member returns a field, or nil.
func (r *Record) Member(name string) *Member {
	for i := range r.Members {
		if r.Members[i].Name == name {
			return &r.Members[i]
		}
	}
	return nil
}

// Set replaces a field in place, or appends it.
func (r *Record) Set(m Member) {
	if old := r.Member(m.Name); old != nil {
		*old = m
	} else {
		r.Members = append(r.Members, m)
	}
}

// Remove takes a field away.
func (r *Record) Remove(name string) {
	r.Members = slices.DeleteFunc(r.Members, func(m Member) bool { return m.Name == name })
}

// Append appends the record in the order that the importer needs.
func (r *Record) Append(dst []byte, exporter int) []byte {
	text := func(name, value string) {
		if value != "" {
			dst = jsonscan.AppendASCII(append(dst, `,"`+name+`":`...), value)
		}
	}
	letters := r.letterList()
	if r.Type == "" {
		r.Type = documentRecord
	}
	dst = jsonscan.AppendASCII(append(dst, `{"@type":`...), r.Type)
	text("@rid", r.RID)
	dst = fmt.Appendf(dst, `,"@version":%d`, r.Version)
	if text("@class", r.Class); exporter >= earlyTypesSince {
		text(lettersKey, letters)
	}
	for _, m := range r.Members {
		dst = append(append(jsonscan.AppendASCII(append(dst, ','), m.Name), ':'), m.Text...)
	}
	text(lettersKey, letters)
	return append(dst, '}')
}

// LinksIn iterates over every string in a record's text that looks like a link. It is a fast
// filter: a declared string or the record's own RID can be among them.
func LinksIn(text string) func(yield func(codec.ID) bool) {
	return func(yield func(codec.ID) bool) {
		for {
			start := strings.IndexByte(text, '#')
			if start < 0 {
				return
			}
			end := start + 1
			for end < len(text) && (text[end]-'0' <= ':'-'0' || text[end] == '-') {
				end++
			}
			if link, ok := codec.ParseLink(text[start:end]); ok && !yield(link.ID) {
				return
			}
			text = text[end:]
		}
	}
}
