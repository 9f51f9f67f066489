package export

import (
	"fmt"
	"slices"
	"strings"

	"rowfs/codec"
)

// StrictSection returns a section as strict JSON in the importer's order, or names what has no such form.
func StrictSection(section Section) (string, error) {
	if section.Name == "brokenRids" && strings.Contains(section.Text, "#") {
		return "", fmt.Errorf("brokenRids lists %s, and the importer takes those only without quotes, which is not JSON", codec.Excerpt(section.Text))
	}
	return shapeOf(section.Name).strict(section.Text, section.Name)
}

// StrictRecord is StrictSection for a record.
func StrictRecord(text string) (string, error) { return anyShape.strict(text, "") }

func (s *shape) strict(text, path string) (string, error) {
	switch text[0] {
	case '"':
		return escapeControls(text), nil
	case '#':
		return quoted(text), nil
	case '[', '{':
		return s.strictContainer(text, path)
	}
	if text == "NaN" || strings.HasSuffix(text, "Infinity") {
		return "", fmt.Errorf("%s holds %s, which JSON cannot express", path, text)
	}
	return text, nil
}

// escapeControls leaves all other escapes as they are, since the importer does not treat every spelling alike.
func escapeControls(text string) string {
	if !strings.ContainsFunc(text, func(c rune) bool { return c < ' ' }) {
		return text
	}
	var out []byte
	for _, c := range []byte(text) {
		if c < ' ' {
			out = fmt.Appendf(out, `\u%04x`, c)
		} else {
			out = append(out, c)
		}
	}
	return string(out)
}

func (s *shape) strictContainer(text, path string) (string, error) {
	isArray := text[0] == '['
	l := cutUp(text)
	l.open, l.close = text[:1], text[len(text)-1:]
	if !isArray {
		l.dropRepeats()
		slices.SortStableFunc(l.parts, func(a, b part) int { return s.rank(a.name) - s.rank(b.name) })
		if r := ParseRecord(text, nil); r.Type == documentRecord || r.Type == BlobRecord || path == "" {
			l.orderAsDocument(&r)
		}
	}
	for i := range l.parts {
		p, inner, innerPath := &l.parts[i], s, fmt.Sprintf("%s[%d]", path, i)
		if !isArray {
			p.key = escapeControls(p.key[:strings.LastIndexByte(p.key, '"')+1]) + ":"
			inner, innerPath = s.child(p.name), strings.TrimPrefix(path+"."+p.name, ".")
		}
		value, err := inner.strict(p.value, innerPath)
		if err != nil {
			return "", err
		}
		p.separator, p.value = "", value
	}
	return l.String(), nil
}

// dropRepeats leaves each name in its first place, with its last value.
func (l *layout) dropRepeats() {
	var parts []part
	places := map[string]int{}
	for _, p := range l.parts {
		if i, repeated := places[p.name]; repeated {
			parts[i].value = p.value
		} else {
			places[p.name] = len(parts)
			parts = append(parts, p)
		}
	}
	l.parts = parts
}

func (l *layout) orderAsDocument(r *Record) {
	l.remove(lettersKey)
	if letters := r.letterList(); letters != "" {
		l.ensureType()
		l.parts = append(l.parts, newMember(lettersKey, quoted(letters)))
	}
	document := shape{leading: "@type @rid @version @class"}
	slices.SortStableFunc(l.parts, func(a, b part) int { return document.rank(a.name) - document.rank(b.name) })
}
