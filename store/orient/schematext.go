package orient

import (
	"fmt"
	"slices"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/codec/fieldtext"
	"rowfs/codec/jsonscan"
	"rowfs/store"
)

// The sections that schema.json shows, and those of them that can be edited.
var (
	shownSections    = []string{"info", "clusters", "schema", "indexes"}
	editableSections = []string{"schema", "indexes"}
)

// schemaText returns schema.json.
func schemaText(file *export.File) []byte {
	var sections []fieldtext.Member
	for _, section := range file.Sections {
		if slices.Contains(shownSections, section.Name) {
			tree := sectionTree(file, section.Name)
			sections = append(sections, fieldtext.Member{Name: section.Name, Value: tree, Type: codec.TypeOf(tree.Kind)})
		}
	}
	return fieldtext.Codec{}.AppendRow(nil, sections, fieldtext.Indented)
}

// syntaxViolation is a Violation that can still be told to be unfinished text.
type syntaxViolation struct {
	*store.Violation
	cause error
}

func (v syntaxViolation) Unwrap() []error { return []error{v.Violation, v.cause} }

func parseSchemaText(text []byte) (codec.Value, error) {
	decoded, err := codec.DecodeText(string(text))
	var tree codec.Value
	if err == nil {
		tree, err = jsonscan.Parse(decoded, jsonscan.Standard)
	}
	if err != nil {
		return tree, syntaxViolation{invalid("syntax", "%v", err), err}
	} else if tree.Kind != codec.Map {
		return tree, invalid("syntax", "the schema is one JSON object")
	}
	return tree, nil
}

// editedSections returns the new text of each section that an edit of schema.json changes.
func editedSections(file *export.File, current []byte, change store.SchemaChange) (map[string]string, error) {
	if slices.Equal(change.Before, change.After) {
		return nil, nil
	}
	var trees [3]codec.Value
	for i, text := range [][]byte{change.Before, change.After, current} {
		var err error
		if trees[i], err = parseSchemaText(text); err != nil {
			return nil, err
		}
	}
	edited, err := mergeTrees(trees[0], trees[1], trees[2], "")
	if err != nil {
		return nil, err
	}
	if err := checkOtherSections(trees[2], edited); err != nil {
		return nil, err
	}
	sections := map[string]string{}
	for _, section := range file.Sections {
		if !slices.Contains(editableSections, section.Name) {
			continue
		}
		content, _ := edited.Member(section.Name)
		if content.Kind == codec.Null && section.Name == "indexes" {
			content.Kind = codec.List
		}
		if content.Kind != sectionTree(file, section.Name).Kind {
			return nil, invalid("schema", "the section %s is missing, or has another form", section.Name)
		}
		if text := export.Respell(section, content); text != section.Text {
			sections[section.Name] = text
		}
	}
	return sections, nil
}

func checkOtherSections(current, edited codec.Value) error {
	for _, object := range []codec.Value{current, edited} {
		for name := range object.Pairs {
			before, had := current.Member(name.Text)
			after, _ := edited.Member(name.Text)
			if (!had || !slices.Contains(editableSections, name.Text)) && !jsonscan.SameContent(before, after) {
				return store.Violate(store.Forbidden, "schema", "only an export's own sections schema and indexes can be edited, not %s", codec.Excerpt(name.Text))
			}
		}
	}
	return nil
}

// mergeTrees repeats on current what turned base into edited. What is missing is Null. Classes,
// properties and indexes are told apart by their names.
func mergeTrees(base, edited, current codec.Value, path string) (codec.Value, error) {
	switch {
	case jsonscan.SameContent(base, current):
		return edited, nil
	case jsonscan.SameContent(base, edited) || jsonscan.SameContent(edited, current):
		return current, nil
	}
	before, isKeyed := keyed(base)
	after, isStillKeyed := keyed(edited)
	now, isKeyedNow := keyed(current)
	if !isKeyed || !isStillKeyed || !isKeyedNow {
		return current, store.Violate(store.Conflict, "conflict", "%s of the schema was changed meanwhile", path)
	}
	merged, done := codec.Value{Kind: current.Kind}, map[string]bool{}
	for _, object := range []codec.Value{now, after} {
		for key := range object.Pairs {
			if done[key.Text] {
				continue
			}
			done[key.Text] = true
			member, err := mergeTrees(lastMember(before, key.Text), lastMember(after, key.Text), lastMember(now, key.Text), fmt.Sprintf("%s.%s", path, key.Text))
			if err != nil {
				return current, err
			}
			if member.Kind != codec.Null && merged.Kind == codec.Map {
				merged.Items = append(merged.Items, key, member)
			} else if member.Kind != codec.Null {
				merged.Items = append(merged.Items, member)
			}
		}
	}
	return merged, nil
}

func lastMember(object codec.Value, name string) (last codec.Value) {
	for key, member := range object.Pairs {
		if key.Text == name {
			last = member
		}
	}
	return last
}

// keyed returns an object as it is, and a list of named objects as an object of them.
func keyed(tree codec.Value) (codec.Value, bool) {
	if tree.Kind != codec.List {
		return tree, tree.Kind == codec.Map
	}
	object := codec.Value{Kind: codec.Map}
	for _, item := range tree.Items {
		name, named := item.Member("name")
		if !named {
			return object, false
		}
		object.Items = append(object.Items, name, item)
	}
	return object, true
}
