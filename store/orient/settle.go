package orient

import (
	"iter"
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/store"
)

// Settle implements store.Rules.
func (m *model) Settle(d *store.Draft) error {
	asked := d.Changes()
	for _, step := range []func(*store.Draft, store.Change) *store.Violation{m.checkLinks, m.settleBags, m.settleEdge} {
		for _, c := range asked {
			if v := step(d, c); v != nil {
				return v
			}
		}
	}
	if v := m.settleDeletes(d); v != nil {
		return v
	}
	for _, c := range d.Changes() {
		if v := m.checkRecord(d, c); v != nil {
			return v
		}
	}
	return nil
}

func (m *model) checkRecord(d *store.Draft, c store.Change) *store.Violation {
	t := m.of(c.Table)
	if c.New == nil {
		if m.isEmpty(&d.Snapshot) {
			return at(d, c.Key, "", trap("an export without any record cannot be imported"))
		}
		return nil
	}
	for _, f := range t.Declared {
		if p := t.class.Property(f.Name); p != nil && p.Mandatory && !has(c.New, f.Name) && (c.Old == nil || has(c.Old, f.Name)) {
			hint := ""
			if c.Old == nil {
				hint = "; save the new record as a .json or .csv file, or use rowfs txn"
			}
			return d.Violate(store.Invalid, c.Key, f.Name, "mandatory", "every %s has this field%s", t.Name, hint)
		}
	}
	for _, u := range t.uniques {
		if v := u.check(d, c); v != nil {
			return v
		}
	}
	return t.checkSystemRules(d, c)
}

// checkSystemRules refuses only what the change itself breaks.
func (t *table) checkSystemRules(d *store.Draft, c store.Change) (broken *store.Violation) {
	known := map[string]bool{}
	if c.Old != nil {
		t.systemFaults(asRow(c.Old), func(field, _ string) { known[field] = true })
	}
	t.systemFaults(asRow(c.New), func(field, why string) {
		if broken == nil && (!known[field] || !asRow(c.Old).value(field).Equal(asRow(c.New).value(field))) {
			broken = at(d, c.Key, field, systemTrap(why))
		}
	})
	return broken
}

func has(r store.Row, field string) bool {
	_, ok := r.Field(field)
	return ok
}

// checkLinks applies to the links that a change adds. An import renumbers records, so a link
// without a target would come to point at some other record.
func (m *model) checkLinks(d *store.Draft, c store.Change) *store.Violation {
	if c.New == nil {
		return nil
	}
	for _, change := range c.Fields() {
		if change.New == nil {
			continue
		}
		old := map[codec.ID]bool{}
		if change.Old != nil {
			for _, id := range change.Old.References {
				old[id] = true
			}
		}
		for typ, id := range change.New.References {
			if old[id] {
				continue
			}
			if v := m.checkLink(d, typ, id); v != nil {
				return at(d, c.Key, change.Name, v)
			}
		}
	}
	return nil
}

func (m *model) checkLink(d *store.Draft, typ *codec.Type, id codec.ID) *store.Violation {
	_, r := d.Locate(typ, id)
	return m.checkTarget(d, typ, id, asRow(r))
}

// checkTarget is checkLink for a caller who has the record that id leads to, or nil.
func (m *model) checkTarget(d *store.Draft, typ *codec.Type, id codec.ID, r *row) *store.Violation {
	if r == nil {
		return invalid("dangling link", "there is no record #%s", id.Format(codec.Link))
	}
	target := store.Key{Table: r.table.Table, ID: id}
	if typ.Table != "" && !m.fitsLinkedClass(target, r, typ.Table) {
		return invalid("linked class", "%s is not a %s", d.Describe(target), typ.Table)
	}
	return nil
}

// fitsLinkedClass is as lenient as OrientDB, which goes by the cluster first, passes a document that has
// no class, and does not check a link to a user or a role.
func (m *model) fitsLinkedClass(target store.Key, r *row, linked string) bool {
	if r.table.class.Is(linked) || m.def.Class(linked).Is("OIdentity") || r.table.class == nil && r.record().Type != export.BlobRecord {
		return true
	}
	return slices.ContainsFunc(m.family(linked), func(t *table) bool { return slices.Contains(t.clusters, int64(target.ID.Hi)) })
}

// inbound is a field with a link to one of the records that were searched for.
type inbound struct {
	from   store.Key
	field  store.Field
	target codec.ID
}

// linksTo searches every record's text. There is no index of links: it would double the time and
// memory that a mount takes, for the sake of deletes.
func (m *model) linksTo(s *store.Snapshot, targets map[codec.ID]bool) iter.Seq[inbound] {
	mentions := func(text string) bool {
		for id := range export.LinksIn(text) {
			if targets[id] {
				return true
			}
		}
		return false
	}
	for id := range targets {
		if needle := "#" + id.Format(codec.Link); len(targets) == 1 {
			mentions = func(text string) bool { return strings.Contains(text, needle) }
		}
		break
	}
	return func(yield func(inbound) bool) {
		for _, t := range m.tables {
			for id, r := range s.Rows(t.Table) {
				if t.system || !mentions(asRow(r).text) {
					continue
				}
				for _, f := range r.AppendFields(nil) {
					for _, target := range f.References {
						if targets[target] && !yield(inbound{store.Key{Table: t.Table, ID: id}, f, target}) {
							return
						}
					}
				}
			}
		}
	}
}

// Referrers implements store.Rules.
func (m *model) Referrers(s *store.Snapshot, target store.Key) iter.Seq[store.Key] {
	return func(yield func(store.Key) bool) {
		var last store.Key
		for link := range m.linksTo(s, map[codec.ID]bool{target.ID: true}) {
			if link.from != last && !yield(link.from) {
				return
			}
			last = link.from
		}
	}
}

// settleDeletes takes a deleted record out of the graph, and refuses if anything else links to it.
func (m *model) settleDeletes(d *store.Draft) *store.Violation {
	deleted := map[codec.ID]store.Key{}
	var blockers []inbound
	for {
		round := map[codec.ID]bool{}
		for _, c := range d.Touched() {
			if _, known := deleted[c.ID]; c.New == nil && c.Old != nil && !known {
				if name, indexed := m.def.ManualLinks[c.ID]; indexed {
					return d.Violate(store.Referenced, c.Key, "", "inbound link", "the manual index %s links to it", name)
				}
				deleted[c.ID], round[c.ID] = c.Key, true
			}
		}
		if len(round) == 0 {
			break
		}
		for _, link := range slices.Collect(m.linksTo(&d.Snapshot, round)) {
			if !m.unhook(d, link, m.of(deleted[link.target].Table), round) {
				blockers = append(blockers, link)
			}
		}
	}
	for _, link := range blockers {
		if d.Row(link.from) != nil {
			return d.Violate(store.Referenced, deleted[link.target], "", "inbound link",
				"field %s of %s still links to it; remove it there first", link.field.Name, d.Describe(link.from))
		}
	}
	return nil
}
