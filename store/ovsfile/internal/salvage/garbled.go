package salvage

import (
	"regexp"
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
	"rowfs/codec/ovslog"
	"rowfs/store"
)

// shortGap is the most illegible bytes that cannot hide the end of one row and the start of the next.
// After more, what can be read may belong to another row, and is not taken.
const shortGap = 56

var (
	tableStart = regexp.MustCompile(`"(\w+)"\s*:\s*\{\s*$`)
	cellStart  = regexp.MustCompile(`"(\w+)"\s*:\s*`)
	aboutStart = regexp.MustCompile(`"(_date|_comment|_is_diff)"\s*:`)
	reference  = regexp.MustCompile(`\["uuid","[0-9a-f-]{36}"\]`)
)

// run is a series of rows with nothing illegible between them, so all of one table.
type run struct {
	table *ovslog.Table // nil if its name is illegible
	rows  []rowText
}

// cutUpGarbled finds the rows in text that is not JSON. It also returns how many bytes the sound ones take.
func cutUpGarbled(state *store.Snapshot, schema *ovslog.Schema, text string) (record recordText, legible int) {
	var runs []run
	mentions, end, isSound := slices.Collect(Mentions(text)), 0, false
	for i, m := range mentions {
		if between := text[min(end, m.Start):m.Start]; !isSound || strings.Trim(between, space) != "," {
			record.findAbout(between)
			runs = append(runs, run{table: tableBefore(schema, text[:m.Start])})
		}
		limit := len(text)
		if i+1 < len(mentions) {
			limit = max(mentions[i+1].Start, m.Value)
		}
		row, size := readRow(m, text[m.Value:limit])
		if end, isSound = m.Value+size, !row.damaged; isSound {
			legible += end - m.Start
		}
		runs[len(runs)-1].rows = append(runs[len(runs)-1].rows, row)
	}
	record.findAbout(text[end:])
	record.place(state, schema, runs)
	return record, legible
}

func tableBefore(schema *ovslog.Schema, text string) *ovslog.Table {
	const longestStart = 200
	if match := tableStart.FindStringSubmatch(text[max(len(text)-longestStart, 0):]); match != nil {
		return schema.Table(match[1])
	}
	return nil
}

func (r *recordText) findAbout(text string) {
	for _, match := range aboutStart.FindAllStringSubmatchIndex(text, -1) {
		r.readAbout(text[match[2]:match[3]], &jsonscan.Scanner{Text: text[match[1]:]})
	}
}

// readRow returns the size of a sound row's text, and 0 for a damaged one.
func readRow(m Mention, text string) (rowText, int) {
	row, s := rowText{id: m.ID, deleted: m.Deleted}, &jsonscan.Scanner{Text: text}
	if m.Deleted {
		return row, len("null")
	}
	if row.cells = readCells(s); !s.Failed() {
		return row, s.Pos
	}
	row.cells, row.damaged = legibleCells(text), true
	return row, 0
}

func legibleCells(text string) (cells []cellText) {
	end := 0
	for _, start := range cellStart.FindAllStringSubmatchIndex(text, -1) {
		if start[0] < end {
			continue
		} else if start[0]-end > shortGap {
			break
		}
		s := &jsonscan.Scanner{Text: text, Pos: start[1]}
		value := s.Skip()
		if next := s.Peek(); next == ',' || next == '}' {
			end = s.Pos
		} else if value, end = legibleReferences(text, start[1]); value == "" {
			continue
		}
		cells = append(cells, cellText{text[start[2]:start[3]], value})
	}
	return cells
}

// legibleReferences saves what it can of a set of references, since the rows that it holds would go with it.
func legibleReferences(text string, start int) (set string, end int) {
	rest := text[start:]
	if !strings.HasPrefix(rest, `["set"`) {
		return "", start
	}
	if next := cellStart.FindStringIndex(rest); next != nil {
		rest = rest[:next[0]]
	}
	var items []string
	for _, item := range reference.FindAllStringIndex(rest, -1) {
		if item[0]-end > shortGap {
			break
		}
		items, end = append(items, rest[item[0]:item[1]]), item[1]
	}
	if len(items) == 0 {
		return "", start
	}
	return `["set",[` + strings.Join(items, ",") + `]]`, start + end
}

// place gives each run its table, and the record their rows.
func (r *recordText) place(state *store.Snapshot, schema *ovslog.Schema, runs []run) {
	var previous *ovslog.Table
	for _, current := range runs {
		if current.table == nil {
			current.table = r.chooseTable(current, bestFits(state, schema, current), previous, runs)
		}
		for _, row := range current.rows {
			if current.table != nil {
				row.table = current.table.Name
			}
			r.rows = append(r.rows, row)
		}
		previous = current.table
	}
}

// bestFits returns the tables that have the first of some rows already, or else take the most of their values.
func bestFits(state *store.Snapshot, schema *ovslog.Schema, rows run) (best []*ovslog.Table) {
	const sample = 50
	most := 0
	for _, t := range schema.Tables {
		if state.Row(store.Key{Table: state.Schema.Tables[t.Position], ID: rows.rows[0].id}) != nil {
			return []*ovslog.Table{t}
		}
		fitting := 0
		for _, row := range rows.rows[:min(len(rows.rows), sample)] {
			_, dropped := row.decode(t)
			fitting += max(len(row.cells)-len(dropped), 0)
		}
		if fitting > most {
			best, most = nil, fitting
		}
		if fitting == most {
			best = append(best, t)
		}
	}
	return best
}

func (r *recordText) chooseTable(rows run, candidates []*ovslog.Table, previous *ovslog.Table, all []run) *ovslog.Table {
	// A table's rows stand together, so one that starts elsewhere is out.
	candidates = slices.DeleteFunc(candidates, func(t *ovslog.Table) bool {
		return t != previous && slices.ContainsFunc(all, func(other run) bool { return other.table == t })
	})
	if len(candidates) == 1 {
		return candidates[0]
	}
	if t := referredTable(rows.rows[0].id, all); t != nil {
		return t
	}
	if !slices.Contains(candidates, previous) {
		return nil
	}
	r.guesses = append(r.guesses, rows.rows[0].violation("", "table",
		"the text before these %d row(s) is illegible; they fit %s, as the rows before it do, and are put there", len(rows.rows), previous.Name))
	return previous
}

// referredTable returns the table that a reference to a row leads to, or nil.
func referredTable(id codec.ID, runs []run) *ovslog.Table {
	text := id.Format(codec.UUID)
	for _, holder := range runs {
		for _, row := range holder.rows {
			for _, cell := range row.cells {
				if holder.table == nil || !strings.Contains(cell.value, text) {
					continue
				}
				if c := holder.table.Column(cell.column); c != nil && c.Refers() {
					return c.Atoms()[len(c.Atoms())-1].Ref
				}
			}
		}
	}
	return nil
}
