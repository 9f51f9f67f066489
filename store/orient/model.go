// Package orient is the backend for OrientDB exports.
package orient

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/store"
)

// model ties an export's schema to its store.Schema, whose Rules it is.
type model struct {
	def    *export.Schema
	schema *store.Schema
	tables []*table
	guess  func() zoneGuess

	mu       sync.Mutex          // guards what follows
	next     map[int64]int64     // by cluster: above every position that was ever used
	linked   map[codec.ID]bool   // positions from next on that a dangling link points at
	searched map[int64]bool      // the clusters that linked covers
	patterns map[string]compiled // by source
}

// table is a class, or the records without one of a cluster.
type table struct {
	*store.Table
	model    *model
	class    *export.Class // nil for a cluster
	clusters []int64
	blobs    bool
	system   bool // the importer ignores its content
	vertex   bool
	edge     bool
	uniques  []*unique
	// isImplied means that only records name the class. The importer creates it.
	isImplied   bool
	systemRules []systemRule
}

func modelOf(s *store.Snapshot) *model {
	m, _ := s.Schema.Rules.(*model)
	return m
}

func (m *model) isEmpty(s *store.Snapshot) bool {
	return !slices.ContainsFunc(m.tables, func(t *table) bool { return s.Count(t.Table) > 0 })
}

func newModel(def *export.Schema) *model {
	m := &model{def: def, next: map[int64]int64{}, linked: map[codec.ID]bool{}, searched: map[int64]bool{}, patterns: map[string]compiled{}}
	m.schema = &store.Schema{Name: def.Name, IDKind: codec.Link, IDField: "@rid", Rules: m, Forms: []store.RowForm{csvForm{}}, Zone: def.Zone}
	for _, class := range def.Classes {
		m.addClass(class)
	}
	for _, cluster := range def.BlobClusters {
		m.clusterTable(cluster)
	}
	for _, id := range def.BrokenRIDs {
		m.used(id)
	}
	return m
}

func (m *model) add(t *table) *table {
	t.model, t.Sparse = m, true
	m.schema.Add(t.Table)
	m.tables = append(m.tables, t)
	return t
}

func (m *model) addClass(class *export.Class) *table {
	t := &table{
		Table: &store.Table{Name: class.Name, Open: !class.Strict}, class: class, clusters: class.Clusters,
		vertex: class.Is("V", "OGraphVertex"), edge: class.Is("E", "OGraphEdge"), system: class.Is("ORIDs"),
	}
	for _, p := range class.Properties {
		t.Declared = append(t.Declared, store.Field{Name: p.Name, Type: p.Type, Access: t.access(p.Name)})
	}
	for _, rule := range systemRules {
		if class.Is(rule.class) {
			t.systemRules = append(t.systemRules, rule)
		}
	}
	for _, end := range []string{"out", "in"} {
		if t.edge && !t.Declares(end) { // most schemas leave these out
			t.Declared = append(t.Declared, store.Field{Name: end, Type: codec.TypeOf(codec.Link)})
		}
	}
	return m.add(t)
}

func (t *table) access(field string) store.Access {
	if p := t.class.Property(field); t.system || p != nil && p.ReadOnly {
		return store.Immutable
	}
	return store.Writable
}

func (m *model) clusterTableName(cluster int64) string {
	if name := m.def.Clusters[cluster]; name != "" {
		return "@" + name
	}
	return fmt.Sprintf("@%d", cluster)
}

func (m *model) clusterTable(cluster int64) *table {
	name := m.clusterTableName(cluster)
	if t := m.schema.Table(name); t != nil {
		return m.of(t)
	}
	t := &table{
		Table: &store.Table{Name: name}, clusters: []int64{cluster}, blobs: slices.Contains(m.def.BlobClusters, cluster),
		system: cluster == 0 || slices.Contains([]string{"@internal", "@index", "@manindex", "@orids"}, name),
	}
	if t.Open = !t.blobs; t.blobs {
		t.Declared = []store.Field{{Name: export.BlobField, Type: codec.TypeOf(codec.Binary)}}
	}
	return m.add(t)
}

// tableOf returns where a record belongs, or nil.
func (m *model) tableOf(className string, cluster int64) *table {
	name := m.clusterTableName(cluster)
	if class := m.def.Class(className); class != nil {
		name = class.Name
	} else if className != "" {
		return nil
	}
	if t := m.schema.Table(name); t != nil {
		return m.of(t)
	}
	return nil
}

// tableFor is tableOf that adds a table if there is none. It is for before the first snapshot only.
func (m *model) tableFor(className string, cluster int64) *table {
	if className == "" {
		return m.clusterTable(cluster)
	}
	if t := m.tableOf(className, cluster); t != nil {
		return t
	}
	class := &export.Class{Name: strings.Clone(className), Clusters: []int64{cluster}}
	m.def.AddClass(class)
	t := m.addClass(class)
	t.isImplied = true
	return t
}

