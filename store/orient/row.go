package orient

import (
	"slices"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/store"
)

// row is a record's text, decoded whenever it is read.
type row struct {
	text  string
	table *table
	// offset is where the text stands in the export. An edited record has dates instead.
	offset int64
	dates  *dates
	// isCarried means that the text was written under another version of the schema.
	isCarried bool
}

type dates struct {
	modified int64
	fields   map[string]int64
}

// asRow returns nil for a nil Row.
func asRow(r store.Row) *row {
	concrete, _ := r.(*row)
	return concrete
}

func (r *row) record() export.Record { return export.ParseRecord(r.text, nil) }

func (r *row) decode(record *export.Record, m export.Member) store.Field {
	if record.Type == export.BlobRecord {
		m.Letter = 'b'
	}
	f := store.Field{Name: m.Name, Access: r.table.access(m.Name)}
	if f.Value, f.Type = r.table.model.def.Decode(r.table.class, m); r.dates != nil {
		f.Modified = r.dates.fields[m.Name]
	}
	return f
}

func (r *row) AppendFields(dst []store.Field) []store.Field {
	var scratch [16]export.Member
	record := export.ParseRecord(r.text, scratch[:0])
	dst = slices.Grow(dst, len(record.Members))
	for _, m := range record.Members {
		dst = append(dst, r.decode(&record, m))
	}
	return dst
}

func (r *row) Field(name string) (store.Field, bool) {
	var scratch [16]export.Member
	record := export.ParseRecord(r.text, scratch[:0])
	if m := record.Member(name); m != nil {
		return r.decode(&record, *m), true
	}
	return store.Field{}, false
}

// value returns a field's value; Null if the field or the row is missing.
func (r *row) value(name string) codec.Value {
	if r == nil {
		return codec.Value{}
	}
	f, _ := r.Field(name)
	return f.Value
}

func (r *row) Modified() int64 {
	if r.dates == nil {
		return 0
	}
	return r.dates.modified
}

func (r *row) Same(other store.Row) bool {
	return r.text == asRow(other).text || len(store.Change{Old: r, New: other}.Fields()) == 0
}

// successor returns the row that has the given text and replaces old, which may be nil.
func (t *table) successor(old *row, text string, date int64) *row {
	next := &row{text: text, table: t, dates: &dates{date, map[string]int64{}}}
	var before export.Record
	if old != nil {
		before = old.record()
	}
	for _, m := range next.record().Members {
		if earlier := before.Member(m.Name); earlier == nil || *earlier != m {
			next.dates.fields[m.Name] = date
		} else if old.dates != nil {
			next.dates.fields[m.Name] = old.dates.fields[m.Name]
		}
	}
	return next
}

// put stores a record as the next version of what the draft started with. text is what it was parsed
// from, and keeps its bytes as far as it can; a new record has none.
func (m *model) put(d *store.Draft, key store.Key, record export.Record, text string) {
	t, old := m.of(key.Table), asRow(d.Before(key))
	if old != nil {
		record.Version = old.record().Version
	}
	record.Version++
	if text != "" {
		d.Put(key, t.successor(old, record.Over(text), d.Date))
		return
	}
	record.RID = "#" + key.ID.Format(codec.Link)
	if t.class != nil {
		record.Class = t.Name
	}
	d.Put(key, t.successor(old, codec.Frozen(record.Append(nil, m.def.Exporter)), d.Date))
}

// set gives a record's field a value. What that shares with the old one keeps its text.
func (t *table) set(record *export.Record, name string, value codec.Value, nullKind codec.Kind) {
	if old := record.Member(name); old != nil {
		*old = t.model.def.Amend(t.class, *old, value, nullKind)
	} else {
		record.Set(t.model.def.Encode(name, value, nullKind))
	}
}

// WeightBeyond implements store.Weigher.
func (r *row) WeightBeyond(store.Row) int64 { return int64(len(r.text)) }
