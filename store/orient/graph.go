package orient

import (
	"maps"
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/store"
)

// An edge record links to its two vertices in "out" and "in", and each vertex lists the edge in a
// bag, "out_Class" or "in_Class". A lightweight edge has no record: the bags list the other vertex.
var opposite = map[string]string{"out": "in", "in": "out"}

// bagSide returns "out" or "in" if a vertex's field is a bag, else "".
func (m *model) bagSide(t *table, f store.Field) string {
	side, label, _ := strings.Cut(f.Name, "_")
	holdsLinks := f.Value.Kind == codec.Link || f.Value.Kind.IsSequence()
	isLabel := label == "" || f.Value.Kind == codec.LinkBag || m.def.Class(label).Is("E", "OGraphEdge")
	if !t.vertex || opposite[side] == "" || !holdsLinks || !isLabel {
		return ""
	}
	return side
}

// bagItems also covers early versions, which keep a single edge as a plain link.
func bagItems(v codec.Value) []codec.Value {
	if v.Kind == codec.Link {
		return []codec.Value{v}
	}
	return v.Items
}

func countLinks(v codec.Value) map[codec.ID]int {
	counts := map[codec.ID]int{}
	for _, item := range bagItems(v) {
		if item.Kind == codec.Link {
			counts[item.ID]++
		}
	}
	return counts
}

// listed counts how often the bags on one side of a vertex list a record.
func (m *model) listed(vertex *row, side string, id codec.ID) (n int) {
	for _, f := range vertex.AppendFields(nil) {
		if m.bagSide(vertex.table, f) == side {
			n += countLinks(f.Value)[id]
		}
	}
	return n
}

// dropLinks removes links from a bag.
func (m *model) dropLinks(d *store.Draft, vertex store.Key, bag string, ids map[codec.ID]bool) {
	r := asRow(d.Row(vertex))
	old, record := r.value(bag), r.record()
	left := slices.DeleteFunc(slices.Clone(bagItems(old)), func(item codec.Value) bool { return item.Kind == codec.Link && ids[item.ID] })
	if len(left) == len(bagItems(old)) {
		return
	}
	if old.Kind == codec.Link {
		record.Remove(bag)
	} else {
		r.table.set(&record, bag, codec.Value{Kind: old.Kind, Items: left}, codec.Null)
	}
	m.put(d, vertex, record, r.text)
}

// addLink appends to a bag, which it creates if need be.
func (m *model) addLink(d *store.Draft, vertex store.Key, bag string, id codec.ID) *store.Violation {
	r, link := asRow(d.Row(vertex)), codec.Value{Kind: codec.Link, ID: id}
	old, record := r.value(bag), r.record()
	value := codec.Value{Kind: codec.LinkBag, Items: append(slices.Clone(bagItems(old)), link)}
	switch p := r.table.class.Property(bag); {
	case p != nil && p.Type.Kind == codec.Link && old.Kind == codec.Null:
		value = link
	case old.Kind.IsSequence():
		value.Kind = old.Kind
	case old.Kind != codec.Null && old.Kind != codec.Link:
		return at(d, vertex, bag, invalid("graph", "the field is a %s, so it cannot list an edge", old.Kind))
	case m.def.Exporter < export.BagsSince:
		value.Kind = codec.LinkSet
	}
	value, v := admission{model: m}.admit(r.table.class, bag, value, old, false)
	if v != nil {
		return at(d, vertex, bag, v)
	}
	r.table.set(&record, bag, value, codec.Null)
	m.put(d, vertex, record, r.text)
	return nil
}

func (m *model) bagFor(edge *table, side string, vertex *row) string {
	switch {
	case vertex.table.class.Is("OGraphVertex") || m.def.Exporter < export.BagsSince && vertex.value(side).Kind.IsSequence():
		return side
	case strings.EqualFold(edge.Name, "E"):
		return side + "_"
	}
	return side + "_" + edge.Name
}

