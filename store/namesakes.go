package store

import (
	"fmt"
	"strings"

	"rowfs/codec"
)

// namesakes returns the rows of some tables that have a name.
func (s *Snapshot) namesakes(name string, tables []*Table) (keys []Key) {
	for _, t := range tables {
		if t.Names == nil || name == "" {
			continue
		}
		s.findAll(t, t.Names, name, nil, func(key Key) bool {
			keys = append(keys, key)
			return true
		})
	}
	return keys
}

// SharedName is the reason why a name that several rows of the tables have leads to none. It is nil for any other name.
func (s *Snapshot) SharedName(name string, tables ...*Table) *Violation {
	const shown = 10
	keys := s.namesakes(name, tables)
	if len(keys) < 2 {
		return nil
	}
	var rows []string
	for _, key := range keys[:min(len(keys), shown)] {
		rows = append(rows, key.Table.Name+"/"+key.ID.Format(s.Schema.IDKind))
	}
	if more := len(keys) - shown; more > 0 {
		rows = append(rows, fmt.Sprintf("and %d more", more))
	}
	return Violate(Invalid, "shared name", "%d rows are named %s, so use the id of one: %s", len(keys), codec.Excerpt(name), strings.Join(rows, ", "))
}

// sharedReference is SharedName for the text of a reference. It returns "" in place of nil.
func (s *Snapshot) sharedReference(typ *codec.Type, text string) string {
	tables, name := s.candidateTables(typ, text)
	if v := s.SharedName(name, tables...); v != nil {
		return v.Detail
	}
	return ""
}
