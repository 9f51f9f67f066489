package java

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
)

// class reads what follows a '['. Classes nest, and && intersects.
func (t *translator) class() charset {
	negated := t.accept("^")
	var operands []charset
	var current charset
	isEmpty := true // nothing has been read since the '[' or the last &&
	for first := true; t.err == nil; first = false {
		t.skipIgnored()
		closed := !first && t.accept("]")
		switch {
		case closed || t.accept("&&"):
			if !isEmpty {
				operands = append(operands, current)
			}
			current, isEmpty = nil, true
		case t.accept(`\Q`):
			t.quote()
		case t.accept("["):
			current, isEmpty = union(current, t.class()), false
		default:
			current, isEmpty = union(current, t.cased(t.classItem())), false
		}
		if closed {
			break
		}
	}
	set := charset(nil).not()
	for _, operand := range operands {
		set = set.and(operand)
	}
	if negated {
		return set.not()
	}
	return set
}

// classItem reads a character, a range or a predefined class.
func (t *translator) classItem() charset {
	low, isCharacter := t.classAtom()
	if !isCharacter || strings.HasPrefix(t.rest, "-]") || strings.HasPrefix(t.rest, "-[") || !t.accept("-") {
		return low
	}
	high, isCharacter := t.classAtom()
	if !isCharacter || high[0][0] < low[0][0] {
		t.fail("a range of characters is backwards, or has no end")
		return nil
	}
	return charset{{low[0][0], high[0][0]}}
}

func (t *translator) classAtom() (set charset, isCharacter bool) {
	if t.accept(`\`) {
		return t.escape()
	}
	return single(t.next()), true
}

var (
	codePoint    = regexp.MustCompile(`^(?:x([[:xdigit:]]{2})|x\{([[:xdigit:]]{1,6})\}|u([[:xdigit:]]{4}))`)
	lowSurrogate = regexp.MustCompile(`^\\u([dD][c-fC-F][[:xdigit:]]{2})`)
	octal        = regexp.MustCompile(`^0([0-3][0-7]{2}|[0-7]{1,2})`)
	propertyName = regexp.MustCompile(`^([pP])(?:\{([^}]*)\}|([A-Z]))`)
)

// escape reads what follows a backslash, if that stands for characters.
func (t *translator) escape() (set charset, isCharacter bool) {
	if c, ok := t.numberedCharacter(); ok {
		return single(c), true
	}
	if match := t.take(propertyName); match != nil {
		return t.named(match[2]+match[3], match[1] == "P"), false
	}
	c := t.next()
	if i := strings.IndexRune("tnrfae", c); i >= 0 {
		return single(rune("\t\n\r\f\a\x1b"[i])), true
	}
	if name, ok := map[rune]string{'d': "Digit", 's': "Space", 'w': "Word"}[unicode.ToLower(c)]; ok {
		return t.named(name, unicode.IsUpper(c)), false
	}
	switch c {
	case 'h':
		return horizontal, false
	case 'H':
		return horizontal.not(), false
	case 'v':
		return vertical, false
	case 'V':
		return vertical.not(), false
	case 'c':
		return single(t.next() ^ 64), true
	case 'X', 'N':
		t.stop(ErrUnsupported)
	}
	if c <= unicode.MaxASCII && (unicode.IsLetter(c) || unicode.IsDigit(c)) {
		t.fail(fmt.Sprintf(`\%c is no escape`, c))
	}
	return single(c), true
}

func (t *translator) numberedCharacter() (rune, bool) {
	number := func(digits string, base int) rune {
		n, _ := strconv.ParseInt(digits, base, 32) // a pattern has matched them
		return rune(n)
	}
	if match := t.take(octal); match != nil {
		return number(match[1], 8), true
	}
	match := t.take(codePoint)
	if match == nil {
		return 0, false
	}
	c := number(match[1]+match[2]+match[3], 16)
	if utf16.IsSurrogate(c) {
		if low := t.take(lowSurrogate); low != nil {
			c = utf16.DecodeRune(c, number(low[1], 16))
		}
	}
	return min(c, unicode.MaxRune), true
}

func (t *translator) named(name string, negated bool) charset {
	set, known := property(name, t.has("U"))
	if !known {
		t.stop(fmt.Errorf(`%w: \p{%s} is not known`, ErrUnsupported, name))
	}
	if negated {
		return t.cased(set).not()
	}
	return set
}
