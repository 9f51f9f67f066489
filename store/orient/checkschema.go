package orient

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/codec/jsonscan"
	"rowfs/store"
	"rowfs/store/orient/internal/java"
)

// definition is a cluster, class, property or index as the export has it. What is missing is empty.
type definition codec.Value

func sectionTree(file *export.File, name string) codec.Value {
	tree, _ := jsonscan.Parse(file.Section(name), jsonscan.Export) // it was checked, or is missing
	return tree
}

func (d definition) member(key string) definition {
	v, _ := codec.Value(d).Member(key)
	return definition(v)
}

func (d definition) text(key string) string { return d.member(key).Text }

func (d definition) items() (items []definition) {
	for _, item := range d.Items {
		if d.Kind == codec.List {
			items = append(items, definition(item))
		}
	}
	return items
}

// finding files what is found in one definition.
type finding struct {
	offset               int64
	table, field, prefix string
}

func (f finding) add(list *[]store.Problem, rule, format string, args ...any) {
	v := invalid(rule, "%s%s", f.prefix, fmt.Sprintf(format, args...))
	v.Table, v.Field = f.table, f.field
	*list = append(*list, problemAt(f.offset, v))
}

// checkSchema finds what the importer fails on outside the records. After most faults of a class it
// carries on without a word, and imports nothing.
func (a *auditor) checkSchema() {
	for _, section := range a.text.Sections {
		start := section.End - int64(len(section.Text))
		here := finding{offset: max(start, 0)}
		for _, fault := range export.ShapeFaults(section) {
			list := &a.problems
			if fault.Harmless {
				list = &a.notes
			}
			here.add(list, "importer", "%s", fault.Text)
		}
		switch content := definition(sectionTree(a.text, section.Name)); section.Name {
		case "schema":
			a.checkClasses(here, content.member("classes").items())
		case "indexes":
			for _, index := range content.items() {
				here.prefix = "the index " + index.text("name") + " "
				a.checkIndex(here, index)
			}
		}
	}
}

// builtInClasses are there before an import, and stay.
var builtInClasses = []string{"oidentity", "ouser", "orole"}

func (a *auditor) checkClasses(here finding, classes []definition) {
	names, owners := map[string]string{}, map[string]string{}
	for _, class := range classes {
		names[strings.ToLower(class.text("name"))] = class.text("name")
	}
	for _, class := range classes {
		here.table = class.text("name")
		short := strings.ToLower(class.text("short-name"))
		if other, taken := names[short]; taken && other != here.table {
			here.add(&a.problems, "importer", "the short name %s is taken by the class %s", class.text("short-name"), other)
		} else if short != "" {
			names[short] = here.table
		}
		if _, err := strconv.ParseFloat(class.text("oversize"), 32); err != nil && class.member("oversize").Kind != codec.Null {
			here.add(&a.problems, "importer", "oversize is a number")
		}
		a.checkClusters(here, class, owners)
		for _, property := range class.member("properties").items() {
			a.checkProperty(finding{here.offset, here.table, property.text("name"), ""}, property)
		}
	}
	for _, class := range classes {
		here.table = class.text("name")
		a.checkParents(here, class, names, classes)
	}
}

func (a *auditor) checkClusters(here finding, class definition, owners map[string]string) {
	isListed := func(text string) bool {
		id, err := strconv.ParseInt(text, 10, 64)
		_, listed := a.def.Clusters[id]
		return err == nil && listed
	}
	first := class.member("default-cluster-id")
	for _, cluster := range append(class.member("cluster-ids").items(), first) {
		id := cluster.Text
		if owner, taken := owners[id]; taken && owner != here.table && id != "-1" && id != "" {
			here.add(&a.problems, "importer", "the cluster %s belongs to the class %s already", id, owner)
		} else if isListed(first.Text) && !isListed(id) && id != "-1" {
			here.add(&a.problems, "importer", "the cluster %s is not among the export's clusters", id)
		}
		owners[id] = here.table
	}
}

func (a *auditor) checkParents(here finding, class definition, names map[string]string, classes []definition) {
	for _, parent := range append(class.member("super-classes").items(), class.member("super-class")) {
		name := strings.ToLower(parent.Text)
		if name != "" && names[name] == "" && !slices.Contains(builtInClasses, name) {
			here.add(&a.problems, "importer", "the superclass %s is not in the schema", parent.Text)
		} else if a.def.Class(parent.Text).Is(here.table) {
			here.add(&a.problems, "importer", "the class descends from itself, through %s", parent.Text)
		}
	}
	types := map[string]string{}
	for _, ancestor := range classes {
		if !a.def.Class(here.table).Is(ancestor.text("name")) {
			continue
		}
		for _, property := range ancestor.member("properties").items() {
			name, kind := property.text("name"), property.text("type")
			if other, declared := types[name]; declared && other != kind {
				here.add(&a.problems, "importer", "the class and its ancestors declare %s as both %s and %s", name, other, kind)
			}
			types[name] = kind
		}
	}
}

// typeNamed reads one of OrientDB's types. ANY and TRANSIENT are untyped.
func typeNamed(name string) (codec.Kind, bool) {
	kind, known := codec.KindNamed(strings.ToLower(name))
	return kind, name == strings.ToUpper(name) && (known && kind != codec.UUID || name == "ANY" || name == "TRANSIENT")
}

var limitForms = map[codec.Kind]*regexp.Regexp{
	codec.Date:     regexp.MustCompile(`^\d+-\d+-\d+`),
	codec.DateTime: regexp.MustCompile(`^\d+-\d+-\d+ \d+:\d+:\d+`),
}

