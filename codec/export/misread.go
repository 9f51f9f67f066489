package export

import (
	"fmt"
	"regexp"
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

var (
	plainInteger = regexp.MustCompile(`^"?[-+]?\d+"?$`)
	// The importer reads the start of a text by its database's formats, and these are the usual ones.
	dateTexts = map[codec.Kind]*regexp.Regexp{
		codec.Date:     regexp.MustCompile(`^"\d+-\d+-\d+`),
		codec.DateTime: regexp.MustCompile(`^"\d+-\d+-\d+ \d+:\d+:\d+`),
	}
)

// Misread says how the text of a field, at any depth, contradicts the type that the importer takes it
// for; or "". class may be nil, and v is what Decode gives.
func (s *Schema) Misread(class *Class, m Member, v codec.Value) string {
	if p := class.Property(m.Name); p != nil && p.Type.Kind != codec.Untyped {
		return s.misread(m.Text, p.Type, p.LinkedClass)
	}
	kind := m.Kind()
	if kind != codec.Untyped && v.Kind != codec.Null && v.Kind != kind && (kind != codec.Set || v.Kind != codec.LinkSet) {
		return fmt.Sprintf("the %s %s does not fit the type %s of @fieldTypes", v.Kind, codec.Excerpt(strings.Trim(m.Text, `"`)), kind)
	}
	return s.misread(m.Text, codec.TypeOf(kind), "")
}

func (s *Schema) misread(text string, t *codec.Type, linkedClass string) string {
	item := t.Item
	if item == nil {
		item = codec.TypeOf(codec.Untyped)
	}
	switch {
	case text[0] == '[' && !item.Kind.IsInteger() && !item.Kind.IsTime() && !strings.Contains(text, "{"):
		return ""
	case text[0] == '[' || text[0] == '{':
		if r, isDocument := asDocument(text, t); isDocument {
			return s.misreadDocument(text, r, linkedClass)
		}
		return s.misreadItems(text, item, linkedClass)
	case !t.Kind.IsInteger() && !t.Kind.IsTime() || strings.Trim(text, "0123456789") == "" || plainInteger.MatchString(text):
		return ""
	}
	// What is no such value at all is reported as that.
	if v := s.decode(&jsonscan.Scanner{Text: text, Dialect: jsonscan.Export}, t, ""); v.Kind != t.Kind || t.Kind.IsTime() && dateTexts[t.Kind].MatchString(text) {
		return ""
	}
	return fmt.Sprintf("the importer cannot read %s as the type %s", text, t.Kind)
}

func (s *Schema) misreadDocument(text string, r Record, linkedClass string) string {
	l := cutUp(text)
	if i := l.last("@version"); i >= 0 && !plainInteger.MatchString(l.parts[i].value) {
		return "a document's @version is a number"
	}
	for _, m := range r.Members {
		class := s.classOf(r.Class, linkedClass)
		v, _ := s.Decode(class, m)
		if why := s.Misread(class, m, v); why != "" {
			return "in " + m.Name + ": " + why
		}
	}
	return ""
}

func (s *Schema) misreadItems(text string, item *codec.Type, linkedClass string) string {
	for _, p := range cutUp(text).parts {
		if why := s.misread(p.value, item, linkedClass); why != "" {
			return why
		}
	}
	return ""
}
