package export

import (
	"slices"
	"strings"

	"rowfs/codec/jsonscan"
)

// layout is a well-formed object or array, cut up so that its parts can be changed while all other
// bytes stay.
type layout struct {
	open, close string // the brackets, with the white space inside them
	parts       []part
}

// part is a member or an item.
type part struct {
	name      string
	separator string // the comma and white space before it; empty for the first, and for a new one
	key       string // its text up to the value; empty for an item
	value     string
}

func cutUp(text string) layout {
	s := jsonscan.Scanner{Text: text, Dialect: jsonscan.Export}
	opening, closing := s.Peek(), byte('}')
	if opening == '[' {
		closing = ']'
	}
	s.Open(opening)
	s.Peek()
	l, end := layout{open: text[:s.Pos]}, s.Pos
	for s.More(closing) {
		s.Peek()
		start := s.Pos
		p := part{separator: text[end:start]}
		if opening == '{' {
			p.name = s.Key()
			s.Peek()
		}
		p.key = text[start:s.Pos]
		p.value = s.Skip()
		l.parts, end = append(l.parts, p), s.Pos
	}
	l.close = text[end:]
	return l
}

func newMember(name, value string) part {
	return part{name: name, key: string(jsonscan.AppendASCII(nil, name)) + ":", value: value}
}

func (l *layout) String() string {
	var text strings.Builder
	text.WriteString(l.open)
	for i, p := range l.parts {
		if i > 0 && p.separator == "" {
			text.WriteByte(',')
		} else if i > 0 {
			text.WriteString(p.separator)
		}
		text.WriteString(p.key)
		text.WriteString(p.value)
	}
	text.WriteString(l.close)
	return text.String()
}

// last returns the position of the member that counts under a name, or -1.
func (l *layout) last(name string) int {
	for i, p := range slices.Backward(l.parts) {
		if p.name == name {
			return i
		}
	}
	return -1
}

func (l *layout) remove(name string) {
	l.parts = slices.DeleteFunc(l.parts, func(p part) bool { return p.name == name })
}

// setMembers makes the object have these members, besides those that isOwn leaves alone. Those that
// stay keep their order, and a new one goes after the member that it follows.
func (l *layout) setMembers(members []Member, isOwn func(name string) bool) {
	wanted, stored := map[string]string{}, map[string]string{}
	for _, m := range members {
		wanted[m.Name] = m.Text
	}
	for _, p := range l.parts {
		stored[p.name] = p.value
	}
	following, previous := map[string][]part{}, -1 // new members, by the old one before them
	var leading []part
	for i, m := range members {
		if _, had := stored[m.Name]; had {
			previous = i
		} else if previous < 0 {
			leading = append(leading, newMember(m.Name, m.Text))
		} else {
			following[members[previous].Name] = append(following[members[previous].Name], newMember(m.Name, m.Text))
		}
	}
	var parts []part
	placed := map[string]bool{}
	for _, p := range l.parts {
		if isOwn(p.name) {
			parts = append(parts, p)
			continue
		}
		parts, leading = append(parts, leading...), nil
		text, stays := wanted[p.name]
		changed := text != stored[p.name]
		if !stays || changed && placed[p.name] { // a repeated name must not keep an old value
			continue
		}
		if changed {
			p.value = text
		}
		parts = append(append(parts, p), following[p.name]...)
		delete(following, p.name)
		placed[p.name] = true
	}
	end := len(parts)
	if end > 0 && isOwn(parts[end-1].name) && parts[end-1].name == lettersKey {
		end--
	}
	l.parts = slices.Insert(parts, end, leading...)
}

// uniqueMembers returns an object's members, of which the last with one name wins.
func uniqueMembers(text string) []Member {
	var r Record
	for _, p := range cutUp(text).parts {
		r.Members = append(r.Members, Member{Name: p.name, Text: p.value})
	}
	r.dropRepeats()
	return r.Members
}
