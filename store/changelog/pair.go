package changelog

import (
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/store"
)

// version is a row of one side. Its row is nil if that side has none.
type version struct {
	store.Key
	row store.Row
}

// pair is what is taken for one row in both states.
type pair struct{ old, now version }

func (p pair) table() string {
	if p.old.row != nil {
		return p.old.Table.Name
	}
	return p.now.Table.Name
}

func versionsOf(s *store.Snapshot, table string) (versions []version) {
	if t := s.Schema.Table(table); t != nil {
		versions = make([]version, 0, s.Count(t))
		for id, row := range s.Rows(t) {
			versions = append(versions, version{store.Key{Table: t, ID: id}, row})
		}
	}
	return versions
}

// pairByID walks both tables in the order of their ids.
func pairByID(old, now []version, visit func(pair)) {
	for len(old)+len(now) > 0 {
		var p pair
		takeOld := len(now) == 0 || len(old) > 0 && !now[0].ID.Less(old[0].ID)
		takeNew := len(old) == 0 || len(now) > 0 && !old[0].ID.Less(now[0].ID)
		if takeOld {
			p.old, old = old[0], old[1:]
		}
		if takeNew {
			p.now, now = now[0], now[1:]
		}
		visit(p)
	}
}

// matching pairs the rows of one table in rounds, each of which looks at the rows that are left.
type matching struct {
	states [2]*store.Snapshot
	left   [2][]version
	pairs  []pair
}

// sign describes a row of a side for one round. Rows without a description sit it out.
type sign func(side int, v version) string

// match pairs rows with the same description. If several have it, they are paired only if they are interchangeable.
func (m *matching) match(describe sign, interchangeable bool) {
	if len(m.left[0]) == 0 || len(m.left[1]) == 0 {
		return
	}
	groups := map[string]*[2][]int{}
	for side, versions := range m.left {
		for i, v := range versions {
			text := describe(side, v)
			if groups[text] == nil {
				groups[text] = &[2][]int{}
			}
			groups[text][side] = append(groups[text][side], i)
		}
	}
	delete(groups, "")
	for _, group := range groups {
		for i := 0; i < min(len(group[0]), len(group[1])) && (interchangeable || len(group[0])+len(group[1]) == 2); i++ {
			old, now := &m.left[0][group[0][i]], &m.left[1][group[1][i]]
			m.pairs = append(m.pairs, pair{*old, *now})
			old.row, now.row = nil, nil
		}
	}
	for side := range m.left {
		m.left[side] = slices.DeleteFunc(m.left[side], func(v version) bool { return v.row == nil })
	}
}

func (m *matching) name(side int, v version) (string, bool) { return m.states[side].Name(v.Key, v.row) }

// matchIDs pairs rows with the same id, if they are also alike.
func (m *matching) matchIDs(alike func(pair) bool) {
	old, now := m.left[0], m.left[1]
	m.left = [2][]version{}
	pairByID(old, now, func(p pair) {
		if p.old.row != nil && p.now.row != nil && alike(p) {
			m.pairs = append(m.pairs, p)
			return
		}
		for side, v := range []version{p.old, p.now} {
			if v.row != nil {
				m.left[side] = append(m.left[side], v)
			}
		}
	})
}

// isUnchanged reports whether both sides have the very same rows.
func (m *matching) isUnchanged() bool {
	return slices.EqualFunc(m.left[0], m.left[1], func(old, now version) bool {
		return old.ID == now.ID && old.Table.NameField == now.Table.NameField && pair{old, now}.isSame()
	})
}

// matchListed pairs the rows that both trees list alike, and then those whose id and name have stayed. In the
// other order a new row could take the path of a changed one, and patch would find that taken.
func (m *matching) matchListed() {
	if m.isUnchanged() { // which saves working out the stand-ins
		m.matchIDs(func(pair) bool { return true })
		return
	}
	listed := func(side int, v version) string { return listedName(m.states[side], v, true) }
	m.matchIDs(func(p pair) bool { return listed(0, p.old) == listed(1, p.now) }) // most rows, with no map
	m.match(listed, false)
	m.matchIDs(func(p pair) bool {
		old, _ := m.name(0, p.old)
		now, _ := m.name(1, p.now)
		return old == now
	})
}

// matchAlike pairs nameless rows by their content, and by the named rows that refer to them.
func (m *matching) matchAlike() {
	if len(m.left[0]) == 0 || len(m.left[1]) == 0 {
		return
	}
	tables := [2]*store.Table{m.left[0][0].Table, m.left[1][0].Table}
	holders := [2]map[codec.ID]string{holdersOf(m.states[0], tables[0]), holdersOf(m.states[1], tables[1])}
	nameless := func(of sign) sign {
		return func(side int, v version) string {
			if _, named := m.name(side, v); named {
				return ""
			}
			return of(side, v)
		}
	}
	content := func(side int, v version, without string) (text string) {
		for _, f := range v.row.AppendFields(nil) {
			if f.Name != without && tables[1-side].Declares(f.Name) && !isDefault(f.Value) {
				text += f.Name + "\x00" + looseText(m.states[side], f)
			}
		}
		return text
	}
	// The mark lets even empty rows that nothing holds be a pair.
	m.match(nameless(func(side int, v version) string { return "=" + content(side, v, "") + holders[side][v.ID] }), true)
	m.match(nameless(func(side int, v version) string { return content(side, v, "") }), true)
	for _, f := range tables[0].Declared {
		m.match(nameless(func(side int, v version) string { return content(side, v, f.Name) + holders[side][v.ID] }), false)
	}
	m.match(nameless(func(side int, v version) string { return holders[side][v.ID] }), false)
}

// looseText leaves out which nameless rows a field refers to, since those may have changed too.
func looseText(s *store.Snapshot, f store.Field) string {
	text := fieldtext.Codec{Name: func(typ *codec.Type, id codec.ID) (string, bool) {
		if key, row := s.Locate(typ, id); row != nil {
			name, _ := s.Name(key, row)
			return name + "?", true
		}
		return "", false
	}}
	return strings.Join(slices.Sorted(strings.Lines(text.Format(f.Value, f.Type))), "")
}

// holdersOf describes, for each row of a table, the named rows that refer to it.
func holdersOf(s *store.Snapshot, t *store.Table) map[codec.ID]string {
	lists := map[codec.ID][]string{}
	for from, f := range s.FieldsReferringTo(t) {
		if name, named := s.Name(from, s.Row(from)); named {
			for _, target := range f.References {
				lists[target] = append(lists[target], from.Table.Name+"/"+name+"/"+f.Name)
			}
		}
	}
	holders := map[codec.ID]string{}
	for id, list := range lists {
		holders[id] = strings.Join(slices.Sorted(slices.Values(list)), "\x00")
	}
	return holders
}

// isDefault reports whether a value is what OVSDB gives a column that was never set.
func isDefault(v codec.Value) bool {
	return v.Text == "" && v.Int == 0 && v.ID == codec.ID{} && v.Len() <= 1 && !slices.ContainsFunc(v.Items, func(item codec.Value) bool { return !isDefault(item) })
}

// result returns the pairs, and each row that is left by itself.
func (m *matching) result() []pair {
	for _, v := range m.left[0] {
		m.pairs = append(m.pairs, pair{old: v})
	}
	for _, v := range m.left[1] {
		m.pairs = append(m.pairs, pair{now: v})
	}
	return m.pairs
}
