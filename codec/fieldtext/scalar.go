package fieldtext

import (
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"rowfs/codec"
)

// infer gives untyped text the type that it looks like. Text that would not read back from that
// type, such as "007", stays a string.
func infer(text string) codec.Value {
	if link, ok := codec.ParseLink(text); ok {
		return link
	}
	if b, ok := parseBool(text); ok {
		return b
	}
	if codec.IsJSONNumber(text) {
		if number, ok := codec.InferNumber(text); ok {
			return number
		}
	}
	return codec.NewString(text)
}

func parseBool(text string) (codec.Value, bool) {
	yes := strings.EqualFold(text, "true")
	return codec.NewBool(yes), yes || strings.EqualFold(text, "false")
}

// parseScalar reads text that has no quotes or outer spaces left.
func (c Codec) parseScalar(text string, t *codec.Type) (codec.Value, error) {
	v, err := c.scalar(text, t)
	if err != nil {
		return v, fmt.Errorf("%s %w", codec.Excerpt(text), err)
	}
	return v, nil
}

func (c Codec) scalar(text string, t *codec.Type) (codec.Value, error) {
	switch kind := t.Kind; {
	case kind == codec.String:
		return codec.NewString(text), nil
	case kind == codec.Bool:
		if b, ok := parseBool(text); ok {
			return b, nil
		}
		return codec.Value{}, errors.New("is not a boolean; write true or false")
	case kind.IsNumber():
		return parseNumber(text, kind)
	case kind.IsTime():
		millis, err := c.parseTime(text)
		return codec.Value{Kind: kind, Int: millis}, err
	case kind.IsRef():
		return c.parseRef(text, t)
	case kind == codec.Binary || kind == codec.Custom:
		raw, err := base64.StdEncoding.DecodeString(text)
		if err != nil {
			return codec.Value{}, errors.New("is not base64")
		}
		return codec.Value{Kind: kind, Text: string(raw)}, nil
	}
	return codec.Value{}, fmt.Errorf("is a single value, but the type is %s", t.Label)
}

func parseNumber(text string, kind codec.Kind) (codec.Value, error) {
	v, err := codec.ParseNumber(text, kind)
	switch {
	case errors.Is(err, codec.ErrNotNumber) && strings.Contains(text, ",") && strings.Trim(text, "+-0123456789.,") == "":
		return v, errors.New("is ambiguous: write a point for fractions, no thousands separator, and one item per line")
	case errors.Is(err, codec.ErrNotNumber) && kind.IsInteger():
		return v, errors.New("is not an integer")
	case err == nil && kind.IsInteger() && groupedThousands.MatchString(text):
		return v, errors.New("is ambiguous: write an integer without a thousands separator")
	}
	return v, err
}

var groupedThousands = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}\.000$`)

func (c Codec) parseRef(text string, t *codec.Type) (codec.Value, error) {
	if c.Resolve != nil {
		if id, ok := c.Resolve(t, text); ok {
			return codec.Value{Kind: t.Kind, ID: id}, nil
		}
	}
	if id, ok := codec.ParseID(text, t.Kind); ok {
		return codec.Value{Kind: t.Kind, ID: id}, nil
	}
	if c.Ambiguity != nil {
		if rows := c.Ambiguity(t, text); rows != "" {
			return codec.Value{}, errors.New("is ambiguous: " + rows)
		}
	}
	switch {
	case t.Table != "":
		return codec.Value{}, fmt.Errorf("is neither an id nor the name of a row of %s", t.Table)
	case t.Kind == codec.Link:
		return codec.Value{}, errors.New("is neither a RID such as #12:476 nor the Class/name of a record")
	}
	return codec.Value{}, errors.New("is not a UUID")
}

var timePattern = regexp.MustCompile(`(?i)^(\d{4})[-/](\d\d?)[-/](\d\d?)` +
	`(?:[T ]\s*(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+)|:(\d{3}))?)?\s*(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?$`)

// ParseTime reads a date that starts with its year, or milliseconds since 1970. A time without
// a zone is UTC. The error is a phrase to put after the text.
func ParseTime(text string) (int64, error) {
	if millis, err := strconv.ParseInt(text, 10, 64); err == nil {
		if day, err := time.Parse("20060102", text); err == nil && day.Year() >= 1900 && day.Year() < 2200 {
			return 0, errors.New("is ambiguous: a date or milliseconds; write a date as 2024-05-01")
		}
		return millis, nil
	}
	m := timePattern.FindStringSubmatch(text)
	if m == nil {
		return 0, errors.New("is ambiguous or not a date; write 2024-05-01, 2024-05-01T10:00:00Z or milliseconds since 1970")
	}
	number := func(digits string) int {
		n, _ := strconv.Atoi(digits)
		return n
	}
	fraction := m[7] + m[8] + "000"
	if strings.Trim(fraction[3:], "0") != "" {
		return 0, errors.New("is finer than a millisecond")
	}
	zone := "Z"
	if offset := strings.ReplaceAll(m[9], ":", "") + "00"; offset[0] == '+' || offset[0] == '-' {
		zone = offset[:3] + ":" + offset[3:5]
	}
	t, err := time.Parse(time.RFC3339, fmt.Sprintf("%s-%02d-%02dT%02d:%02d:%02d.%s%s",
		m[1], number(m[2]), number(m[3]), number(m[4]), number(m[5]), number(m[6]), fraction[:3], zone))
	if err != nil {
		return 0, errors.New("is not a date and time that exists")
	}
	return t.UnixMilli(), nil
}

// Hopeless reports whether text, however it goes on, is no value of the type. It lets a write
// without a final LF fail early for numbers and booleans.
func Hopeless(text string, t *codec.Type) bool {
	if codec.InvalidUTF8At(text) >= 0 {
		return false // perhaps part of a character, or UTF-16
	}
	text = strings.ToLower(strings.TrimSpace(strings.TrimPrefix(text, codec.BOM)))
	text = strings.Trim(text, `"`)
	startsWord := func(words ...string) bool {
		for _, word := range words {
			if strings.HasPrefix(word, text) {
				return true
			}
		}
		return false
	}
	if t.Kind == codec.Bool {
		return !startsWord("true", "false", "null")
	}
	return t.Kind.IsNumber() && strings.Trim(text, "+-0123456789.e") != "" && !startsWord("nan", "infinity", "-infinity", "null")
}
