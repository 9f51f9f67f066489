// Package jsonscan reads JSON text piece by piece without building a tree. It exists because
// OrientDB exports are not quite JSON, and because loading is bound by the speed of scanning.
package jsonscan

import (
	"fmt"
	"strings"

	"rowfs/codec"
)

// Dialect selects what a Scanner accepts beyond, or short of, standard JSON.
type Dialect uint8

// The dialects.
const (
	Standard Dialect = iota
	// OVS refuses \u0000 and a high surrogate without its partner.
	OVS
	// Export accepts NaN, Infinity, unquoted RIDs, and raw control characters in strings.
	Export
)

// Scanner walks over Text. After the first fault it stands at the end and returns zero values,
// so a caller checks Err once. Strings that it returns may share Text's memory.
type Scanner struct {
	Text    string
	Pos     int
	Dialect Dialect

	depth  int
	opened bool // no member has been read since the last Open
	fault  string
	failed int
}

// Err returns the first fault, as a *codec.SyntaxError.
func (s *Scanner) Err() error {
	if s.fault == "" {
		return nil
	}
	return codec.NewSyntaxError(s.Text, s.failed, s.fault)
}

// Failed is a cheap form of Err.
func (s *Scanner) Failed() bool { return s.fault != "" }

// Fail records a fault at the current position, unless there is one already.
func (s *Scanner) Fail(reason string) {
	if s.fault == "" {
		s.fault, s.failed = reason, s.Pos
	}
	s.Pos = len(s.Text)
}

// Expected fails because something else stands where want should.
func (s *Scanner) Expected(want string) {
	if s.Pos >= len(s.Text) {
		s.Fail("the text ends where " + want + " should follow")
		return
	}
	found := s.Text[s.Pos:min(s.Pos+16, len(s.Text))]
	s.Fail(fmt.Sprintf("expected %s, found %q", want, found))
}

// Peek skips white space and returns the next byte, or 0 at the end.
func (s *Scanner) Peek() byte {
	for ; s.Pos < len(s.Text); s.Pos++ {
		if c := s.Text[s.Pos]; c > ' ' || c != ' ' && c != '\n' && c != '\r' && c != '\t' {
			return c
		}
	}
	return 0
}

// Accept consumes c if it is next.
func (s *Scanner) Accept(c byte) bool {
	if s.Peek() != c {
		return false
	}
	s.Pos++
	return true
}

// Expect consumes c, or fails.
func (s *Scanner) Expect(c byte) {
	if !s.Accept(c) {
		s.Expected("'" + string(c) + "'")
	}
}

// Open enters an object or an array: for s.Open('['); s.More(']'); { read one item }.
func (s *Scanner) Open(bracket byte) {
	s.Expect(bracket)
	s.opened = true
	if s.depth++; s.depth > codec.MaxDepth {
		s.Pos--
		s.Fail(fmt.Sprintf("nesting is deeper than the limit of %d", codec.MaxDepth))
	}
}

// More reports whether another member follows, and leaves the object or array if none does.
func (s *Scanner) More(closing byte) bool {
	c, first := s.Peek(), s.opened
	s.opened = false
	switch {
	case c == closing:
		s.Pos++
		s.depth--
		return false
	case c == ',' && !first:
		s.Pos++
		return true
	case c != 0 && first:
		return true
	}
	s.Expected("',' or '" + string(closing) + "'")
	return false
}

// Key reads a member's name and its colon.
func (s *Scanner) Key() string {
	key := s.String()
	s.Expect(':')
	return key
}

// End fails unless only white space is left.
func (s *Scanner) End() {
	if s.Peek(); s.Pos < len(s.Text) {
		s.Expected("the end of the text")
	}
}

// Word reads a number, true, false or null, and returns its text.
func (s *Scanner) Word() string {
	s.Peek()
	rest := s.Text[s.Pos:]
	n := codec.JSONNumberLen(rest)
	if n == 0 {
		n = s.keywordLen(rest)
	}
	if n == 0 {
		if len(rest) < 32 && strings.Trim(rest, "0123456789+-.#:truefalsnENIiy") == "" {
			s.Pos = len(s.Text) // possibly a word cut short
		}
		s.Expected("a value")
		return ""
	}
	s.Pos += n
	return rest[:n]
}

// ShortInteger is a quick Word for a number that is only digits, and too few of them to overflow. For anything
// else it consumes nothing, and reports false.
func (s *Scanner) ShortInteger() (n int64, ok bool) {
	const mostDigits = 18
	rest := s.Text[s.Pos:]
	for i := range min(len(rest), mostDigits+1) {
		if digit := rest[i] - '0'; digit <= 9 {
			n = 10*n + int64(digit)
			continue
		}
		isEnd := rest[i] == ',' || rest[i] == ']' || rest[i] == '}'
		if !isEnd || i == 0 || i > 1 && rest[0] == '0' {
			break
		}
		s.Pos += i
		return n, true
	}
	return 0, false
}

func (s *Scanner) keywordLen(rest string) int {
	words := []string{"true", "false", "null", "NaN", "Infinity", "-Infinity"}
	if s.Dialect != Export {
		words = words[:3]
	} else if strings.HasPrefix(rest, "#") {
		return len(rest) - len(strings.TrimLeft(rest[1:], "-:0123456789"))
	}
	for _, word := range words {
		if strings.HasPrefix(rest, word) {
			return len(word)
		}
	}
	return 0
}

// Skip checks the next value and returns its text.
func (s *Scanner) Skip() string {
	c := s.Peek()
	start := s.Pos
	switch c {
	case '"':
		_ = s.String()
	case '{':
		for s.Open('{'); s.More('}'); s.Skip() {
			s.Key()
		}
	case '[':
		for s.Open('['); s.More(']'); {
			s.Skip()
		}
	default:
		s.Word()
	}
	return s.Text[start:s.Pos]
}

// Tree reads the next value whole. Objects become Maps, arrays Lists, and numbers Decimals that
// keep their text. It is for small values: a schema, a saved row, one field.
func (s *Scanner) Tree() codec.Value {
	switch s.Peek() {
	case '"':
		return codec.NewString(s.String())
	case '{':
		v := codec.Value{Kind: codec.Map}
		for s.Open('{'); s.More('}'); {
			v.Items = append(v.Items, codec.NewString(s.Key()), s.Tree())
		}
		return v
	case '[':
		v := codec.Value{Kind: codec.List}
		for s.Open('['); s.More(']'); {
			v.Items = append(v.Items, s.Tree())
		}
		return v
	}
	switch word := s.Word(); {
	case word == "" || word == "null":
		return codec.Value{}
	case word == "true" || word == "false":
		return codec.NewBool(word == "true")
	case word[0] == '#':
		return codec.NewString(word)
	default:
		return codec.Value{Kind: codec.Decimal, Text: word}
	}
}

// Parse reads text that holds exactly one value, as Tree does.
func Parse(text string, dialect Dialect) (codec.Value, error) {
	s := Scanner{Text: text, Dialect: dialect}
	v := s.Tree()
	s.End()
	return v, s.Err()
}
