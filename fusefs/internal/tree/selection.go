package tree

import (
	"bytes"
	"errors"
	"fmt"
	"path"
	"strings"

	"rowfs/codec"
	"rowfs/codec/filename"
	"rowfs/store"
)

// selection is the part of a Report that is about a table, a row or a field.
type selection struct {
	Report
	place Place
	field string
}

// Select returns the lines of the dump, or of a table's JSON lines, that are about a path.
func Select(t Tree, names []string, jsonl bool) (Report, error) {
	item, err := t.Walk(names)
	if err != nil {
		if shared := t.SharedName(names...); shared != nil {
			return nil, shared
		}
	}
	s := selection{Report: Dump{}}
	switch item := item.(type) {
	case Place:
		s.place = item
	case File:
		s.place, s.field = item.Dir, item.Field
	case TableLines:
		return item, nil
	default:
		err = errors.Join(err, errors.ErrUnsupported)
	}
	switch {
	case err != nil || s.place.IsMeta:
		return nil, fmt.Errorf("there is no table, row or field %s", path.Join(names...))
	case jsonl && (s.place.Table == "" || s.field != ""):
		return nil, errors.New("--jsonl needs a table or a row as PATH, since its lines do not name their table")
	case jsonl:
		s.Report = TableLines{Table: s.place.Table}
	}
	return s, nil
}

func (s selection) Sections(t Tree) []Section {
	table := t.Schema.Table(s.place.Table)
	if key, _, err := s.place.RowIn(t.Snapshot); s.place.IsRow && err == nil {
		return []Section{{table, []codec.ID{key.ID}}}
	} else if _, isDump := s.Report.(Dump); isDump && table != nil {
		return []Section{{table, idsByPath(t, table)}}
	}
	return s.Report.Sections(t)
}

func (s selection) Renderer(t Tree) RowRenderer {
	render := s.Report.Renderer(t)
	if s.field == "" {
		return render
	}
	return func(dst []byte, key store.Key, row store.Row) []byte {
		prefix := strings.Join([]string{filename.Dir(key.Table.Name), t.RowName(key, row), filename.Field(s.field) + ":"}, "/")
		for line := range bytes.Lines(render(nil, key, row)) {
			if bytes.HasPrefix(line, []byte(prefix)) {
				dst = append(dst, line...)
			}
		}
		return dst
	}
}
