package codec

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// maxExponent bounds what is ever spelled out in full, so that "1e999999999" stays cheap.
const maxExponent = 10000

// numeral is a decimal number: digits times ten to the exponent.
type numeral struct {
	negative bool
	digits   string // without leading zeros; empty for zero
	exponent int
}

func allDigits(s string) bool {
	for i := range len(s) {
		if s[i] < '0' || s[i] > '9' {
			return false
		}
	}
	return true
}

func parseNumeral(text string) (n numeral, ok bool) {
	if text != "" && (text[0] == '-' || text[0] == '+') {
		n.negative, text = text[0] == '-', text[1:]
	}
	if i := strings.IndexAny(text, "eE"); i >= 0 {
		exponent, err := strconv.Atoi(text[i+1:])
		if err != nil || exponent > maxExponent || exponent < -maxExponent {
			return n, false
		}
		n.exponent, text = exponent, text[:i]
	}
	whole, fraction, _ := strings.Cut(text, ".")
	if len(whole)+len(fraction) == 0 || !allDigits(whole) || !allDigits(fraction) {
		return n, false
	}
	n.digits = strings.TrimLeft(whole+fraction, "0")
	n.exponent -= len(fraction)
	return n, true
}

// reduced drops trailing zeros, so that equal numbers compare equal.
func (n numeral) reduced() numeral {
	digits := strings.TrimRight(n.digits, "0")
	if digits == "" {
		return numeral{}
	}
	return numeral{n.negative, digits, n.exponent + len(n.digits) - len(digits)}
}

func (n numeral) plain() string {
	digits := n.digits
	if n.exponent < 0 {
		digits = strings.Repeat("0", max(1-n.exponent-len(digits), 0)) + digits
		point := len(digits) + n.exponent
		digits = digits[:point] + "." + digits[point:]
	} else if digits == "" {
		digits = "0"
	} else {
		digits += strings.Repeat("0", n.exponent)
	}
	if n.negative && n.digits != "" {
		return "-" + digits
	}
	return digits
}

// PlainDecimal spells a Decimal's digits without an exponent, keeping its scale.
func PlainDecimal(text string) string {
	n, _ := parseNumeral(text)
	return n.plain()
}

// ReducedDecimal spells a number so that equal numbers give equal text.
func ReducedDecimal(text string) string {
	n, _ := parseNumeral(text)
	return n.reduced().plain()
}

var integerBits = [...]int{Byte: 8, Short: 16, Int: 32, Long: 64}

// ErrNotNumber is returned for text that is no decimal number at all.
var ErrNotNumber = errors.New("is not a number")

// ParseNumber reads decimal text as a number of the given kind. As in OVS, "1e3" and "2.0" are
// integers. The error is a phrase to put after the text.
func ParseNumber(text string, kind Kind) (Value, error) {
	if kind.IsInteger() {
		return parseInteger(text, kind)
	}
	if kind != Decimal && (text == "NaN" || text == "Infinity" || text == "-Infinity") {
		f, _ := strconv.ParseFloat(text, 64)
		return NewFloat(kind, f), nil
	}
	n, ok := parseNumeral(text)
	if !ok {
		return Value{}, ErrNotNumber
	}
	if kind == Decimal {
		if !IsJSONNumber(text) {
			text = n.plain()
		}
		return Value{Kind: Decimal, Text: text}, nil
	}
	f, err := strconv.ParseFloat(text, floatBits(kind))
	if err != nil || f == 0 && n.digits != "" {
		return Value{}, fmt.Errorf("is outside the range of a %d-bit floating-point number", floatBits(kind))
	}
	return NewFloat(kind, f), nil
}

func parseInteger(text string, kind Kind) (Value, error) {
	bits := integerBits[kind]
	i, err := strconv.ParseInt(text, 10, bits)
	if err == nil {
		return Value{Kind: kind, Int: i}, nil
	}
	n, ok := parseNumeral(text)
	if !ok {
		return Value{}, ErrNotNumber
	}
	if n = n.reduced(); n.exponent < 0 {
		return Value{}, errors.New("is not a whole number")
	}
	if i, err = strconv.ParseInt(n.plain(), 10, bits); err != nil {
		return Value{}, fmt.Errorf("is outside the range %d to %d", int64(-1)<<(bits-1), uint64(1)<<(bits-1)-1)
	}
	return Value{Kind: kind, Int: i}, nil
}

