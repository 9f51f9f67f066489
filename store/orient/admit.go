package orient

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/codec/fieldtext"
	"rowfs/store"
)

func invalid(rule, format string, args ...any) *store.Violation {
	return store.Violate(store.Invalid, rule, format, args...)
}

func show(v codec.Value) string {
	return codec.Excerpt(fieldtext.Codec{}.Bare(v, codec.TypeOf(v.Kind)))
}

// admission judges values as OrientDB does on a live write, and as its importer does.
type admission struct {
	*model
	// auditing means that the value is in the file already, and not being written.
	auditing bool
	// typesOnly is for inside a document that no linked class announces. OrientDB converts its fields to
	// their declared types, but does not look at their constraints.
	typesOnly bool
	// wallClock means that the value is a time in text form, which is in the zone of its limits.
	wallClock bool
}

var undeclared = &export.Property{Type: codec.TypeOf(codec.Untyped)}

// admit checks a new value for a field of a class, which may be nil, and returns it in the
// declared type. Parts that equal old's are let through.
func (a admission) admit(class *export.Class, name string, value, old codec.Value, added bool) (codec.Value, *store.Violation) {
	p := class.Property(name)
	if p == nil && class != nil && class.Strict && !a.typesOnly {
		return value, invalid("strict class", "%s allows only its declared fields", class.Name)
	}
	if added && p == nil {
		if v := checkName(name); v != nil {
			return value, v
		}
	}
	if p == nil {
		p = undeclared
	}
	if value.Kind == codec.Null && p.NotNull && !a.typesOnly {
		return value, invalid("not null", "the field needs a value").ForNow()
	}
	value, v := a.conform(value, old, p.Type, p.LinkedClass)
	if v == nil && p.Type.Kind == codec.Untyped {
		v = checkUndeclared(value)
	}
	if v == nil && !a.typesOnly {
		v = a.checkLimits(p, value)
	}
	return value, v
}

// conform converts a value to a type where that loses nothing, and checks what is inside it.
func (a admission) conform(value, old codec.Value, t *codec.Type, linkedClass string) (codec.Value, *store.Violation) {
	if value.Kind == codec.Null {
		return value, nil
	}
	if t.Kind != codec.Untyped && value.Kind != t.Kind {
		converted, err := a.convert(value, t)
		if err != nil {
			return value, invalid("type", "the %s %s does not fit the type %s", value.Kind, show(value), t.Label)
		}
		value = converted
	}
	switch {
	case value.Kind == codec.Document:
		return a.conformDocument(value, old, t, linkedClass)
	case value.Kind == codec.Date && a.auditing:
		return value, a.auditDate(value)
	case value.Kind == codec.Date:
		return a.placeDate(value, old)
	case value.Kind.IsScalar():
		return value, a.checkScalar(value, t)
	case t.Kind == codec.Untyped:
		t = codec.TypeOf(value.Kind)
	}
	return a.conformItems(value, old, t, linkedClass)
}

// origins returns, for each key and item of a value, the position of the part of old that it is or
// replaces, or -1.
func origins(value, old codec.Value) []int {
	if value.Kind.IsSequence() && old.Kind.IsSequence() {
		return export.Align(old.Items, value.Items)
	}
	from := slices.Repeat([]int{-1}, len(value.Items))
	if !value.Kind.IsKeyed() || !old.Kind.IsKeyed() {
		return from
	}
	places := map[string]int{}
	for i := 0; i < len(old.Items); i += 2 {
		places[old.Items[i].Text] = i
	}
	for i := 0; i < len(value.Items); i += 2 {
		if place, had := places[value.Items[i].Text]; had {
			from[i], from[i+1] = place, place+1
		}
	}
	return from
}

// counterparts returns the parts themselves. Where there is none it has Null.
func counterparts(value, old codec.Value) []codec.Value {
	before := make([]codec.Value, len(value.Items))
	for i, origin := range origins(value, old) {
		if origin >= 0 {
			before[i] = old.Items[origin]
		}
	}
	return before
}

// isPlainly reports whether an item is of its type, and of a kind that no rule is about.
func isPlainly(item codec.Value, t *codec.Type) bool {
	isWord := item.Kind == codec.String && !strings.HasPrefix(item.Text, "#") && utf8.ValidString(item.Text)
	return (isWord || item.Kind == codec.Link) && (t.Kind == item.Kind || t.Kind == codec.Untyped)
}

func (a admission) conformItems(value, old codec.Value, t *codec.Type, linkedClass string) (codec.Value, *store.Violation) {
	if a.auditing && !slices.ContainsFunc(value.Items, func(item codec.Value) bool { return !isPlainly(item, t.Item) }) && value.Kind.IsSequence() {
		return value, nil // which spares a check of millions of lists the copying
	}
	before := counterparts(value, old)
	value.Items = slices.Clone(value.Items)
	for i, item := range value.Items {
		var v *store.Violation
		switch {
		case item.Equal(before[i]) && item.Kind != codec.Null:
		case value.Kind.IsKeyed() && i%2 == 0:
			v = checkKey(item.Text)
		case item.Kind == codec.Null && value.Kind == codec.LinkBag:
			v = invalid("null in bag", "a bag holds only links")
		case t.Item.Kind == codec.Untyped && (item.Kind == codec.Decimal || item.Kind == codec.Binary):
			v = trap("the items of a list, set or map have no types in an export, so the %s %s would not come back", item.Kind, show(item))
		default:
			value.Items[i], v = a.conform(item, before[i], t.Item, linkedClass)
		}
		if v != nil {
			v.Curable = false
			return value, v
		}
	}
	return value, nil
}

