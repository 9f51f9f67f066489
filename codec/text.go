package codec

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
	"unsafe"
)

// MaxDepth is the deepest nesting that any parser follows. It is OVS's own limit.
const MaxDepth = 1000

// BOM is the byte-order mark as UTF-8.
const BOM = "\ufeff"

// Frozen returns b as a string without copying it. The bytes must never change afterwards.
func Frozen(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// Printable escapes whatever a terminal or a line-based tool would act on.
func Printable(text string) string {
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if r == utf8.RuneError && size == 1 || !unicode.IsGraphic(r) {
			quoted := strconv.Quote(text[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		} else {
			out.WriteString(text[:size])
		}
		text = text[size:]
	}
	return out.String()
}

// Excerpt quotes the start of a user's text for a message.
func Excerpt(text string) string {
	const most = 80
	if len(text) <= most {
		return strconv.Quote(text)
	}
	return strconv.Quote(strings.ToValidUTF8(text[:most], "")) + "..."
}

// IsUTF16 reports whether text starts with a UTF-16 byte-order mark.
func IsUTF16(text string) bool {
	return strings.HasPrefix(text, "\xff\xfe") || strings.HasPrefix(text, "\xfe\xff")
}

// DecodeText turns text as editors save it (UTF-8, or UTF-16 with its mark) into UTF-8 without a
// mark. Unlike a library decoder it refuses damage instead of replacing it.
func DecodeText(text string) (string, error) {
	if strings.HasPrefix(text, "\xff\xfe\x00\x00") || strings.HasPrefix(text, "\x00\x00\xfe\xff") {
		return "", errors.New("the text is UTF-32; save it as UTF-8")
	}
	if IsUTF16(text) {
		return decodeUTF16(text)
	}
	if at := InvalidUTF8At(text); at >= 0 {
		return "", fmt.Errorf("line %d: byte 0x%02x is not UTF-8; save the text as UTF-8",
			1+strings.Count(text[:at], "\n"), text[at])
	}
	return strings.TrimPrefix(text, BOM), nil
}

// InvalidUTF8At returns the offset of the first byte that is not UTF-8, or -1.
func InvalidUTF8At(text string) int {
	if !utf8.ValidString(text) {
		for i, r := range text {
			if r == utf8.RuneError && !strings.HasPrefix(text[i:], "\ufffd") {
				return i
			}
		}
	}
	return -1
}

func decodeUTF16(text string) (string, error) {
	if len(text)%2 != 0 {
		return "", errors.New("the text is marked as UTF-16 but has an odd number of bytes")
	}
	high := 0
	if text[0] == 0xff {
		high = 1
	}
	unit := func(at int) rune { return rune(text[at+high])<<8 | rune(text[at+1-high]) }
	out := make([]byte, 0, len(text)/2)
	for at := 2; at < len(text); at += 2 {
		r := unit(at)
		if utf16.IsSurrogate(r) {
			if at += 2; at == len(text) || utf16.DecodeRune(r, unit(at)) == utf8.RuneError {
				return "", fmt.Errorf("the text is marked as UTF-16 but has half a character at byte %d", at-2)
			}
			r = utf16.DecodeRune(r, unit(at))
		}
		out = utf8.AppendRune(out, r)
	}
	return Frozen(out), nil
}

// SyntaxError is malformed text, and where.
type SyntaxError struct {
	Offset       int
	Line, Column int // from 1
	Reason       string
	// Unfinished means that more text could still make it right.
	Unfinished bool
}

// NewSyntaxError locates offset within text.
func NewSyntaxError(text string, offset int, reason string) *SyntaxError {
	before := text[:min(offset, len(text))]
	return &SyntaxError{
		Offset:     len(before),
		Line:       1 + strings.Count(before, "\n"),
		Column:     len(before) - strings.LastIndexByte(before, '\n'),
		Reason:     reason,
		Unfinished: offset >= len(text),
	}
}

func (e *SyntaxError) Error() string {
	return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, e.Reason)
}

// IsUnfinished reports whether err is only about text that stops early.
func IsUnfinished(err error) bool {
	syntax, ok := errors.AsType[*SyntaxError](err)
	return ok && syntax.Unfinished
}
