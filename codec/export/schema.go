package export

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

// The exporter versions at which the format changed.
const (
	BagsSince        = 7
	linkLettersSince = 9
	BrokenRIDsSince  = 12
	earlyTypesSince  = 13
)

// Schema is what an export says besides its records.
type Schema struct {
	Name, Engine string
	Exporter     int
	Clusters     map[int64]string
	BlobClusters []int64
	Classes      []*Class
	Indexes      []Index
	// ManualLinks maps the records that manual indexes point at to an index's name.
	ManualLinks map[codec.ID]string
	BrokenRIDs  []codec.ID
	// Zone is the database's time zone, which an export does not name. Without it, dates in text form
	// are read as UTC.
	Zone *time.Location
	// ZoneIsUnknown, if set, reports that not even the file's dates say anything about the zone.
	ZoneIsUnknown func() bool

	byName map[string]*Class
}

// Class returns a class by its name or short name, in any case, or nil.
func (s *Schema) Class(name string) *Class {
	if c := s.byName[name]; c != nil || name == "" {
		return c
	}
	return s.byName[strings.ToLower(name)]
}

// AddClass adds a class, as the importer does for one that only records mention.
func (s *Schema) AddClass(c *Class) {
	c.Lineage = []*Class{c}
	s.Classes, s.byName[c.Name], s.byName[strings.ToLower(c.Name)] = append(s.Classes, c), c, c
}

// Class is one class, with what it inherits.
type Class struct {
	Name             string
	Clusters         []int64 // the default one first
	Abstract, Strict bool
	Lineage          []*Class // itself, then every ancestor
	Properties       []*Property
}

// Property returns a declared or inherited property, or nil. A nil Class has none.
func (c *Class) Property(name string) *Property {
	if c != nil {
		for _, p := range c.Properties {
			if p.Name == name {
				return p
			}
		}
	}
	return nil
}

// Is reports whether the class is, or descends from, one of the named ones.
func (c *Class) Is(names ...string) bool {
	return c != nil && slices.ContainsFunc(c.Lineage, func(ancestor *Class) bool {
		return slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, ancestor.Name) })
	})
}

// Property is a declared field. Its limits are text, as in the export; empty means none.
type Property struct {
	Name, Owner                  string
	Type                         *codec.Type
	LinkedClass                  string
	Mandatory, NotNull, ReadOnly bool
	Min, Max, Regexp, Default    string
}

// Index is an index definition.
type Index struct {
	Name, Type, Class string
	Fields            []IndexField
	IgnoresNulls      bool
}

// IndexField is one part of an index's key.
type IndexField struct {
	Name       string
	IgnoreCase bool
	ByValue    bool // a map is indexed by its values, not its keys
}

// IsUnique reports whether a duplicate key aborts an import.
func (ix Index) IsUnique() bool { return strings.HasPrefix(strings.ToUpper(ix.Type), "UNIQUE") }

// object gives lenient access to a section: what is missing is empty.
type object codec.Value

func (o object) member(name string) object {
	v, _ := codec.Value(o).Member(name)
	return object(v)
}

func (o object) text(name string) string { return strings.Clone(o.member(name).Text) }
func (o object) flag(name string) bool   { return o.member(name).Int != 0 }

func (o object) number() int64 {
	n, _ := strconv.ParseInt(o.Text, 10, 64)
	return n
}

func (o object) list(name string) []object { return o.member(name).items() }

func (o object) items() []object {
	var items []object
	for _, item := range o.Items {
		if o.Kind == codec.List {
			items = append(items, object(item))
		}
	}
	return items
}

func (o object) links(yield func(codec.ID) bool) {
	for v := range codec.Value(o).Walk {
		if link, ok := codec.ParseLink(v.Text); ok && !yield(link.ID) {
			return
		}
	}
}

// Schema reads the sections that describe the database.
func (f *File) Schema() (*Schema, error) {
	section := func(name string) object {
		tree, _ := jsonscan.Parse(f.Section(name), jsonscan.Export) // it was checked, or is missing
		return object(tree)
	}
	info, schema := section("info"), section("schema")
	s := &Schema{
		Name: info.text("name"), Engine: info.text("engine-version"), Exporter: int(info.member("exporter-version").number()),
		Clusters: map[int64]string{}, ManualLinks: map[codec.ID]string{}, byName: map[string]*Class{},
		BrokenRIDs: slices.Collect(section("brokenRids").links),
	}
	if s.Exporter == 0 {
		s.Exporter = 11 // the one that every importer since 2.0 reads
	}
	for _, cluster := range section("clusters").items() {
		s.Clusters[cluster.member("id").number()] = cluster.text("name")
	}
	for _, id := range schema.list("blob-clusters") {
		s.BlobClusters = append(s.BlobClusters, id.number())
	}
	if err := s.readClasses(schema.list("classes")); err != nil {
		return nil, err
	}
	for _, index := range section("indexes").items() {
		s.Indexes = append(s.Indexes, readIndex(index))
	}
	for _, index := range section("manualIndexes").items() {
		for id := range index.member("content").links {
			s.ManualLinks[id] = index.text("name")
		}
	}
	return s, nil
}

