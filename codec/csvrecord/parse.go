package csvrecord

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"rowfs/codec"
)

const (
	space      = " \t\r\n"
	delimiters = ",()[]{}<>"
)

type parser struct {
	text  string
	pos   int
	depth int
	err   *codec.SyntaxError
}

// Parse reads a record. White space around names and values is padding. The error is a
// *codec.SyntaxError.
func Parse(text string) (codec.Value, error) {
	p := &parser{text: text}
	record := p.record(0)
	if p.err != nil {
		return codec.Value{}, p.err
	}
	return record, nil
}

func (p *parser) failAt(pos int, format string, args ...any) codec.Value {
	if p.err == nil {
		p.err = codec.NewSyntaxError(p.text, pos, fmt.Sprintf(format, args...))
	}
	p.pos = len(p.text)
	return codec.Value{}
}

// peek skips white space and returns the next byte, or 0 at the end.
func (p *parser) peek() byte {
	if p.pos = len(p.text) - len(strings.TrimLeft(p.text[p.pos:], space)); p.pos == len(p.text) {
		return 0
	}
	return p.text[p.pos]
}

// until returns the trimmed text before the next of the given bytes.
func (p *parser) until(stops string) string {
	p.peek()
	start := p.pos
	if n := strings.IndexAny(p.text[start:], stops); n >= 0 {
		p.pos += n
	} else {
		p.pos = len(p.text)
	}
	return strings.TrimRight(p.text[start:p.pos], space)
}

// closes consumes the closing bracket, or with 0 checks for the end of the text.
func (p *parser) closes(closing byte) bool {
	if p.peek() != closing || (closing == 0) != (p.pos == len(p.text)) {
		return false
	}
	p.pos = min(p.pos+1, len(p.text))
	return true
}

// each calls read for every comma-separated element up to the closing bracket.
func (p *parser) each(closing byte, read func()) {
	if p.depth++; p.depth > codec.MaxDepth {
		p.failAt(p.pos-1, "nesting is deeper than the limit of %d", codec.MaxDepth)
	}
	for first := true; p.err == nil && !p.closes(closing); first = false {
		switch {
		case p.pos == len(p.text):
			p.failAt(p.pos, "the text ends before the closing '%c'", closing)
		case first:
			read()
		case p.peek() == ',':
			p.pos++
			read()
		default:
			p.failAt(p.pos, "expected a comma, found %q", p.peek())
		}
	}
	p.depth--
}

func (p *parser) record(closing byte) codec.Value {
	record, start := codec.Value{Kind: codec.Document}, p.pos
	if class := p.until("@:\"" + delimiters); class != "" && p.peek() == '@' {
		record.Text = class
		if p.pos++; p.peek() == ',' {
			p.pos++
		}
	} else {
		p.pos = start
	}
	p.pairs(&record, closing, func() string {
		name := p.until(":" + delimiters)
		if name == "" {
			p.failAt(p.pos, "expected a field name")
		}
		return name
	})
	return record
}

func (p *parser) pairs(into *codec.Value, closing byte, readKey func() string) {
	seen := map[string]codec.Value{}
	p.each(closing, func() {
		p.peek()
		start := p.pos
		key := readKey()
		if p.peek() != ':' {
			p.failAt(p.pos, "expected ':' after %s", codec.Excerpt(key))
			return
		}
		var item codec.Value
		if p.pos++; p.peek() != ',' && p.peek() != closing {
			item = p.value()
		}
		if first, repeated := seen[key]; !repeated {
			seen[key], into.Items = item, append(into.Items, codec.NewString(key), item)
		} else if !first.Equal(item) {
			p.failAt(start, "%s is given twice, with different values", codec.Excerpt(key))
		}
	})
}

func (p *parser) value() codec.Value {
	c := p.peek()
	start := p.pos
	if strings.IndexByte(`"'([<{_%`, c) < 0 {
		return p.word()
	}
	p.pos++
	switch c {
	case '(':
		return p.record(')')
	case '[':
		return p.items(codec.List, ']')
	case '<':
		return p.items(codec.Set, '>')
	case '{':
		m := codec.Value{Kind: codec.Map}
		p.pairs(&m, '}', func() string {
			if c := p.peek(); c == '"' || c == '\'' {
				return p.value().Text
			}
			return p.until(":" + delimiters)
		})
		return m
	case '_':
		return codec.Value{Kind: codec.Binary, Text: string(p.base64('_'))}
	case '%':
		return p.bag(start, p.base64(';'))
	}
	return codec.NewString(p.quoted(c))
}

