package jsonscan

import (
	"fmt"
	"math/bits"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// The bytes that end a run of plain text, besides quotes, backslashes and control characters.
const (
	noOthers = 0
	nonASCII = 0x8080808080808080
)

// plainLen returns how many bytes precede the first that is not plain. It looks at eight at a time.
func plainLen(text string, others uint64) int {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	i := 0
	for ; i+8 <= len(text); i += 8 {
		b := text[i : i+8]
		w := uint64(b[0]) | uint64(b[1])<<8 | uint64(b[2])<<16 | uint64(b[3])<<24 |
			uint64(b[4])<<32 | uint64(b[5])<<40 | uint64(b[6])<<48 | uint64(b[7])<<56
		if hits := (((w^'"'*ones)-ones)|((w^'\\'*ones)-ones)|(w-' '*ones))&^w&tops | w&others; hits != 0 {
			return i + bits.TrailingZeros64(hits)/8
		}
	}
	for i < len(text) && text[i] >= ' ' && text[i] != '"' && text[i] != '\\' && text[i]&byte(others) == 0 {
		i++
	}
	return i
}

// AppendASCIIString is a quick String for ASCII text in which only quotes and backslashes are escaped.
// For anything else it consumes nothing, and reports false.
func (s *Scanner) AppendASCIIString(dst []byte) ([]byte, bool) {
	if s.Peek() != '"' {
		return dst, false
	}
	for rest := s.Text[s.Pos+1:]; ; rest = rest[2:] {
		n := plainLen(rest, nonASCII)
		dst, rest = append(dst, rest[:n]...), rest[n:]
		switch {
		case strings.HasPrefix(rest, `"`):
			s.Pos = len(s.Text) - len(rest) + 1
			return dst, true
		case !strings.HasPrefix(rest, `\"`) && !strings.HasPrefix(rest, `\\`):
			return dst, false
		}
		dst = append(dst, rest[1])
	}
}

// String reads a string. It does not check that the bytes are UTF-8, and a lone surrogate comes
// back as three bytes that are not, which AppendQuoted turns into the same escape again.
func (s *Scanner) String() string {
	if s.Peek() != '"' {
		s.Expected("a string")
		return ""
	}
	rest := s.Text[s.Pos+1:]
	if n := plainLen(rest, noOthers); n < len(rest) && rest[n] == '"' {
		s.Pos += n + 2
		return rest[:n]
	}
	return s.escapedString()
}

func (s *Scanner) escapedString() string {
	var out []byte
	for s.Pos++; ; {
		n := plainLen(s.Text[s.Pos:], noOthers)
		out = append(out, s.Text[s.Pos:s.Pos+n]...)
		if s.Pos += n; s.Pos == len(s.Text) {
			s.Fail("the text ends inside a string")
			return ""
		}
		switch c := s.Text[s.Pos]; {
		case c == '"':
			s.Pos++
			return string(out)
		case c == '\\':
			out = s.appendEscape(out)
		case s.Dialect == Export:
			out = append(out, c)
			s.Pos++
		default:
			s.Fail(fmt.Sprintf("a string holds the control character %q, or lacks its closing quote", c))
		}
	}
}

func (s *Scanner) appendEscape(out []byte) []byte {
	rest := s.Text[s.Pos:]
	if len(rest) < 2 || rest[1] == 'u' && len(rest) < 6 {
		s.Pos = len(s.Text)
		return out
	}
	if i := strings.IndexByte(`"\/bfnrt`, rest[1]); i >= 0 {
		s.Pos += 2
		return append(out, "\"\\/\b\f\n\r\t"[i])
	}
	r, ok := unicodeEscape(rest)
	if !ok {
		s.Fail(fmt.Sprintf("%q is not a valid escape", rest[:2]))
		return out
	}
	if low, ok := unicodeEscape(rest[6:]); ok && utf16.DecodeRune(r, low) != utf8.RuneError {
		s.Pos += 12
		return utf8.AppendRune(out, utf16.DecodeRune(r, low))
	}
	if s.Dialect == OVS && (r == 0 || r >= 0xd800 && r < 0xdc00) {
		s.Fail("OVS does not accept " + rest[:6])
		return out
	}
	s.Pos += 6
	if utf16.IsSurrogate(r) {
		return append(out, 0xed, 0x80|byte(r>>6)&0x3f, 0x80|byte(r)&0x3f)
	}
	return utf8.AppendRune(out, r)
}

func unicodeEscape(text string) (rune, bool) {
	if len(text) < 6 || text[:2] != `\u` {
		return 0, false
	}
	n, err := strconv.ParseUint(text[2:6], 16, 16)
	return rune(n), err == nil
}

// AppendQuoted appends text as a JSON string.
func AppendQuoted(dst []byte, text string) []byte { return appendQuoted(dst, text, false) }

// AppendASCII appends text as a JSON string the way OrientDB writes one: ASCII only, and with
// \u escapes for everything but the quote and the backslash.
func AppendASCII(dst []byte, text string) []byte { return appendQuoted(dst, text, true) }

func appendQuoted(dst []byte, text string, ascii bool) []byte {
	dst = append(dst, '"')
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		invalid := r == utf8.RuneError && size == 1
		if invalid && len(text) >= 3 && text[0] == 0xed && text[1]&0xe0 == 0xa0 && text[2]&0xc0 == 0x80 {
			r, size = 0xd000|rune(text[1]&0x3f)<<6|rune(text[2]&0x3f), 3
		}
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case r >= ' ' && r < 0x7f, r >= 0xa0 && r != 0xfeff && !ascii && !invalid:
			dst = append(dst, text[:size]...)
		case !ascii && (r == '\n' || r == '\r' || r == '\t'):
			dst = append(dst, '\\', "tn..r"[r-'\t'])
		case r > 0xffff:
			high, low := utf16.EncodeRune(r)
			dst = fmt.Appendf(dst, `\u%04x\u%04x`, high, low)
		default:
			dst = fmt.Appendf(dst, `\u%04x`, r)
		}
		text = text[size:]
	}
	return append(dst, '"')
}