func (a admission) convert(value codec.Value, t *codec.Type) (codec.Value, error) {
	switch {
	case value.Kind.IsSequence() && t.Kind.IsSequence(), value.Kind.IsKeyed() && t.Kind.IsKeyed() && value.Text == "":
		value.Kind = t.Kind
		if t.Kind == codec.Set || t.Kind == codec.LinkSet {
			value.Items = distinct(value.Items)
		}
		return value, nil
	case value.Kind.IsNumber() && t.Kind.IsNumber(), value.Kind.IsInteger() && t.Kind.IsTime(),
		value.Kind.IsTime() && t.Kind.IsTime(), value.Kind == codec.Link && t.Kind == codec.String,
		value.Kind == codec.String && (t.Kind.IsTime() || t.Kind == codec.Binary),
		a.auditing && t.Kind == codec.String && (value.Kind.IsNumber() || value.Kind == codec.Bool): // the importer takes their text
		text := codec.NewString(fieldtext.Codec{}.Bare(value, codec.TypeOf(value.Kind)))
		return fieldtext.Codec{Zone: a.def.Zone}.FromJSON(text, t, codec.Value{})
	}
	return value, fmt.Errorf("no conversion from %s", value.Kind)
}

// canonical orders what has no order in OrientDB, so that sorting a row file's keys changes nothing.
func canonical(v codec.Value) codec.Value {
	var groups [][]codec.Value
	for group := range slices.Chunk(slices.Clone(v.Items), max(len(v.Items)/max(v.Len(), 1), 1)) {
		group[len(group)-1] = canonical(group[len(group)-1])
		groups = append(groups, group)
	}
	if v.Kind.IsKeyed() {
		slices.SortFunc(groups, func(a, b []codec.Value) int { return strings.Compare(a[0].Text, b[0].Text) })
	}
	v.Items = slices.Concat(groups...)
	return v
}

func distinct(items []codec.Value) []codec.Value {
	seen := map[string]bool{}
	return slices.DeleteFunc(slices.Clone(items), func(item codec.Value) bool {
		text := fieldtext.Codec{}.Item(item, codec.TypeOf(codec.Untyped))
		repeated := seen[text]
		seen[text] = true
		return repeated
	})
}

func (a admission) conformDocument(doc, old codec.Value, t *codec.Type, linkedClass string) (codec.Value, *store.Violation) {
	class := a.def.Class(cmp.Or(doc.Text, linkedClass))
	isSameClass := old.Kind == codec.Document && old.Text == doc.Text
	if !isSameClass {
		doc.Text, old = cmp.Or(doc.Text, linkedClass), codec.Value{}
		if v := a.checkEmbeddedClass(doc.Text, class, t, linkedClass); v != nil {
			return doc, v
		}
	}
	a.typesOnly = a.typesOnly || linkedClass == ""
	before := counterparts(doc, old)
	doc.Items = slices.Clone(doc.Items)
	for i := 0; i < len(doc.Items); i += 2 {
		name, had := doc.Items[i].Text, before[i].Kind != codec.Null
		if had && before[i+1].Equal(doc.Items[i+1]) {
			continue
		}
		var v *store.Violation
		if doc.Items[i+1], v = a.admit(class, name, doc.Items[i+1], before[i+1], !had && a.mindsName(name)); v != nil {
			v.Detail, v.Curable = "in "+name+": "+v.Detail, false // its line is complete
			return doc, v
		}
	}
	if class == nil || a.typesOnly {
		return doc, nil
	}
	for _, p := range class.Properties {
		_, has := doc.Member(p.Name)
		if _, had := old.Member(p.Name); p.Mandatory && p.Default == "" && !has && (had || old.Kind == codec.Null) {
			return doc, invalid("mandatory", "a %s needs the field %s", class.Name, p.Name).ForNow()
		}
	}
	return doc, nil
}

// mindsName reports whether a new name is to be judged. Of the odd names that a file already has, the
// importer breaks only these.
func (a admission) mindsName(name string) bool {
	return !a.auditing || strings.ContainsFunc(name, func(c rune) bool { return c == '.' || c == '"' || c == '\\' })
}

func (a admission) checkEmbeddedClass(name string, class *export.Class, t *codec.Type, linkedClass string) *store.Violation {
	switch {
	case name != "" && class == nil && !a.auditing: // the importer would create it, which a misspelling should not
		return invalid("embedded class", "there is no class %s", codec.Excerpt(name))
	case a.typesOnly:
		return nil
	case linkedClass != "" && !class.Is(linkedClass):
		return invalid("linked class", "the document is a %s, not a %s", name, linkedClass)
	case t.Kind == codec.Document && class.Is("V", "E"):
		return invalid("embedded class", "a vertex or an edge, such as a %s, cannot be embedded in a property; link to it", name)
	}
	return nil
}
