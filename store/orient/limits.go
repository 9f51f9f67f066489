package orient

import (
	"math/big"
	"regexp"
	"time"
	"unicode/utf16"

	"github.com/dlclark/regexp2/v2"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/codec/fieldtext"
	"rowfs/store"
)

// checkLimits applies a property's min, max and regexp.
func (m *model) checkLimits(p *export.Property, value codec.Value) *store.Violation {
	if p.Min != "" || p.Max != "" {
		size, what := measure(value)
		if low := bound(p.Min, value.Kind); size != nil && low != nil && size.Cmp(low) < 0 {
			return invalid("min", "%s is below the minimum of %s", what, p.Min).ForNow()
		}
		if high := bound(p.Max, value.Kind); size != nil && high != nil && size.Cmp(high) > 0 {
			return invalid("max", "%s is above the maximum of %s", what, p.Max)
		}
	}
	if p.Regexp == "" || value.Kind != codec.String {
		return nil
	}
	if matches, err := m.pattern(p.Regexp).match(value.Text); err != nil {
		return invalid("regexp", "the pattern %s cannot be evaluated for this text", p.Regexp)
	} else if !matches {
		return invalid("regexp", "%s does not match %s", show(value), p.Regexp).ForNow()
	}
	return nil
}

// measure returns what min and max apply to, or nil, and how to speak of it.
func measure(value codec.Value) (*big.Rat, string) {
	count := func(n int, unit string) (*big.Rat, string) {
		size := big.NewRat(int64(n), 1)
		return size, "the length of " + size.RatString() + " " + unit
	}
	switch {
	case value.Kind == codec.String:
		return count(len(utf16.Encode([]rune(value.Text))), "character(s)") // as Java counts
	case value.Kind == codec.Binary:
		return count(len(value.Text), "byte(s)")
	case value.Kind.IsNumber() || value.Kind.IsTime():
		size, _ := new(big.Rat).SetString(string(codec.AppendNumber(nil, value)))
		return size, show(value)
	case value.Kind.IsScalar() || value.Kind == codec.Document:
		return nil, ""
	}
	return count(value.Len(), "item(s)")
}

func bound(text string, kind codec.Kind) *big.Rat {
	if millis, err := fieldtext.ParseTime(text); kind.IsTime() && err == nil {
		return big.NewRat(millis, 1)
	}
	number, err := codec.ParseNumber(text, codec.Decimal)
	if err != nil {
		return nil
	}
	limit, _ := new(big.Rat).SetString(number.Text)
	return limit
}

// pattern is a Java regular expression that must match a whole string.
type pattern struct {
	match func(string) (bool, error)
}

// pattern prefers Go's engine, which takes linear time, and backtracks only for what that lacks.
func (m *model) pattern(source string) *pattern {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.patterns[source] != nil {
		return m.patterns[source]
	}
	p, whole := &pattern{}, `\A(?:`+source+`)\z`
	if linear, err := regexp.Compile(whole); err == nil {
		p.match = func(text string) (bool, error) { return linear.MatchString(text), nil }
	} else if backtracking, err := regexp2.Compile(whole, regexp2.RE2); err == nil {
		backtracking.MatchTimeout = time.Second
		p.match = backtracking.MatchString
	} else {
		p.match = func(string) (bool, error) { return false, err }
	}
	m.patterns[source] = p
	return p
}