func isLimitFor(kind codec.Kind, text string) bool {
	switch {
	case kind.IsTime():
		return limitForms[kind].MatchString(text)
	case kind == codec.String || kind == codec.Binary || !kind.IsScalar() && kind != codec.Document:
		kind = codec.Int // a length
	case !kind.IsNumber():
		return true
	}
	_, err := codec.ParseNumber(text, kind)
	return err == nil && (!kind.IsInteger() || !strings.ContainsAny(text, ".eE"))
}

func (a *auditor) checkProperty(here finding, property definition) {
	kind, known := typeNamed(property.text("type"))
	if !known {
		here.add(&a.problems, "importer", "%s is not a type such as STRING or EMBEDDEDLIST", codec.Excerpt(property.text("type")))
		return
	}
	if item := property.text("linked-type"); item != "" {
		if _, known := typeNamed(item); !known || kind != codec.List && kind != codec.Set && kind != codec.Map {
			here.add(&a.problems, "importer", "the type %s cannot have the linked type %s", kind, codec.Excerpt(item))
		}
	}
	if linked := property.text("linked-class"); linked != "" {
		a.checkLinkedClass(here, kind, linked)
	}
	for _, key := range []string{"min", "max"} {
		if limit := property.text(key); limit != "" && !isLimitFor(kind, limit) {
			here.add(&a.problems, "importer", "%s is no %s for the type %s", codec.Excerpt(limit), key, kind)
		}
	}
	if _, err := a.pattern(property.text("regexp")); errors.Is(err, java.ErrUnsupported) {
		here.add(&a.notes, "regexp", "%s is not checked: %v", property.text("regexp"), err)
	} else if err != nil {
		here.add(&a.oddities, "regexp", "%s is malformed: %v", property.text("regexp"), err)
	}
}

func (a *auditor) checkLinkedClass(here finding, kind codec.Kind, linked string) {
	class := a.def.Class(linked)
	switch {
	case kind.IsScalar() && kind != codec.Link:
		here.add(&a.problems, "importer", "the type %s cannot have a linked class", kind)
	case class == nil && !slices.Contains(builtInClasses, strings.ToLower(linked)):
		here.add(&a.oddities, "linked class", "%s is not in the schema, so the import leaves it out", linked)
	case class.Is("OShape"):
		here.add(&a.notes, "plugin", "the class %s needs OrientDB's spatial module", linked)
	}
}

// What OrientDB 3 has without a plugin.
var (
	indexTypes      = strings.Fields("UNIQUE NOTUNIQUE FULLTEXT DICTIONARY UNIQUE_HASH_INDEX NOTUNIQUE_HASH_INDEX DICTIONARY_HASH_INDEX")
	indexAlgorithms = []string{"", "SBTREE", "CELL_BTREE", "HASH_INDEX", "AUTOSHARDING"}
)

func (a *auditor) checkIndex(here finding, index definition) {
	const mend = "; drop or change it in .rowfs/schema.json"
	name, kind, algorithm := index.text("name"), strings.ToUpper(index.text("type")), index.text("algorithm")
	switch {
	case name == "" || strings.ContainsAny(strings.TrimSpace(name), ":,; ="):
		here.add(&a.problems, "importer", "needs a name without a space or any of : , ; =%s", mend)
	case algorithm == "LUCENE" || kind == "SPATIAL":
		here.add(&a.notes, "plugin", "needs OrientDB's Lucene plugin, and with the type SPATIAL its spatial module")
		return
	case !slices.Contains(indexTypes, kind):
		here.add(&a.problems, "importer", "has the type %s, which OrientDB 3 does not have%s", kind, mend)
	case !slices.Contains(indexAlgorithms, algorithm):
		here.add(&a.problems, "importer", "has the algorithm %s, which OrientDB 3 does not have%s", algorithm, mend)
	}
	if clusters := index.member("clustersToIndex"); clusters.Kind == codec.List && len(clusters.Items) == 0 {
		here.add(&a.problems, "importer", "has an empty clustersToIndex, which must be left out%s", mend)
	}
	stream := index.member("definition").member("stream")
	for _, part := range append(stream.member("indexDefinitions").items(), stream) {
		if part.text("field") != "" {
			a.checkIndexField(here, a.def.Class(stream.text("className")), part)
		}
	}
}

func (a *auditor) checkIndexField(here finding, class *export.Class, part definition) {
	if collate := part.text("collate"); collate != "" && collate != "default" && collate != "ci" {
		here.add(&a.problems, "importer", "has the collation %s, which is neither default nor ci", collate)
	}
	key, known := typeNamed(part.text("keyType"))
	p := class.Property(part.text("field"))
	switch {
	case !known:
		here.add(&a.problems, "importer", "has the key type %s, which is no type", codec.Excerpt(part.text("keyType")))
	case p == nil:
		here.add(&a.oddities, "index", "is on %s.%s, which the schema does not declare", part.text("className"), part.text("field"))
	case !converts(p.Type.Kind, key):
		here.add(&a.problems, "importer", "has keys of the type %s, but %s has the type %s", key, p.Name, p.Type.Kind)
	}
}

// converts reports whether every value of one kind makes a key of another.
func converts(from, key codec.Kind) bool {
	return from == key || from == codec.Untyped || !from.IsScalar() || key == codec.String ||
		from.IsNumber() && key.IsNumber() || from.IsTime() && key.IsTime()
}
