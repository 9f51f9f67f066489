package java

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// translator rewrites a Java pattern for Go's engines. It spells out every set of characters, since
// the engines agree on little else.
type translator struct {
	rest   string
	flags  string   // those that are on, by their letters
	groups []string // the names of the capturing groups; empty for those without
	err    error
}

func translate(source string) (string, error) {
	t := &translator{rest: source}
	out := t.alternatives()
	if t.rest != "" {
		t.fail("a ) closes no group")
	}
	return out, t.err
}

func (t *translator) fail(why string) { t.stop(errors.New(why)) }

func (t *translator) stop(err error) {
	if t.err == nil {
		t.err = err
	}
	t.rest = ""
}

func (t *translator) has(flag string) bool { return strings.Contains(t.flags, flag) }

func (t *translator) accept(prefix string) (ok bool) {
	t.rest, ok = strings.CutPrefix(t.rest, prefix)
	return ok
}

func (t *translator) next() rune {
	c, size := utf8.DecodeRuneInString(t.rest)
	if size == 0 {
		t.fail("it ends too early")
	}
	t.rest = t.rest[size:]
	return c
}

// take consumes what a pattern matches at the start, and returns its groups; or nil.
func (t *translator) take(pattern *regexp.Regexp) []string {
	match := pattern.FindStringSubmatch(t.rest)
	if match != nil {
		t.rest = t.rest[len(match[0]):]
	}
	return match
}

var (
	ignored    = regexp.MustCompile(`^(?:\s|#.*)+`)
	quantifier = regexp.MustCompile(`^([*+?]|\{(\d+)(?:,(\d*))?\})([?+]?)`)
	flagChange = regexp.MustCompile(`^\?([idmsuxU]*)(?:-([idmsuxU]*))?([:)])`)
	groupKind  = regexp.MustCompile(`^\?(?:[=!>]|<[=!]|<([A-Za-z][A-Za-z0-9]*)>)`)
	groupName  = regexp.MustCompile(`^k<(\w+)>`)
)

func (t *translator) skipIgnored() {
	if t.has("x") {
		t.take(ignored)
	}
}

// alternatives reads up to the end of the pattern or of its group.
func (t *translator) alternatives() string {
	var out strings.Builder
	for t.skipIgnored(); t.rest != "" && t.rest[0] != ')'; t.skipIgnored() {
		if t.accept("|") {
			out.WriteByte('|')
			continue
		}
		if t.accept(`\Q`) {
			t.quote()
			continue
		}
		out.WriteString(t.quantified(t.atom()))
	}
	return out.String()
}

// quote turns the text up to \E into escapes.
func (t *translator) quote() {
	literal, after, _ := strings.Cut(t.rest, `\E`)
	var escaped strings.Builder
	for _, c := range literal {
		fmt.Fprintf(&escaped, `\x{%X}`, c)
	}
	t.rest = escaped.String() + after
}

func (t *translator) quantified(atom string) string {
	t.skipIgnored()
	match := t.take(quantifier)
	if match == nil {
		return atom
	}
	least, _ := strconv.Atoi(match[2])
	if most, err := strconv.Atoi(match[3]); err == nil && most < least {
		t.fail("a repetition's range is backwards")
	}
	if match[4] == "+" { // possessive
		return "(?>(?:" + atom + ")" + match[1] + ")"
	}
	return "(?:" + atom + ")" + match[0]
}

func (t *translator) atom() string {
	switch c := t.next(); c {
	case '(':
		return t.group()
	case '[':
		return t.class().String()
	case '.':
		return t.dot().String()
	case '^':
		return t.lineStart()
	case '$':
		return t.lineEnd(t.has("m"))
	case '*', '+', '?', '{':
		t.fail(fmt.Sprintf("%c has nothing to repeat, or is not a whole repetition", c))
		return ""
	case '\\':
		return t.escapedAtom()
	default:
		return t.cased(single(c)).String()
	}
}

func (t *translator) ends() charset {
	if t.has("d") {
		return single('\n')
	}
	return lineEnds
}

func (t *translator) dot() charset {
	if t.has("s") {
		return charset(nil).not()
	}
	return t.ends().not()
}

func (t *translator) lineStart() string {
	if t.has("m") {
		return `(?:\A|(?<=` + t.ends().String() + `))(?!\z)`
	}
	return `\A`
}

func (t *translator) lineEnd(anyLine bool) string {
	if t.rest == "" {
		return `\z` // the whole text has to match anyway, and this keeps to the linear engine
	}
	if anyLine {
		return `(?=` + t.ends().String() + `|\z)`
	}
	return `(?=(?:\r\n|` + t.ends().String() + `)?\z)`
}

// cased applies the flag i, which without u or U is for ASCII only.
func (t *translator) cased(set charset) charset {
	const lastCased = 0x1e943
	switch {
	case !t.has("i"):
		return set
	case t.has("u") || t.has("U"):
		return set.caseless(lastCased)
	}
	return set.caseless(unicode.MaxASCII)
}

func (t *translator) group() string {
	outer, opening := t.flags, "("
	if match := t.take(flagChange); match != nil {
		t.flags = strings.Map(func(flag rune) rune {
			if strings.ContainsRune(match[2], flag) {
				return -1
			}
			return flag
		}, t.flags+match[1])
		if match[3] == ")" {
			return "" // they last to the end of the enclosing group
		}
		opening = "(?:"
	} else if match := t.take(groupKind); match == nil {
		t.groups = append(t.groups, "")
	} else if match[1] != "" {
		t.groups = append(t.groups, match[1])
	} else {
		opening += match[0]
	}
	inside := t.alternatives()
	if !t.accept(")") {
		t.fail("a group is not closed")
	}
	t.flags = outer
	return opening + inside + ")"
}

func (t *translator) escapedAtom() string {
	word := union(fromTables(unicode.L, unicode.Nd), single('_')).String
	switch {
	case t.accept("A"), t.accept("G"):
		return `\A`
	case t.accept("z"):
		return `\z`
	case t.accept("Z"):
		return t.lineEnd(false)
	case t.accept("R"):
		return `(?:\r\n|` + vertical.String() + `)`
	case t.accept("b"):
		return fmt.Sprintf(`(?:(?<=%[1]s)(?!%[1]s)|(?<!%[1]s)(?=%[1]s))`, word())
	case t.accept("B"):
		return fmt.Sprintf(`(?:(?<=%[1]s)(?=%[1]s)|(?<!%[1]s)(?!%[1]s))`, word())
	case t.rest != "" && t.rest[0] >= '1' && t.rest[0] <= '9':
		return t.backReference(t.groupNumber())
	}
	if match := t.take(groupName); match != nil {
		number := slices.Index(t.groups, match[1]) + 1
		if number == 0 {
			t.fail("no group is named " + match[1])
		}
		return t.backReference(number)
	}
	set, _ := t.escape()
	return t.cased(set).String()
}

// groupNumber takes as many digits as still name a group.
func (t *translator) groupNumber() int {
	number := int(t.next() - '0')
	for t.rest != "" && t.rest[0]-'0' <= 9 && 10*number+int(t.rest[0]-'0') <= len(t.groups) {
		number = 10*number + int(t.next()-'0')
	}
	return number
}

func (t *translator) backReference(number int) string {
	if t.has("i") {
		return fmt.Sprintf(`(?i:\k<%d>)`, number)
	}
	return fmt.Sprintf(`\k<%d>`, number)
}
