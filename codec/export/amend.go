package export

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/codec/jsonscan"
)

// Over writes the record over the text that it was parsed from. Whatever it has not changed keeps its bytes.
func (r *Record) Over(text string) string {
	l, old := cutUp(text), ParseRecord(text, nil)
	l.setMembers(r.Members, IsReserved)
	if i := l.last("@version"); i >= 0 && r.Version != old.Version {
		l.parts[i].value = strconv.FormatInt(r.Version, 10)
	}
	if r.Class != old.Class {
		l.setClass(r.Class)
	}
	l.setLetters(r, &old)
	return l.String()
}

func quoted(text string) string { return string(jsonscan.AppendASCII(nil, text)) }

func (l *layout) setClass(class string) {
	l.remove("@class")
	if class != "" {
		at := 1 + max(l.last("@type"), l.last("@rid"), l.last("@version"))
		l.parts = slices.Insert(l.parts, at, newMember("@class", quoted(class)))
		l.ensureType()
	}
}

// ensureType makes the importer take the object for a document.
func (l *layout) ensureType() {
	if l.last("@type") < 0 {
		l.parts = slices.Insert(l.parts, 0, newMember("@type", quoted(documentRecord)))
	}
}

// setLetters rewrites @fieldTypes if it has changed, or stands where the importer ignores it.
func (l *layout) setLetters(r, old *Record) {
	letters := r.letterList()
	first := slices.IndexFunc(l.parts, func(p part) bool { return p.name == lettersKey })
	isHeeded := first < 0 || l.last("@type") >= 0 && l.last("@type") < first
	if letters == old.letterList() && isHeeded {
		return
	}
	if letters == "" || !isHeeded {
		l.remove(lettersKey)
	}
	if letters == "" {
		return
	}
	l.ensureType()
	if l.last(lettersKey) < 0 {
		l.parts = append(l.parts, newMember(lettersKey, ""))
	}
	for i := range l.parts {
		if l.parts[i].name == lettersKey {
			l.parts[i].value = quoted(letters)
		}
	}
}

// Amend is Encode for a field that has a text already, in a document of the given class, which may be
// nil. Every part of the value that is as it was keeps its text, at any depth.
func (s *Schema) Amend(class *Class, old Member, v codec.Value, nullKind codec.Kind) Member {
	before, _ := s.Decode(class, old)
	linkedClass := ""
	if p := class.Property(old.Name); p != nil {
		linkedClass = p.LinkedClass
	}
	m := Member{Name: old.Name, Text: s.amend(old.Text, before, v, linkedClass), Letter: old.Letter}
	if after, _ := s.Decode(class, m); v.Kind == codec.Null || after.Kind != refine(v).Kind || before.Kind != after.Kind {
		m.Letter = s.letter(v, nullKind)
	}
	return m
}

func (s *Schema) amend(text string, old, v codec.Value, linkedClass string) string {
	switch {
	case old.Equal(v):
		return text
	case old.Kind == codec.Document && v.Kind == codec.Document:
		return s.amendDocument(text, old, v, linkedClass)
	case isMap(old) && isMap(v):
		return s.amendMap(text, old, v, linkedClass)
	case old.Kind.IsSequence() && v.Kind.IsSequence():
		return s.amendSequence(text, old, v, linkedClass)
	case old.Kind == codec.DateTime && v.Kind == codec.DateTime && s.Zone == nil && localTime.MatchString(text):
		return localTimeLike(text, v.Int)
	}
	return string(s.appendValue(nil, v))
}

func isMap(v codec.Value) bool { return v.Kind.IsKeyed() && v.Kind != codec.Document }

var localTime = regexp.MustCompile(`^"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(:\d{3})?"$`)

// localTimeLike keeps a time as text in the database's unknown zone. It was shown as if that were UTC,
// so milliseconds since 1970 would move it.
func localTimeLike(old string, millis int64) string {
	text := time.UnixMilli(millis).UTC().Format(time.DateTime + ".000")
	if millis%1000 == 0 && strings.Count(old, ":") == 2 {
		return quoted(strings.TrimSuffix(text, ".000"))
	}
	return quoted(strings.Replace(text, ".", ":", 1))
}

func (s *Schema) amendDocument(text string, old, v codec.Value, linkedClass string) string {
	r := ParseRecord(text, nil)
	stored, before := r.Members, positions(old)
	class := s.classOf(v.Text, linkedClass)
	r.Class, r.Members = v.Text, nil
	for name, item := range v.Pairs {
		switch i, had := before[name.Text]; {
		case !had:
			r.Members = append(r.Members, s.Encode(name.Text, item, codec.Null))
		case old.Items[2*i+1].Equal(item):
			r.Members = append(r.Members, stored[i])
		default:
			r.Members = append(r.Members, s.Amend(class, stored[i], item, codec.Null))
		}
	}
	return r.Over(text)
}

func (s *Schema) amendMap(text string, old, v codec.Value, linkedClass string) string {
	stored, before := uniqueMembers(text), positions(old)
	var members []Member
	for key, item := range v.Pairs {
		m := Member{Name: key.Text}
		if i, had := before[key.Text]; had {
			m.Text = s.amend(stored[i].Text, old.Items[2*i+1], item, linkedClass)
		} else {
			m.Text = string(s.appendValue(nil, item))
		}
		members = append(members, m)
	}
	l := cutUp(text)
	l.setMembers(members, func(string) bool { return false })
	return l.String()
}

// positions numbers the keys of a document or map.
func positions(v codec.Value) map[string]int {
	at := make(map[string]int, v.Len())
	for key := range v.Pairs {
		at[key.Text] = len(at)
	}
	return at
}

func (s *Schema) amendSequence(text string, old, v codec.Value, linkedClass string) string {
	l := cutUp(text)
	stored := l.parts
	l.parts = make([]part, len(v.Items))
	for i, from := range Align(old.Items, v.Items) {
		if from < 0 {
			l.parts[i].value = string(s.appendValue(nil, v.Items[i]))
		} else {
			l.parts[i] = part{separator: stored[from].separator, value: s.amend(stored[from].value, old.Items[from], v.Items[i], linkedClass)}
		}
	}
	return l.String()
}

// Align returns, for each item of an edited sequence, the position of the old item that it is or that it
// was made from, or -1 for a new one.
func Align(old, edited []codec.Value) []int {
	from := slices.Repeat([]int{-1}, len(edited))
	start, oldEnd, end := 0, len(old), len(edited)
	for ; start < min(oldEnd, end) && old[start].Equal(edited[start]); start++ {
		from[start] = start
	}
	for ; start < min(oldEnd, end) && old[oldEnd-1].Equal(edited[end-1]); oldEnd, end = oldEnd-1, end-1 {
		from[end-1] = oldEnd - 1
	}
	// What lies between was moved, changed or added.
	unused, used := map[string][]int{}, map[int]bool{}
	for i := start; i < oldEnd; i++ {
		unused[identity(old[i])] = append(unused[identity(old[i])], i)
	}
	for i := start; i < end; i++ {
		id := identity(edited[i])
		if same := unused[id]; len(same) > 0 {
			from[i], unused[id] = same[0], same[1:]
			used[from[i]] = true
		}
	}
	next := start
	for i := start; i < end; i++ {
		for used[next] {
			next++
		}
		if from[i] < 0 && next < oldEnd {
			from[i] = next
			next++
		}
	}
	return from
}

func identity(v codec.Value) string {
	return v.Kind.String() + " " + fieldtext.Codec{}.Item(v, codec.TypeOf(codec.Untyped))
}