func (p *parser) items(kind codec.Kind, closing byte) codec.Value {
	v, seen := codec.Value{Kind: kind}, map[string]bool{}
	p.each(closing, func() {
		item := p.value()
		if kind == codec.Set {
			text := string(appendValue(nil, item))
			if seen[text] {
				return
			}
			seen[text] = true
		}
		v.Items = append(v.Items, item)
	})
	return v
}

func (p *parser) quoted(quote byte) string {
	var out []byte
	for p.pos < len(p.text) {
		c := p.text[p.pos]
		if p.pos++; c == quote {
			return string(out)
		}
		if c != '\\' || p.pos == len(p.text) {
			out = append(out, c)
		} else if p.text[p.pos] == 'u' {
			out = utf8.AppendRune(out, p.unicodeEscape())
		} else {
			c, p.pos = p.text[p.pos], p.pos+1
			if i := strings.IndexByte("bfnrt", c); i >= 0 {
				c = "\b\f\n\r\t"[i]
			}
			out = append(out, c)
		}
	}
	p.failAt(len(p.text), "the text ends inside a string")
	return ""
}

// unicodeEscape reads from the u of an escape.
func (p *parser) unicodeEscape() rune {
	unit := func(at int) (rune, bool) {
		if at+6 > len(p.text) || p.text[at:at+2] != `\u` {
			return 0, false
		}
		n, err := strconv.ParseUint(p.text[at+2:at+6], 16, 16)
		return rune(n), err == nil
	}
	start := p.pos - 1
	r, ok := unit(start)
	if p.pos = start + 6; ok && utf16.IsSurrogate(r) {
		low, _ := unit(p.pos)
		r, p.pos = utf16.DecodeRune(r, low), p.pos+6
		ok = r != utf8.RuneError
	}
	if !ok {
		p.failAt(start, `a \u escape needs four hex digits that make a whole character`)
	}
	return r
}

func (p *parser) base64(closing byte) []byte {
	start := p.pos
	raw, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(p.until(string(closing)+delimiters), "="))
	if !p.closes(closing) {
		p.failAt(p.pos, "expected base64 up to a closing '%c'", closing)
	} else if err != nil {
		p.failAt(start, "this is not base64")
	}
	return raw
}

func (p *parser) bag(start int, raw []byte) codec.Value {
	const entrySize = 10
	if len(raw) > 0 && raw[0]&bagInline == 0 {
		return p.failAt(start, "the bag points into a tree that is stored elsewhere, so its links are unknown")
	}
	header := 5
	if len(raw) > 0 && raw[0]&bagHasUUID != 0 {
		header += 16
	}
	if len(raw) < header || uint64(len(raw)-header) != entrySize*uint64(binary.BigEndian.Uint32(raw[header-4:])) {
		return p.failAt(start, "the bag's length does not match its count")
	}
	bag := codec.Value{Kind: codec.LinkBag}
	for entry := range slices.Chunk(raw[header:], entrySize) {
		id := codec.RID(int64(int16(binary.BigEndian.Uint16(entry))), int64(binary.BigEndian.Uint64(entry[2:])))
		bag.Items = append(bag.Items, codec.Value{Kind: codec.Link, ID: id})
	}
	return bag
}

// word reads a value without brackets or quotes.
func (p *parser) word() codec.Value {
	start := p.pos
	word := p.until(delimiters + "\"\r\n")
	switch {
	case word == "":
		return p.failAt(p.pos, "expected a value")
	case word == "null":
		return codec.Value{}
	case strings.EqualFold(word, "true") || strings.EqualFold(word, "false"):
		return codec.NewBool(len(word) == len("true"))
	case word[0] == '#':
		if link, ok := codec.ParseLink(word); ok {
			return link
		}
		return p.failAt(start, "%s is not a link such as #12:476", codec.Excerpt(word))
	case strings.Contains(word, "|"):
		return codec.Value{Kind: codec.Custom, Text: word}
	case strings.IndexByte("+-.0123456789", word[0]) >= 0, slices.Contains([]string{"NaNd", "NaNf", "Infinityd", "Infinityf"}, word):
		return p.number(start, word)
	}
	return codec.NewString(word)
}

func (p *parser) number(start int, word string) codec.Value {
	i := slices.Index(suffixes[:], word[len(word)-1])
	if i <= 0 {
		if v, ok := codec.InferNumber(word); ok {
			return v
		}
		return p.failAt(start, "%s is not a number; a string needs quotes", codec.Excerpt(word))
	}
	kind, width := codec.Kind(i), codec.Kind(i)
	if kind.IsTime() {
		width = codec.Long
	}
	v, err := codec.ParseNumber(word[:len(word)-1], width)
	if err != nil {
		return p.failAt(start, "the %s %s %v", kind, codec.Excerpt(word), err)
	}
	v.Kind = kind
	return v
}
