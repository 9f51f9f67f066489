package java

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// charset is a set of characters, as sorted ranges that do not touch.
type charset [][2]rune

// spans reads pairs of first and last characters.
func spans(pairs string) (set charset) {
	for pair := range slices.Chunk([]rune(pairs), 2) {
		set = append(set, [2]rune(pair))
	}
	return union(set)
}

func single(c rune) charset { return charset{{c, c}} }

func fromTables(tables ...*unicode.RangeTable) (set charset) {
	add := func(lo, hi, stride rune) {
		if stride == 1 {
			set = append(set, [2]rune{lo, hi})
			return
		}
		for c := lo; c <= hi; c += stride {
			set = append(set, [2]rune{c, c})
		}
	}
	for _, table := range tables {
		for _, r := range table.R16 {
			add(rune(r.Lo), rune(r.Hi), rune(r.Stride))
		}
		for _, r := range table.R32 {
			add(rune(r.Lo), rune(r.Hi), rune(r.Stride))
		}
	}
	return union(set)
}

func union(sets ...charset) (merged charset) {
	all := slices.Concat(sets...)
	slices.SortFunc(all, func(a, b [2]rune) int { return cmp.Compare(a[0], b[0]) })
	for _, r := range all {
		if n := len(merged); n > 0 && r[0] <= merged[n-1][1]+1 {
			merged[n-1][1] = max(merged[n-1][1], r[1])
		} else {
			merged = append(merged, r)
		}
	}
	return merged
}

func (s charset) not() (rest charset) {
	next := rune(0)
	for _, r := range s {
		if r[0] > next {
			rest = append(rest, [2]rune{next, r[0] - 1})
		}
		next = r[1] + 1
	}
	if next <= unicode.MaxRune {
		rest = append(rest, [2]rune{next, unicode.MaxRune})
	}
	return rest
}

func (s charset) and(other charset) charset { return union(s.not(), other.not()).not() }

// caseless adds the other case of each letter up to last.
func (s charset) caseless(last rune) charset {
	var others charset
	for _, r := range s {
		for c := r[0]; c <= min(r[1], last); c++ {
			for other := unicode.SimpleFold(c); other != c; other = unicode.SimpleFold(other) {
				if other <= last {
					others = append(others, [2]rune{other, other})
				}
			}
		}
	}
	return union(s, others)
}

// String spells the set for Go's engines.
func (s charset) String() string {
	if len(s) == 0 {
		return `[^\x{0}-\x{10FFFF}]`
	}
	var text strings.Builder
	text.WriteByte('[')
	for _, r := range s {
		fmt.Fprintf(&text, `\x{%X}-\x{%X}`, r[0], r[1])
	}
	text.WriteByte(']')
	return text.String()
}

var (
	lineEnds   = spans("\n\n\r\r\u0085\u0085\u2028\u2029")
	vertical   = union(lineEnds, spans("\v\f"))
	horizontal = spans("\t\t  \u00a0\u00a0\u1680\u1680\u180e\u180e\u2000\u200a\u202f\u202f\u205f\u205f\u3000\u3000")
)

// posixClasses are ASCII only, unless the pattern asks for Unicode's.
var posixClasses = map[string]string{
	"Lower": "az", "Upper": "AZ", "ASCII": "\x00\x7f", "Alpha": "AZaz", "Digit": "09", "Alnum": "09AZaz", "Punct": "!/:@[`{~",
	"Graph": "!~", "Print": " ~", "Blank": "\t\t  ", "Cntrl": "\x00\x1f\x7f\x7f", "XDigit": "09AFaf", "Space": "\t\r  ", "Word": "09AZ__az",
}

func alphabetic() charset { return fromTables(unicode.L, unicode.Nl, unicode.Other_Alphabetic) }

// binaryProperty returns what \p{IsNAME} means, for a name in capitals.
func binaryProperty(name string) (charset, bool) {
	switch strings.ReplaceAll(name, "_", "") {
	case "ALPHABETIC", "ALPHA":
		return alphabetic(), true
	case "ALNUM":
		return union(alphabetic(), fromTables(unicode.Nd)), true
	case "WORD":
		return union(alphabetic(), fromTables(unicode.Nd, unicode.M, unicode.Pc, unicode.Join_Control)), true
	case "LETTER":
		return fromTables(unicode.L), true
	case "LOWERCASE", "LOWER":
		return fromTables(unicode.Ll, unicode.Other_Lowercase), true
	case "UPPERCASE", "UPPER":
		return fromTables(unicode.Lu, unicode.Other_Uppercase), true
	case "TITLECASE":
		return fromTables(unicode.Lt), true
	case "DIGIT":
		return fromTables(unicode.Nd), true
	case "LETTERORDIGIT":
		return fromTables(unicode.L, unicode.Nd), true
	case "PUNCTUATION", "PUNCT":
		return fromTables(unicode.P), true
	case "CONTROL", "CNTRL", "ISOCONTROL":
		return fromTables(unicode.Cc), true
	case "WHITESPACE", "SPACE":
		return fromTables(unicode.White_Space), true
	case "SPACECHAR":
		return fromTables(unicode.Z), true
	case "HEXDIGIT", "XDIGIT":
		return fromTables(unicode.Nd, unicode.Hex_Digit), true
	case "IDEOGRAPHIC":
		return fromTables(unicode.Ideographic), true
	}
	return nil, false
}

// blocks are the Unicode blocks that patterns commonly name. Go has no table of them.
var blocks = map[string]string{
	"BASICLATIN": "\x00\x7f", "LATIN1SUPPLEMENT": "\u0080\u00ff", "LATINEXTENDEDA": "\u0100\u017f", "LATINEXTENDEDB": "\u0180\u024f",
	"COMBININGDIACRITICALMARKS": "\u0300\u036f", "GREEK": "\u0370\u03ff", "CYRILLIC": "\u0400\u04ff", "HEBREW": "\u0590\u05ff",
	"ARABIC": "\u0600\u06ff", "DEVANAGARI": "\u0900\u097f", "THAI": "\u0e00\u0e7f", "HIRAGANA": "\u3040\u309f", "KATAKANA": "\u30a0\u30ff",
	"CJKUNIFIEDIDEOGRAPHS": "\u4e00\u9fff", "HANGULSYLLABLES": "\uac00\ud7af",
}

// property returns what \p{name} means.
func property(name string, unicodeClasses bool) (charset, bool) {
	if key, value, ok := strings.Cut(name, "="); ok {
		name = "Is" + value
		if key = strings.ToLower(key); key == "blk" || key == "block" {
			name = "In" + value
		}
	}
	if block, ok := strings.CutPrefix(name, "In"); ok {
		pairs, known := blocks[strings.ToUpper(strings.NewReplacer(" ", "", "_", "", "-", "").Replace(block))]
		return spans(pairs), known
	}
	if name == "javaWhitespace" {
		return union(fromTables(unicode.Z), spans("\t\r\x1c\x1f")).and(spans("\u00a0\u00a0\u2007\u2007\u202f\u202f").not()), true
	}
	bare := strings.TrimPrefix(strings.TrimPrefix(name, "Is"), "java")
	if set, ok := binaryProperty(strings.ToUpper(bare)); ok && (bare != name || unicodeClasses) {
		return set, true
	}
	if pairs, ok := posixClasses[bare]; ok {
		return spans(pairs), true
	}
	if table := unicode.Categories[bare]; table != nil {
		return fromTables(table), true
	}
	for script, table := range unicode.Scripts {
		if bare != name && strings.EqualFold(script, bare) {
			return fromTables(table), true
		}
	}
	return nil, false
}