func (s *Schema) readClasses(definitions []object) error {
	parents := map[*Class][]object{}
	for _, def := range definitions {
		c := &Class{Name: def.text("name"), Abstract: def.flag("abstract"), Strict: def.flag("strictMode")}
		if c.Name == "" || s.Class(c.Name) != nil && strings.EqualFold(s.Class(c.Name).Name, c.Name) {
			return fmt.Errorf("the schema has a class without a name, or two named %q", c.Name)
		}
		for _, id := range append([]object{def.member("default-cluster-id")}, def.list("cluster-ids")...) {
			if id.Kind != codec.Null && id.number() >= 0 && !slices.Contains(c.Clusters, id.number()) {
				c.Clusters = append(c.Clusters, id.number())
			}
		}
		s.AddClass(c)
		if short := strings.ToLower(def.text("short-name")); short != "" && s.Class(short) == nil {
			s.byName[short] = c
		}
		parents[c] = append(def.list("super-classes"), def.member("super-class"))
	}
	own := map[*Class][]*Property{}
	for i, def := range definitions {
		c := s.Classes[i]
		for _, property := range def.list("properties") {
			own[c] = append(own[c], s.readProperty(property, c))
		}
	}
	for _, c := range s.Classes {
		for i := 0; i < len(c.Lineage); i++ {
			for _, name := range parents[c.Lineage[i]] {
				if parent := s.Class(name.Text); parent != nil && !slices.Contains(c.Lineage, parent) {
					c.Lineage = append(c.Lineage, parent)
				}
			}
			for _, p := range own[c.Lineage[i]] {
				if c.Property(p.Name) == nil {
					c.Properties = append(c.Properties, p)
				}
			}
		}
	}
	return nil
}

func (s *Schema) readProperty(def object, owner *Class) *Property {
	kind, _ := codec.KindNamed(strings.ToLower(def.text("type"))) // ANY and TRANSIENT are untyped
	p := &Property{
		Name: def.text("name"), Owner: owner.Name, Type: new(*codec.TypeOf(kind)),
		Mandatory: def.flag("mandatory"), NotNull: def.flag("not-null"), ReadOnly: def.flag("readonly"),
		Min: def.text("min"), Max: def.text("max"), Regexp: def.text("regexp"), Default: def.text("default-value"),
	}
	if linked := s.Class(def.text("linked-class")); linked != nil {
		p.LinkedClass = linked.Name
	}
	item, hasItem := codec.KindNamed(strings.ToLower(def.text("linked-type")))
	switch {
	case kind == codec.Link:
		p.Type.Table = p.LinkedClass
	case kind.HoldsLinks():
		p.Type.Item = &codec.Type{Kind: codec.Link, Nullable: true, Table: p.LinkedClass, Label: "link"}
	case kind.IsScalar() || kind == codec.Document:
	case p.LinkedClass != "" && item != codec.Link:
		p.Type.Item = codec.TypeOf(codec.Document)
	case hasItem:
		p.Type.Item, p.Type.Label = codec.TypeOf(item), kind.String()+" of "+item.String()
	}
	return p
}

func readIndex(def object) Index {
	stream := def.member("definition").member("stream")
	ignores := def.member("metadata").member("ignoreNullValues") // which the importer prefers
	if ignores.Kind != codec.Bool {
		ignores = stream.member("nullValuesIgnored")
	}
	index := Index{Name: def.text("name"), Type: def.text("type"), Class: stream.text("className"), IgnoresNulls: ignores.Kind == codec.Null || ignores.Int != 0}
	for _, part := range append(stream.list("indexDefinitions"), stream) {
		if name := part.text("field"); name != "" {
			index.Fields = append(index.Fields, IndexField{name, part.text("collate") == "ci", part.text("mapIndexBy") == "VALUE"})
		}
	}
	return index
}
