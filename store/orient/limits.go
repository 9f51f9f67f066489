package orient

import (
	"cmp"
	"errors"
	"math/big"
	"unicode/utf16"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/codec/fieldtext"
	"rowfs/store"
	"rowfs/store/orient/internal/java"
	"rowfs/store/orient/internal/zones"
)

// checkLimits applies a property's min, max and regexp.
func (a admission) checkLimits(p *export.Property, value codec.Value) *store.Violation {
	if p.Type.Kind == codec.Untyped {
		return nil // OrientDB has no limits for the type ANY
	}
	if v := a.checkRange(p, value); v != nil {
		return v
	}
	if p.Regexp == "" || value.Kind != codec.String {
		return nil
	}
	pattern, err := a.pattern(p.Regexp)
	if errors.Is(err, java.ErrUnsupported) {
		return nil // check has a note on it
	} else if err != nil {
		return invalid("regexp", "the pattern %s is malformed, so OrientDB takes no text here: %v", p.Regexp, err)
	}
	if matches, err := pattern.Matches(value.Text); err != nil {
		return invalid("regexp", "the pattern %s takes too long for this text", p.Regexp)
	} else if !matches {
		return invalid("regexp", "%s does not match %s", show(value), p.Regexp).ForNow()
	}
	return nil
}

func (a admission) checkRange(p *export.Property, value codec.Value) *store.Violation {
	switch {
	case p.Min == "" && p.Max == "":
		return nil
	case value.Kind.IsTime():
		return a.checkTimeRange(p, value)
	}
	size, what := measure(value)
	return checkBetween(p, size, what, bound(p.Min, value.Kind), bound(p.Max, value.Kind))
}

func checkBetween(p *export.Property, size *big.Rat, what string, low, high *big.Rat) *store.Violation {
	if size != nil && low != nil && size.Cmp(low) < 0 {
		return invalid("min", "%s is below the minimum of %s", what, p.Min).ForNow()
	}
	if size != nil && high != nil && size.Cmp(high) > 0 {
		return invalid("max", "%s is above the maximum of %s", what, p.Max)
	}
	return nil
}

// checkTimeRange compares clocks, since the limits are text in the database's zone. A write must keep to
// them in every zone that this may be, and a stored value in any.
func (a admission) checkTimeRange(p *export.Property, value codec.Value) (broken *store.Violation) {
	low, high, kept := bound(p.Min, value.Kind), bound(p.Max, value.Kind), false
	for _, zone := range a.possibleZones() {
		wall := zones.Wall(zone, value.Int)
		if value.Kind == codec.Date {
			wall = zones.DayOf(wall)
		}
		v := checkBetween(p, big.NewRat(wall, 1), show(value), low, high)
		broken, kept = cmp.Or(broken, v), kept || v == nil
		if kept && a.auditing {
			return nil
		}
	}
	if broken != nil && kept {
		broken.Detail += " in some of the zones that the database may be in; " + zoneHint
	}
	return broken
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
	case value.Kind.IsNumber():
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

type compiled struct {
	pattern *java.Pattern
	err     error
}

func (m *model) pattern(source string) (*java.Pattern, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c, known := m.patterns[source]
	if !known {
		c.pattern, c.err = java.Compile(source)
		m.patterns[source] = c
	}
	return c.pattern, c.err
}
