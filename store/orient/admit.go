package orient

import (
	"fmt"
	"regexp"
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

// admit checks a new value for a field of a class, which may be nil, and returns it in the
// declared type. Parts that equal old's are let through.
func (m *model) admit(class *export.Class, name string, value, old codec.Value, added bool) (codec.Value, *store.Violation) {
	p := class.Property(name)
	if p == nil && class != nil && class.Strict {
		return value, invalid("strict class", "%s allows only its declared fields", class.Name)
	}
	if added && p == nil {
		if v := checkName(name); v != nil {
			return value, v
		}
	}
	if p == nil {
		p = &export.Property{Type: codec.TypeOf(codec.Untyped)}
	}
	if value.Kind == codec.Null && p.NotNull {
		return value, invalid("not null", "the field needs a value").ForNow()
	}
	value, v := m.conform(value, old, p.Type, p.LinkedClass)
	if v == nil && p.Type.Kind == codec.Untyped {
		v = checkUndeclared(value)
	}
	if v == nil {
		v = m.checkLimits(p, value)
	}
	return value, v
}

// conform converts a value to a type where that loses nothing, and checks what is inside it.
func (m *model) conform(value, old codec.Value, t *codec.Type, linkedClass string) (codec.Value, *store.Violation) {
	if value.Kind == codec.Null {
		return value, nil
	}
	if t.Kind != codec.Untyped && value.Kind != t.Kind {
		converted, err := convert(value, t)
		if err != nil {
			return value, invalid("type", "the %s %s does not fit the type %s", value.Kind, show(value), t.Label)
		}
		value = converted
	}
	switch {
	case value.Kind == codec.Document:
		return m.conformDocument(value, old, linkedClass)
	case value.Kind.IsScalar():
		return value, checkScalar(value, old, t)
	case t.Kind == codec.Untyped:
		t = codec.TypeOf(value.Kind)
	}
	value.Items = slices.Clone(value.Items)
	for i, item := range value.Items {
		var before codec.Value
		if i < len(old.Items) {
			before = old.Items[i]
		}
		var v *store.Violation
		switch {
		case item.Equal(before) && item.Kind != codec.Null:
		case value.Kind.IsKeyed() && i%2 == 0:
			v = checkKey(item.Text)
		case item.Kind == codec.Null && value.Kind == codec.LinkBag:
			v = invalid("null in bag", "a bag holds only links")
		case t.Item.Kind == codec.Untyped && (item.Kind == codec.Decimal || item.Kind == codec.Binary):
			v = trap("the items of a list, set or map have no types in an export, so the %s %s would not come back", item.Kind, show(item))
		default:
			value.Items[i], v = m.conform(item, before, t.Item, linkedClass)
		}
		if v != nil {
			v.Curable = false
			return value, v
		}
	}
	return value, nil
}

func convert(value codec.Value, t *codec.Type) (codec.Value, error) {
	switch {
	case value.Kind.IsSequence() && t.Kind.IsSequence(), value.Kind.IsKeyed() && t.Kind.IsKeyed() && value.Text == "":
		value.Kind = t.Kind
		if t.Kind == codec.Set || t.Kind == codec.LinkSet {
			value.Items = distinct(value.Items)
		}
		return value, nil
	case value.Kind.IsNumber() && t.Kind.IsNumber(), value.Kind.IsInteger() && t.Kind.IsTime(),
		value.Kind.IsTime() && t.Kind.IsTime(), value.Kind == codec.Link && t.Kind == codec.String,
		value.Kind == codec.String && (t.Kind.IsTime() || t.Kind == codec.Binary):
		text := codec.NewString(fieldtext.Codec{}.Bare(value, codec.TypeOf(value.Kind)))
		return fieldtext.Codec{}.FromJSON(text, t, codec.Value{})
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

func (m *model) conformDocument(doc, old codec.Value, linkedClass string) (codec.Value, *store.Violation) {
	if doc.Text == "" {
		doc.Text = linkedClass
	}
	class := m.def.Class(doc.Text)
	if doc.Text != "" && class == nil && doc.Text != old.Text {
		return doc, invalid("embedded class", "there is no class %s", codec.Excerpt(doc.Text))
	}
	if linkedClass != "" && !class.Is(linkedClass) {
		return doc, invalid("linked class", "the document is a %s, not a %s", doc.Text, linkedClass)
	}
	if old.Kind != codec.Document || old.Text != doc.Text {
		old = codec.Value{}
	}
	doc.Items = slices.Clone(doc.Items)
	for i := 0; i < len(doc.Items); i += 2 {
		name := doc.Items[i].Text
		before, had := old.Member(name)
		if had && before.Equal(doc.Items[i+1]) {
			continue
		}
		var v *store.Violation
		if doc.Items[i+1], v = m.admit(class, name, doc.Items[i+1], before, !had); v != nil {
			v.Detail, v.Curable = "in "+name+": "+v.Detail, false // its line is complete
			return doc, v
		}
	}
	if class == nil {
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

// What follows refuses what OrientDB's importer aborts on or silently changes.

func trap(format string, args ...any) *store.Violation { return invalid("importer", format, args...) }

func checkName(name string) *store.Violation {
	if name == "" || export.IsReserved(name) || strings.ContainsAny(name, " ,:;=.[]\"\\\t\r\n") || !utf8.ValidString(name) {
		return trap(`a field name cannot be empty, reserved like @type, or hold white space or any of , : ; = . [ ] " \`)
	}
	return nil
}

func checkKey(key string) *store.Violation {
	if export.IsReserved(key) || strings.ContainsAny(key, `"\`) {
		return trap(`the map key %s would not survive an import: keys cannot be reserved like @type, or hold " or \`, codec.Excerpt(key))
	}
	return nil
}

const (
	millisPerHour = 3600_000
	millisPerDay  = 24 * millisPerHour
)

var linkLike = regexp.MustCompile(`^#-?\d+:-?\d+$`)

func checkScalar(value, old codec.Value, t *codec.Type) *store.Violation {
	switch {
	case !value.IsFinite():
		return trap("%s cannot be imported", show(value))
	case value.Kind == codec.Custom:
		return trap("a serialized Java object is opaque, and cannot be set")
	case value.Kind == codec.String && !utf8.ValidString(value.Text):
		return invalid("encoding", "%s is not UTF-8", show(value))
	case value.Kind == codec.String && t.Kind != codec.String && linkLike.MatchString(value.Text):
		return trap("the undeclared string %s would be imported as a link, and renumbered", show(value))
	case value.Kind == codec.Binary && value.Text == "":
		return trap("empty binary data aborts the import or becomes null")
	case value.Kind == codec.Date && value.Int%millisPerDay != 0:
		// The export does not say what zone its midnights are in, but the old value does.
		drift := (value.Int - old.Int) % millisPerDay
		if old.Kind != codec.Date || old.Int%millisPerDay == 0 || drift%millisPerHour != 0 {
			return trap("a date is a midnight; the importer would drop the time of day from %s", show(value))
		}
	}
	return nil
}

// checkUndeclared is for fields whose type only a letter gives.
func checkUndeclared(value codec.Value) *store.Violation {
	if value.Kind == codec.Byte && value.Int <= -100 {
		return trap("the importer takes an undeclared byte of four characters, such as %d, for binary data and aborts", value.Int)
	}
	isOther := func(item codec.Value) bool { return item.Kind != codec.Link && item.Kind != codec.Null }
	if value.Kind.IsSequence() && len(value.Items) > 0 && value.Items[0].Kind == codec.Link && slices.ContainsFunc(value.Items, isOther) {
		return trap("an undeclared list that starts with a link is imported as a list of links, and any other item aborts that")
	}
	return nil
}
