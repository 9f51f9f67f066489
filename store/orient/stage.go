package orient

import (
	"cmp"
	"slices"
	"strings"

	"github.com/google/uuid"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/codec/fieldtext"
	"rowfs/store"
)

// at places a broken rule on a field.
func at(d *store.Draft, key store.Key, field string, v *store.Violation) *store.Violation {
	placed := d.Violate(v.Cause, key, field, v.Rule, "%s", v.Detail)
	placed.Curable = v.Curable
	return placed
}

// Stage implements store.Rules.
func (m *model) Stage(d *store.Draft, e store.Edit) error {
	t, old := m.of(e.Table), asRow(d.Row(e.Key))
	if e.Op == store.Update && len(e.Set) == 0 {
		return nil
	} else if old == nil || t.system {
		if err := m.checkInsert(d, e); err != nil {
			return err
		}
	}
	for _, u := range t.uniques {
		if old == nil || slices.ContainsFunc(e.Set, func(set store.Assignment) bool { return u.covers(set.Name) }) {
			u.prepare(&d.Snapshot)
		}
	}
	if e.Op == store.Delete {
		d.Put(e.Key, nil)
		return nil
	}
	start := old
	if e.Op == store.Restore {
		start = asRow(e.Row)
		if err := m.checkCarried(d, e.Key, old, start); err != nil {
			return err
		}
	}
	record, text := t.emptyRecord(), ""
	if start != nil {
		record, text = start.record(), start.text
	}
	unchanged := slices.Clone(record.Members)
	for _, set := range t.withDefaults(e) {
		if v := m.assign(d, e.Key, &record, set); v != nil {
			return at(d, e.Key, set.Name, v)
		}
	}
	if e.Op != store.Update || !slices.Equal(unchanged, record.Members) {
		m.put(d, e.Key, record, text)
	}
	return nil
}

func (t *table) emptyRecord() export.Record {
	if t.blobs {
		return export.Record{Type: export.BlobRecord, Members: []export.Member{{Name: export.BlobField, Text: `""`}}}
	}
	return export.Record{}
}

// withDefaults returns an edit's assignments, and for an insert one for each default that they leave out.
func (t *table) withDefaults(e store.Edit) []store.Assignment {
	if e.Op != store.Insert || t.class == nil {
		return e.Set
	}
	all := slices.Clone(e.Set)
	for _, p := range t.class.Properties {
		if p.Default != "" && !slices.ContainsFunc(e.Set, func(set store.Assignment) bool { return set.Name == p.Name }) {
			all = append(all, store.Assignment{Name: p.Name, Remove: true})
		}
	}
	return all
}

// checkCarried judges the values that come back from under another schema.
func (m *model) checkCarried(d *store.Draft, key store.Key, old, restored *row) error {
	if !restored.isCarried || restored.table.system {
		return nil
	}
	for _, f := range restored.AppendFields(nil) {
		if old != nil && has(old, f.Name) && old.value(f.Name).Equal(f.Value) {
			continue
		}
		if _, v := (admission{model: m, auditing: true}).admit(restored.table.class, f.Name, f.Value, codec.Value{}, false); v != nil {
			return at(d, key, f.Name, v)
		}
	}
	return nil
}

func (m *model) checkInsert(d *store.Draft, e store.Edit) error {
	t := m.of(e.Table)
	if e.Op != store.Restore || t.system {
		if err := t.checkInsertable(); err != nil {
			return err
		}
		if !slices.Contains(t.clusters, int64(e.ID.Hi)) || int64(e.ID.Lo) < 0 {
			return d.Violate(store.Invalid, e.Key, "", "cluster", "records of this table have RIDs in the cluster(s) %v", t.clusters)
		}
	}
	if other, r := d.Locate(nil, e.ID); r != nil {
		return d.Violate(store.Duplicate, e.Key, "", "unique id", "%s has this RID", d.Describe(other))
	}
	return nil
}