// addTablesFor makes room for the records of a journal, up to its next edit of the schema.
func (m *model) addTablesFor(journal []export.JournalPiece) {
	for _, piece := range journal {
		if len(piece.Sections) > 0 {
			return
		}
		for _, item := range piece.Records {
			if raw, err := item.Raw(); err == nil && raw.Text != "" {
				m.tableFor(raw.Class, int64(raw.ID.Hi))
			}
		}
	}
}

func (m *model) of(t *store.Table) *table { return m.tables[t.Position] }

// family returns the tables of a class and of its descendants.
func (m *model) family(class string) []*table {
	return slices.DeleteFunc(slices.Clone(m.tables), func(t *table) bool { return !t.class.Is(class) })
}

// complete fills in what depends on all the tables and their records.
func (m *model) complete(s *store.Snapshot, file *export.File) {
	for _, def := range m.def.Indexes {
		if def.IsUnique() && len(def.Fields) > 0 {
			u := newUnique(def, m.family(def.Class))
			for _, t := range u.tables {
				t.uniques = append(t.uniques, u)
			}
		}
	}
	for _, t := range m.tables {
		for _, sub := range m.family(t.Name) {
			if sub != t {
				t.Subtables = append(t.Subtables, sub.Table)
			}
		}
		t.chooseName(s)
		t.Description = t.describe()
	}
	m.schema.JSON = schemaText(file)
	m.guessZoneLazily(s)
}

func (t *table) chooseName(s *store.Snapshot) {
	isString := func(field string) bool {
		p := t.class.Property(field)
		return p != nil && p.Type.Kind == codec.String
	}
	for _, u := range t.uniques {
		if field := u.def.Fields[0].Name; len(u.def.Fields) == 1 && isString(field) && (t.NameField == "" || field == "name") {
			t.nameBy(field)
		}
	}
	if t.NameField != "" || !isString("name") && (!t.Open || t.class.Property("name") != nil) {
		return
	}
	if t.nameBy("name"); isString("name") {
		return
	}
	// Any record may have a name, but a new one gets it only where that is the custom.
	const sample = 100
	seen := 0
	t.RarelyNamed = t.edge || s.Count(t.Table) > 0
	for _, r := range s.Rows(t.Table) {
		if _, named := t.Names.Key(r); named || seen == sample {
			t.RarelyNamed = !named
			break
		}
		seen++
	}
}

// nameBy does without decoding, since the first use of a name reads it from every record.
func (t *table) nameBy(field string) {
	p := t.class.Property(field)
	declared := p != nil && p.Type.Kind == codec.String
	t.NameField, t.Names = field, &store.Index{Key: func(r store.Row) (string, bool) {
		name, ok := export.StringField(asRow(r).text, field)
		_, isLink := codec.ParseLink(name)
		return name, ok && (declared || !isLink)
	}}
}

// used keeps a position from being handed out, even after its record is deleted: a revert may
// want it back.
func (m *model) used(id codec.ID) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.next[int64(id.Hi)] = max(m.next[int64(id.Hi)], int64(id.Lo)+1)
}

// NewID implements store.Rules.
func (m *model) NewID(s *store.Snapshot, of *store.Table, reserve bool) (codec.ID, error) {
	t := m.of(of)
	if err := t.checkInsertable(); err != nil {
		return codec.ID{}, err
	}
	cluster := t.clusters[0]
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.searched[cluster] { // a new record must not capture a dangling link
		m.searched[cluster] = true
		note := func(id codec.ID) bool {
			if int64(id.Hi) == cluster && int64(id.Lo) >= m.next[cluster] {
				m.linked[id] = true
			}
			return true
		}
		maps.Keys(m.def.ManualLinks)(note)
		for _, other := range m.tables {
			for _, r := range s.Rows(other.Table) {
				export.LinksIn(asRow(r).text)(note)
			}
		}
	}
	position := m.next[cluster]
	for m.linked[codec.RID(cluster, position)] {
		position++
	}
	if reserve {
		m.next[cluster] = position + 1
	}
	return codec.RID(cluster, position), nil
}

func (t *table) checkInsertable() error {
	var v *store.Violation
	switch {
	case t.system:
		v = store.Violate(store.Forbidden, "internal cluster", "OrientDB keeps these records for itself")
	case len(t.clusters) == 0 || t.class != nil && t.class.Abstract:
		v = store.Violate(store.Invalid, "abstract class", "it has no records of its own; insert into a subclass")
	default:
		return nil
	}
	v.Table = t.Name
	return v
}
