package changelog

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/filename"
	"rowfs/store"
)

// Comparison says how to compare two states, which may be of different databases.
type Comparison struct {
	// Path is as in a Query.
	Path []string
	// Names pairs rows by name or likeness, and not by id.
	Names bool
	// Stat gives a line of counts per table, in the place of the diff.
	Stat bool
}

// Diff returns what turns one state into another; nothing if they are equal.
func (c Comparison) Diff(before, after *store.Snapshot) ([]byte, error) {
	if before.Schema.IDKind != after.Schema.IDKind {
		return nil, errors.New("an OVSDB database cannot be compared with an OrientDB export")
	} else if len(c.Path) > 3 {
		return nil, errLongPath
	}
	filters := [2]*filter{newFilter(before, c.Path), newFilter(after, c.Path)}
	for i, s := range [...]*store.Snapshot{before, after} {
		if t := s.Schema.Table(filters[i].table); t != nil && filters[i].row != "" && len(filters[i].ids) == 0 {
			if v := s.SharedName(filename.Decode(filters[i].row), t); v != nil {
				return nil, v
			}
		}
	}
	if !filters[0].known && !filters[1].known {
		return nil, store.Violate(store.Missing, "path", "neither side has %s", strings.Join(c.Path, "/"))
	}
	p := newPrinter(before, after, c.Names, filters[0].field)
	pairs := slices.DeleteFunc(c.pairs(p), func(both pair) bool { return !filters[0].selects(both.old) && !filters[1].selects(both.now) })
	slices.SortFunc(pairs, func(a, b pair) int {
		return cmp.Or(strings.Compare(a.table(), b.table()), cmp.Or(a.old.ID, a.now.ID).Compare(cmp.Or(b.old.ID, b.now.ID)))
	})
	var out []byte
	var changes []store.Change
	if filters[0].row == "" {
		out = appendSchemaDiff(out, before.Schema, after.Schema, filters[0].table, c.Stat)
	}
	for _, both := range pairs {
		diff, differs := p.row(both)
		if differs && c.Stat {
			changes = append(changes, store.Change{Key: cmp.Or(both.old.Key, both.now.Key), Old: both.old.row, New: both.now.row})
		} else if differs {
			out = append(out, diff...)
		}
	}
	for _, tally := range store.TallyOf(changes) {
		out = append(append(out, summarize([]store.Tally{tally})...), '\n')
	}
	return out, nil
}

func tableNames(a, b *store.Schema) (names []string) {
	for _, t := range slices.Concat(a.Tables, b.Tables) {
		names = append(names, t.Name)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func (p pair) isSame() bool {
	return p.old.row != nil && p.now.row != nil && (p.old.row == p.now.row || p.old.row.Same(p.now.row))
}

// pairs returns those that may differ.
func (c Comparison) pairs(p *printer) (pairs []pair) {
	before, after := p.states[0], p.states[1]
	for _, table := range tableNames(before.Schema, after.Schema) {
		if c.Names {
			m := matching{states: p.states, left: [2][]version{versionsOf(before, table), versionsOf(after, table)}}
			m.matchListed()
			if before.Schema.IDKind == codec.UUID {
				m.matchAlike()
			}
			pairs = append(pairs, m.result()...)
		} else if !before.Shares(after, table) {
			pairByID(versionsOf(before, table), versionsOf(after, table), func(both pair) {
				if !both.isSame() {
					pairs = append(pairs, both)
				}
			})
		}
	}
	if !c.Names {
		return pairs
	}
	moved := p.learn(pairs)
	return slices.DeleteFunc(pairs, func(both pair) bool { return both.isSame() && !refersToAny(both.now.row, moved) })
}

// learn has references to a nameless row print as the old tree lists it, so that a change to that row is not
// also one to every row that refers to it. It returns the ids that are not the same row's on both sides.
func (p *printer) learn(pairs []pair) (moved map[codec.ID]bool) {
	moved, partners := map[codec.ID]bool{}, map[store.Key]version{}
	for _, both := range pairs {
		if both.now.row == nil {
			continue
		}
		if both.old.row == nil || both.old.ID != both.now.ID {
			moved[both.now.ID] = true
		}
		if both.old.row != nil && !p.isNamedInBoth(both) {
			partners[both.now.Key] = both.old
		}
	}
	own := p.texts[1].Name
	p.texts[1].Name = func(typ *codec.Type, id codec.ID) (string, bool) {
		partner, has := partners[store.Key{Table: p.states[1].Schema.Table(typ.Table), ID: id}]
		if !has || typ.Kind != codec.UUID {
			return own(typ, id)
		}
		if label, ok := p.texts[0].Name(typ, partner.ID); ok {
			return label, true
		}
		return partner.ID.Format(codec.UUID), true
	}
	p.passesOverNewColumns = true
	return moved
}

func (p *printer) isNamedInBoth(both pair) bool {
	_, was := p.states[0].Name(both.old.Key, both.old.row)
	_, is := p.states[1].Name(both.now.Key, both.now.row)
	return was && is
}

func refersToAny(row store.Row, ids map[codec.ID]bool) bool {
	if len(ids) == 0 {
		return false
	}
	for _, f := range row.AppendFields(nil) {
		for _, id := range f.References {
			if ids[id] {
				return true
			}
		}
	}
	return false
}

// appendSchemaDiff writes lines that patch passes over, since no file of a tree holds a schema.
func appendSchemaDiff(dst []byte, before, after *store.Schema, only string, briefly bool) []byte {
	section := func(subject string, old, now []string) {
		var lines []byte
		for i, list := range [][]string{old, now} {
			for _, line := range list {
				if !slices.Contains(old, line) || !slices.Contains(now, line) {
					lines = append(lines, "schema "+"-+"[i:i+1]+" "+line+"\n"...)
				}
			}
		}
		if lines != nil {
			dst = append(dst, "change the schema of "+subject+"\n"...)
		}
		if !briefly {
			dst = append(dst, lines...)
		}
	}
	if only == "" && before.IDKind == codec.UUID {
		section("the database", identity(before), identity(after))
	}
	for _, table := range tableNames(before, after) {
		if only == "" || only == table {
			section(filename.Dir(table), description(before.Table(table)), description(after.Table(table)))
		}
	}
	return dst
}

func identity(s *store.Schema) []string {
	var about struct{ Version string }
	_ = json.Unmarshal(s.JSON, &about) // it has been read before
	return []string{codec.Printable("name " + s.Name), codec.Printable("version " + about.Version)}
}

// description returns the lines of a table's .schema file, without their alignment.
func description(t *store.Table) (lines []string) {
	if t == nil {
		return nil
	}
	for line := range strings.Lines(t.Description) {
		if words := strings.Fields(line); len(words) > 0 {
			lines = append(lines, strings.Join(words, " "))
		}
	}
	return lines
}