// assign applies one assignment to a record. A value that is already there is not checked, so
// that an old violation does not block other edits.
func (m *model) assign(d *store.Draft, key store.Key, record *export.Record, set store.Assignment) *store.Violation {
	t := m.of(key.Table)
	if record.Type == export.BlobRecord {
		return m.assignBlob(record, set)
	}
	p, member := t.class.Property(set.Name), record.Member(set.Name)
	var old codec.Value
	oldType := codec.TypeOf(codec.Untyped)
	if member != nil {
		old, oldType = m.def.Decode(t.class, *member)
	}
	if set.Remove && p != nil && p.Default != "" { // the importer would fill it in again
		var v *store.Violation
		if set.Value, v = m.defaultValue(p, d.Date); v != nil {
			return v
		}
		set.Remove = false
	}
	if p != nil {
		set.NullKind = oldType.Kind
	}
	if set.Remove && member == nil || !set.Remove && member != nil && canonical(set.Value).Equal(canonical(old)) && (old.Kind != codec.Null || set.NullKind == oldType.Kind) {
		return nil
	}
	if set.Remove {
		record.Remove(set.Name)
		return checkReadOnly(d, key, p)
	}
	value, v := admission{model: m}.admit(t.class, set.Name, set.Value, old, member == nil)
	if v == nil && member != nil && value.Kind != codec.Null && value.Equal(old) {
		return nil // as a day is that was written without its zone
	}
	if member != nil {
		v = cmp.Or(checkReadOnly(d, key, p), v)
	}
	if v == nil {
		t.set(record, set.Name, value, set.NullKind)
	}
	return v
}

// checkReadOnly is for a field that has a value. OrientDB lets an update give it its first.
func checkReadOnly(d *store.Draft, key store.Key, p *export.Property) *store.Violation {
	if p != nil && p.ReadOnly && !d.IsNew(key) {
		return store.Violate(store.Forbidden, "readonly", "it can be set only once")
	}
	return nil
}

func (m *model) assignBlob(record *export.Record, set store.Assignment) *store.Violation {
	if set.Name != export.BlobField || set.Value.Kind != codec.Null && set.Value.Kind != codec.Binary {
		return store.Violate(store.Invalid, "blob", "a blob has the one binary field %q", export.BlobField)
	}
	member := m.def.Encode(set.Name, codec.Value{Kind: codec.Binary, Text: set.Value.Text}, codec.Null)
	member.Letter = 0
	record.Set(member)
	return nil
}

// defaultValue evaluates what OrientDB allows as a default, as far as that needs no engine.
func (m *model) defaultValue(p *export.Property, now int64) (codec.Value, *store.Violation) {
	text := p.Default
	switch call := strings.ToLower(text); {
	case (call == "sysdate()" || call == "date()") && p.Type.Kind == codec.Date:
		return m.today(now), nil
	case call == "sysdate()" || call == "date()":
		return codec.Value{Kind: codec.DateTime, Int: now}, nil
	case call == "uuid()":
		return codec.NewString(uuid.NewString()), nil
	case len(text) > 1 && (text[0] == '"' || text[0] == '\'') && text[len(text)-1] == text[0]:
		text = text[1 : len(text)-1]
	case strings.HasSuffix(text, ")"):
		return codec.Value{}, store.Violate(store.Invalid, "default", "only OrientDB can evaluate %s; give the field a value", text)
	}
	parse := func() (codec.Value, error) {
		return fieldtext.Codec{Zone: m.def.Zone}.Parse(text, p.Type, codec.Value{})
	}
	if !p.Type.Kind.IsScalar() {
		parse = func() (codec.Value, error) { return fieldtext.Codec{Zone: m.def.Zone}.ParseItem(text, p.Type) }
	}
	v, err := parse()
	if err != nil {
		return v, store.Violate(store.Invalid, "default", "the schema's default is no value: %v; give the field one", err)
	}
	return v, nil
}