// settleEdge moves a new or re-pointed edge into its vertices' bags.
func (m *model) settleEdge(d *store.Draft, c store.Change) *store.Violation {
	if !m.of(c.Table).edge || c.New == nil {
		return nil
	}
	for _, side := range []string{"out", "in"} {
		before, after := asRow(c.Old).value(side), asRow(c.New).value(side)
		if c.Old != nil && before.Equal(after) {
			continue
		}
		vertex, r := d.Locate(nil, after.ID)
		if after.Kind != codec.Link || r == nil || !m.of(vertex.Table).vertex {
			return at(d, c.Key, side, invalid("graph",
				"an edge needs links to vertices in out and in; save a new one as a .json or .csv file, or use rowfs txn"))
		}
		if left, r := d.Locate(nil, before.ID); before.Kind == codec.Link && r != nil {
			for _, f := range r.AppendFields(nil) {
				if m.bagSide(m.of(left.Table), f) == side {
					m.dropLinks(d, left, f.Name, map[codec.ID]bool{c.ID: true})
				}
			}
		}
		if now := asRow(d.Row(vertex)); m.listed(now, side, c.ID) == 0 {
			if v := m.addLink(d, vertex, m.bagFor(m.of(c.Table), side, now), c.ID); v != nil {
				return v
			}
		}
	}
	return nil
}

// settleBags handles bags that were edited directly: it mirrors lightweight edges, and refuses
// what contradicts an edge record.
func (m *model) settleBags(d *store.Draft, c store.Change) *store.Violation {
	t := m.of(c.Table)
	if !t.vertex || c.New == nil {
		return nil
	}
	for _, change := range c.Fields() {
		side, counts := "", [2]map[codec.ID]int{{}, {}}
		for i, f := range []*store.Field{change.Old, change.New} {
			if f != nil && m.bagSide(t, *f) != "" {
				side, counts[i] = m.bagSide(t, *f), countLinks(f.Value)
			}
		}
		all := maps.Clone(counts[0])
		maps.Copy(all, counts[1])
		for _, id := range slices.SortedFunc(maps.Keys(all), codec.ID.Compare) {
			if counts[0][id] == counts[1][id] {
				continue
			}
			if v := m.settleBagItem(d, c, change.Name, side, id); v != nil {
				return v
			}
		}
	}
	return nil
}

func (m *model) settleBagItem(d *store.Draft, c store.Change, bag, side string, id codec.ID) *store.Violation {
	other, r := d.Locate(nil, id)
	switch {
	case r == nil:
	case m.of(other.Table).edge:
		want := 0
		if end := asRow(r).value(side); end.Kind == codec.Link && end.ID == c.ID {
			want = 1
		}
		if m.listed(asRow(c.New), side, id) != want {
			return at(d, c.Key, bag, invalid("graph",
				"the bag would disagree with the edge %s; change or delete the edge, and the bags follow", d.Describe(other)).ForNow())
		}
	case m.of(other.Table).vertex:
		mirror := opposite[side] + bag[len(side):]
		want := countLinks(asRow(d.Row(c.Key)).value(bag))[id]
		if countLinks(asRow(r).value(mirror))[c.ID] == want {
			return nil
		}
		m.dropLinks(d, other, mirror, map[codec.ID]bool{c.ID: true})
		for range want {
			if v := m.addLink(d, other, mirror, c.ID); v != nil {
				return v
			}
		}
	}
	return nil
}

// unhook deals with a link to a deleted vertex or edge if it is part of the graph.
func (m *model) unhook(d *store.Draft, link inbound, target *table, deleted map[codec.ID]bool) bool {
	from := m.of(link.from.Table)
	switch {
	case d.Row(link.from) == nil:
	case from.edge && target.vertex && opposite[link.field.Name] != "":
		d.Put(link.from, nil)
	case (target.vertex || target.edge) && m.bagSide(from, link.field) != "":
		m.dropLinks(d, link.from, link.field.Name, deleted)
	default:
		return false
	}
	return true
}
