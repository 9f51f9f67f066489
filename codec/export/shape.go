package export

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

// SectionOrder is the order in which the importer needs the sections.
var SectionOrder = []string{"info", "clusters", "schema", "records", "brokenRids", "indexes", "manualIndexes"}

// shape is what the importer expects of an object, or of the objects in an array. It reads most of an
// export by position, not by name.
type shape struct {
	what string
	// leading are the keys that come first, in this order. One that ends in ? may be missing.
	leading string
	// others are the keys that may follow, in any order; * for any.
	others   string
	children map[string]*shape
}

var anyShape = &shape{others: "*"}

var sectionShapes = map[string]*shape{
	"clusters": {what: "cluster", leading: "name id type? rid?"},
	"schema": {what: "schema", leading: "version globalProperties? blob-clusters? classes", children: map[string]*shape{
		"globalProperties": {what: "global property", leading: "name global-id type"},
		"classes": {
			what: "class", leading: "name id? default-cluster-id cluster-ids",
			others:   "oversize strictMode super-class super-classes short-name abstract cluster-selection properties customFields",
			children: map[string]*shape{"properties": {what: "property", leading: "name id? type", others: "*"}},
		},
	}},
	"indexes": {
		what: "index", others: "name type algorithm clustersToIndex definition metadata engineProperties blueprintsIndexClass",
		children: map[string]*shape{"definition": {what: "index definition", leading: "defClass stream"}},
	},
	"manualIndexes": {what: "manual index", leading: "name content"},
}

func shapeOf(section string) *shape {
	if s := sectionShapes[section]; s != nil {
		return s
	}
	return anyShape
}

func (s *shape) child(key string) *shape {
	if child := s.children[key]; child != nil {
		return child
	}
	return anyShape
}

// rank orders keys as the importer needs them. All that may come in any order have the same rank.
func (s *shape) rank(key string) int {
	leading := strings.Fields(s.leading)
	if i := slices.IndexFunc(leading, func(name string) bool { return strings.TrimSuffix(name, "?") == key }); i >= 0 {
		return i
	}
	return len(leading)
}

// Fault is what the importer cannot read in a section, though it is well-formed.
type Fault struct {
	Text string
	// Harmless means that every record is imported all the same.
	Harmless bool
}

// ShapeFaults returns those of a section.
func ShapeFaults(section Section) []Fault {
	return shapeOf(section.Name).faults(section.Text, "the section "+section.Name)
}

func (s *shape) faults(text, where string) (faults []Fault) {
	if s == anyShape || text[0] != '{' && text[0] != '[' {
		return nil
	}
	l := cutUp(text)
	if text[0] == '[' {
		for _, item := range l.parts {
			faults = append(faults, s.faults(item.value, where)...)
		}
		return faults
	}
	if name, ok := StringField(text, "name"); ok {
		where += ", " + s.what + " " + codec.Excerpt(name)
	}
	if fault := s.fault(&l); fault != "" {
		faults = append(faults, Fault{Text: where + ": " + fault})
	}
	for i, p := range l.parts {
		if p.value == "true" && spaceFollows(&l, i) {
			faults = append(faults, Fault{fmt.Sprintf("%s: the importer takes %s for false, because white space follows it%s", where, p.name, normalizeHint), true})
		}
		faults = append(faults, s.child(p.name).faults(p.value, where)...)
	}
	return faults
}

const normalizeHint = "; rowfs compact --normalize mends that"

func (s *shape) fault(l *layout) string {
	leading := strings.Fields(s.leading)
	for _, key := range leading {
		if !strings.HasSuffix(key, "?") && l.last(key) < 0 {
			return "the key " + key + " is missing"
		}
	}
	for i, p := range l.parts {
		isKnown := s.rank(p.name) < len(leading) || s.others == "*" || slices.Contains(strings.Fields(s.others), p.name)
		isSkipped := s.what == "class" && i == len(l.parts)-1 && !strings.Contains(p.value, ",") // on the way to the next class
		switch {
		case !isKnown && !isSkipped:
			return fmt.Sprintf("the importer does not know the key %s", codec.Excerpt(p.name))
		case i > 0 && s.rank(p.name) < s.rank(l.parts[i-1].name):
			return fmt.Sprintf("%s must come before %s%s", p.name, codec.Excerpt(l.parts[i-1].name), normalizeHint)
		case mindsSpace(l, i):
			return fmt.Sprintf("the importer misreads %s because of the white space around it%s", p.name, normalizeHint)
		}
	}
	return ""
}

// mindsSpace reports whether white space in or after a member stops the importer.
func mindsSpace(l *layout, i int) bool {
	switch p := l.parts[i]; {
	case !strings.HasSuffix(strings.TrimRight(p.key, space), `":`):
		return true
	case p.name == "blob-clusters":
		return strings.ContainsAny(p.value, space)
	default:
		return p.name == "default-cluster-id" && spaceFollows(l, i)
	}
}

func spaceFollows(l *layout, i int) bool {
	after := l.close
	if i+1 < len(l.parts) {
		after = l.parts[i+1].separator
	}
	return strings.IndexAny(after, space) == 0
}

// Respell returns a section's text for a new content, which is a tree as jsonscan.Parse gives it. What
// is as it was keeps its text, and keys are put in the importer's order.
func Respell(section Section, content codec.Value) string {
	return shapeOf(section.Name).respell(section.Text, content)
}

func (s *shape) respell(old string, content codec.Value) string {
	before, _ := jsonscan.Parse(old, jsonscan.Export) // there may be none
	if old != "" && jsonscan.SameContent(before, content) && s.faults(old, "") == nil {
		return old
	}
	if content.Kind.IsScalar() {
		return string(appendScalarTree(nil, content))
	}
	var stored layout
	if before.Kind == content.Kind {
		stored = cutUp(old)
	}
	if content.Kind == codec.List {
		return s.respellList(stored.parts, before.Items, content.Items)
	}
	l := layout{open: "{", close: "}"}
	for key, member := range content.Pairs {
		text := ""
		if i := stored.last(key.Text); i >= 0 {
			text = stored.parts[i].value
		}
		l.parts = append(l.parts, newMember(key.Text, s.child(key.Text).respell(text, member)))
	}
	s.sort(&l, &stored)
	return l.String()
}

// sort puts keys in the importer's order, and otherwise in the order that they had.
func (s *shape) sort(l, stored *layout) {
	position := func(key string) int {
		if key == "@type" {
			return -1
		}
		if i := slices.IndexFunc(stored.parts, func(p part) bool { return p.name == key }); i >= 0 {
			return i
		}
		return len(stored.parts)
	}
	slices.SortStableFunc(l.parts, func(a, b part) int {
		return cmp.Or(s.rank(a.name)-s.rank(b.name), position(a.name)-position(b.name))
	})
}

func (s *shape) respellList(stored []part, before, items []codec.Value) string {
	l := layout{open: "[", close: "]"}
	byName := map[string]string{}
	for i, p := range stored {
		if name, named := before[i].Member("name"); named {
			byName[name.Text] = p.value
		}
	}
	for _, item := range items {
		old := ""
		if name, named := item.Member("name"); named {
			old = byName[name.Text]
		}
		l.parts = append(l.parts, part{value: s.respell(old, item)})
	}
	return l.String()
}

func appendScalarTree(dst []byte, tree codec.Value) []byte {
	switch tree.Kind {
	case codec.String:
		return jsonscan.AppendASCII(dst, tree.Text)
	case codec.Decimal:
		return append(dst, tree.Text...)
	case codec.Bool:
		return strconv.AppendBool(dst, tree.Int != 0)
	}
	return append(dst, "null"...)
}
