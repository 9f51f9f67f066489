package orient

import (
	"fmt"
	"strings"

	"rowfs/codec/export"
	"rowfs/store"
)

func (t *table) describe() string {
	about := []string{"records without a class"}
	if t.blobs {
		about = []string{"blobs"}
	}
	var fields [][3]string
	if t.class != nil {
		about = t.describeClass()
		for _, p := range t.class.Properties {
			fields = append(fields, [3]string{p.Name, p.Type.Label, t.describeProperty(p)})
		}
	}
	for _, id := range t.clusters {
		about = append(about, strings.TrimSpace(fmt.Sprintf("cluster: %d %s", id, t.model.def.Clusters[id])))
	}
	if t.system {
		about = append(about, "read-only: the importer ignores these records")
	}
	if t.NameField != "" {
		about = append(about, "rows are named by: "+t.NameField)
	}
	return store.Describe(about, fields)
}

func (t *table) describeClass() []string {
	about := []string{"class " + t.Name}
	for _, ancestor := range t.class.Lineage[1:] {
		about = append(about, "descends from: "+ancestor.Name)
	}
	if t.class.Abstract {
		about = append(about, "abstract: it has no records of its own")
	}
	if t.class.Strict {
		about = append(about, "strict: only the fields below")
	}
	for _, index := range t.model.def.Indexes {
		var parts []string
		for _, f := range index.Fields {
			if parts = append(parts, f.Name); f.IgnoreCase {
				parts[len(parts)-1] += " (ignoring case)"
			}
		}
		if t.class.Is(index.Class) {
			about = append(about, fmt.Sprintf("index %s: %s on %s", index.Name, index.Type, strings.Join(parts, ", ")))
		}
	}
	return about
}

func (t *table) describeProperty(p *export.Property) string {
	var notes []string
	note := func(applies bool, text string) {
		if applies {
			notes = append(notes, text)
		}
	}
	note(p.LinkedClass != "", "linked class "+p.LinkedClass)
	note(p.Mandatory, "mandatory")
	note(p.NotNull, "not null")
	note(p.ReadOnly, "readonly")
	note(p.Min != "", "min "+p.Min)
	note(p.Max != "", "max "+p.Max)
	note(p.Regexp != "", "regexp "+p.Regexp)
	note(p.Default != "", "default "+p.Default)
	note(p.Owner != t.Name, "from "+p.Owner)
	return strings.Join(notes, "; ")
}