// IsJSONNumber reports whether text is a number as JSON spells one.
func IsJSONNumber(text string) bool { return text != "" && JSONNumberLen(text) == len(text) }

// JSONNumberLen returns the length of the JSON number that text starts with, or 0.
func JSONNumberLen(text string) int {
	i := 0
	digits := func() bool {
		start := i
		for i < len(text) && text[i]-'0' <= 9 {
			i++
		}
		return i > start
	}
	if i < len(text) && text[i] == '-' {
		i++
	}
	if first := i; !digits() || text[first] == '0' && i > first+1 {
		return 0
	}
	if i < len(text) && text[i] == '.' {
		if i++; !digits() {
			return 0
		}
	}
	if i < len(text) && text[i]|0x20 == 'e' {
		if i++; i < len(text) && (text[i] == '+' || text[i] == '-') {
			i++
		}
		if !digits() {
			return 0
		}
	}
	return i
}

// InferNumber gives an untyped number the first kind that keeps all its digits: Int, Long,
// Double or Decimal.
func InferNumber(text string) (Value, bool) {
	if !strings.ContainsAny(text, ".eEIN") {
		i, err := strconv.ParseInt(text, 10, 64)
		if err == nil && i == int64(int32(i)) {
			return Value{Kind: Int, Int: i}, true
		} else if err == nil {
			return Value{Kind: Long, Int: i}, true
		}
	} else if v, err := ParseNumber(text, Double); err == nil {
		// Seventeen digits are what a double prints as; more were meant to be kept.
		if n, _ := parseNumeral(text); len(n.reduced().digits) <= 17 {
			return v, true
		}
	}
	v, err := ParseNumber(text, Decimal)
	return v, err == nil
}

func floatBits(kind Kind) int {
	if kind == Float {
		return 32
	}
	return 64
}

// IsFinite reports whether v is anything but NaN or an infinity.
func (v Value) IsFinite() bool {
	return v.Kind != Float && v.Kind != Double || !math.IsNaN(v.Float()) && !math.IsInf(v.Float(), 0)
}

// AppendNumber appends the shortest text that reads back as the number. A floating-point number
// always has a point or an exponent, so that it never looks like an integer.
func AppendNumber(dst []byte, v Value) []byte {
	if v.Kind == Decimal {
		return append(dst, v.Text...)
	}
	if v.Kind != Float && v.Kind != Double {
		return strconv.AppendInt(dst, v.Int, 10)
	}
	f := v.Float()
	switch size := math.Abs(f); {
	case math.IsNaN(f):
		return append(dst, "NaN"...)
	case math.IsInf(f, 1):
		return append(dst, "Infinity"...)
	case math.IsInf(f, -1):
		return append(dst, "-Infinity"...)
	case size != 0 && (size < 1e-6 || size >= 1e21):
		return append(dst, strings.Replace(strconv.FormatFloat(f, 'e', -1, floatBits(v.Kind)), "e-0", "e-", 1)...)
	}
	dst = strconv.AppendFloat(dst, f, 'f', -1, floatBits(v.Kind))
	if f == math.Trunc(f) {
		dst = append(dst, ".0"...)
	}
	return dst
}

// AppendJavaNumber is AppendNumber with floating-point numbers spelled as Java prints them.
func AppendJavaNumber(dst []byte, v Value) []byte {
	if v.Kind != Float && v.Kind != Double || !v.IsFinite() {
		return AppendNumber(dst, v)
	}
	if size := math.Abs(v.Float()); size == 0 || size >= 1e-3 && size < 1e7 {
		return AppendNumber(dst, v)
	}
	mantissa, exponent, _ := strings.Cut(strconv.FormatFloat(v.Float(), 'e', -1, floatBits(v.Kind)), "e")
	if !strings.Contains(mantissa, ".") {
		mantissa += ".0"
	}
	power, _ := strconv.Atoi(exponent)
	return fmt.Appendf(dst, "%sE%d", mantissa, power)
}
