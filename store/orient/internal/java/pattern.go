// Package java does with text what Java does, where OrientDB's verdict depends on it.
package java

import (
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/dlclark/regexp2/v2"
	"golang.org/x/text/cases"
	"golang.org/x/text/language"
)

// Lower is String.toLowerCase. Unlike Go's, it knows the final sigma, and keeps the dot of a capital İ.
func Lower(text string) string {
	for i := range len(text) {
		if text[i] >= 0x80 {
			return cases.Lower(language.English).String(text)
		}
	}
	return strings.ToLower(text)
}

// ErrUnsupported marks a pattern that Java may well accept, but that cannot be evaluated here.
var ErrUnsupported = errors.New("rowfs cannot evaluate it")

// Pattern is a java.util.regex pattern.
type Pattern struct {
	match func(string) (bool, error)
}

// Compile prefers Go's engine, which takes linear time, and backtracks only for what that lacks.
func Compile(source string) (*Pattern, error) {
	translated, err := translate(source)
	if err != nil {
		return nil, err
	}
	whole := `\A(?:` + translated + `)\z`
	if linear, err := regexp.Compile(whole); err == nil {
		return &Pattern{func(text string) (bool, error) { return linear.MatchString(text), nil }}, nil
	}
	backtracking, err := regexp2.Compile(whole)
	if err != nil {
		return nil, ErrUnsupported
	}
	backtracking.MatchTimeout = time.Second
	return &Pattern{backtracking.MatchString}, nil
}

// Matches is String.matches: the whole text must match.
func (p *Pattern) Matches(text string) (bool, error) { return p.match(text) }
