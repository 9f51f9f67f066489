package salvage

import (
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
	"rowfs/codec/ovslog"
	"rowfs/store"
)

// rowText is a row of a record, before its values are read.
type rowText struct {
	table   string // "" if it is not known
	id      codec.ID
	deleted bool
	cells   []cellText
	// damaged means that some of the row's text is illegible.
	damaged bool
}

type cellText struct{ column, value string }

// recordText is a record that has been cut into rows.
type recordText struct {
	ovslog.Txn // without Rows
	rows       []rowText
	// faults are what is left out, besides rows and values.
	faults []*store.Violation
	// guesses are what was assumed.
	guesses []*store.Violation
}

func (r rowText) violation(field, rule, format string, args ...any) *store.Violation {
	v := store.Violate(store.Invalid, rule, format, args...)
	v.Table, v.Row, v.Field = r.table, r.id.Format(codec.UUID), field
	if i := slices.IndexFunc(r.cells, func(c cellText) bool { return c.column == "name" }); i >= 0 {
		v.Name = (&jsonscan.Scanner{Text: r.cells[i].value}).String()
	}
	return v
}

// cutUp reports false if the text is no JSON object.
func cutUp(text string) (record recordText, ok bool) {
	s := &jsonscan.Scanner{Text: text}
	for s.Open('{'); s.More('}'); {
		switch name := s.Key(); {
		case record.readAbout(name, s):
		case s.Peek() == '{':
			record.readTable(name, s)
		default:
			v := store.Violate(store.Invalid, "unknown table", "%s is no table's rows; it is dropped", codec.Excerpt(s.Skip()))
			v.Table = name
			record.faults = append(record.faults, v)
		}
	}
	s.End()
	return record, !s.Failed()
}

// readAbout reads a member that is about the record as a whole, if this is one.
func (r *recordText) readAbout(name string, s *jsonscan.Scanner) bool {
	if name != "_date" && name != "_comment" && name != "_is_diff" {
		return false
	}
	about, err := new(ovslog.Decoder).Txn(&ovslog.Schema{}, `{"`+name+`":`+s.Skip()+`}`)
	if err != nil {
		r.faults = append(r.faults, store.Violate(store.Invalid, name, "it is malformed, and is dropped"))
		return true
	}
	r.Date, r.Comment, r.IsDiff = r.Date+about.Date, r.Comment+about.Comment, r.IsDiff || about.IsDiff
	return true
}

func (r *recordText) readTable(table string, s *jsonscan.Scanner) {
	for s.Open('{'); s.More('}'); {
		key := s.Key()
		id, isID := codec.ParseID(key, codec.UUID)
		row := rowText{table: table, id: id, deleted: s.Peek() == 'n'}
		switch {
		case !isID || !row.deleted && s.Peek() != '{':
			r.faults = append(r.faults, &store.Violation{Table: table, Row: key, Rule: "row id", Detail: "this is no UUID with a row; " + codec.Excerpt(s.Skip()) + " is dropped"})
			continue
		case row.deleted:
			s.Skip()
		default:
			row.cells = readCells(s)
		}
		r.rows = append(r.rows, row)
	}
}

func readCells(s *jsonscan.Scanner) (cells []cellText) {
	for s.Open('{'); s.More('}'); {
		cells = append(cells, cellText{s.Key(), s.Skip()})
	}
	return cells
}

// decode reads the values that fit their columns, and returns a violation for each of the others.
func (r rowText) decode(t *ovslog.Table) (patch ovslog.Patch, dropped []*store.Violation) {
	var cells []byte
	for i, cell := range r.cells {
		c := t.Column(cell.column)
		if c == nil {
			dropped = append(dropped, r.violation(cell.column, "unknown column", "the schema has no such column; %s is dropped", codec.Excerpt(cell.value)))
			continue
		}
		if slices.ContainsFunc(r.cells[i+1:], func(later cellText) bool { return later.column == cell.column }) {
			continue // the last one wins
		}
		d, f := c.Parse(cell.value)
		if f != nil {
			items, faults, isCollection := c.ParseItems(cell.value)
			if !isCollection {
				dropped = append(dropped, r.violation(c.Name, f.Rule, "%s; the value is dropped", f.Detail))
				continue
			}
			for _, f := range faults {
				dropped = append(dropped, r.violation(c.Name, f.Rule, "%s; the item is dropped", f.Detail))
			}
			d = items
		}
		cells = ovslog.AppendCell(cells, ovslog.Cell{Column: c.Position, Datum: d})
	}
	return ovslog.Patch{Table: t, ID: r.id, Delete: r.deleted, Cells: ovslog.Cells(cells)}, dropped
}

func (r rowText) columns() string {
	names := make([]string, len(r.cells))
	for i, cell := range r.cells {
		names[i] = cell.column
	}
	return strings.Join(names, ", ")
}
