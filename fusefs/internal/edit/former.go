package edit

import (
	"context"
	"slices"
	"strings"
	"sync"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

// Former knows the earlier versions of rows whose fields can be removed. The text of such a field does
// not say its type, so a copy from the past gets the type from here.
type Former struct {
	db *store.DB

	mu      sync.Mutex // guards what follows
	history store.History
	seen    int                    // the last transaction in rows
	rows    map[codec.ID][]version // oldest first; such rows have ids that are unique across tables
}

type version struct {
	table *store.Table
	row   store.Row
}

// NewFormer reads nothing until it is asked.
func NewFormer(db *store.DB) *Former { return &Former{db: db} }

// versions returns what the rows with an id have been, oldest first.
func (f *Former) versions(id codec.ID) []version {
	f.mu.Lock()
	defer f.mu.Unlock()
	now := f.db.Current()
	if f.history != now.History {
		f.history, f.seen, f.rows = now.History, now.History.First(), map[codec.ID][]version{}
	}
	if f.seen < now.Txn {
		// A history that cannot be read only leaves types to be told from the text.
		_ = f.db.Visit(context.Background(), now.History, f.seen+1, now.Txn, f.record)
	}
	return slices.Clip(f.rows[id])
}

func (f *Former) record(commit *store.Commit) {
	for _, c := range commit.Changes {
		if c.Old != nil {
			f.rows[c.ID] = append(f.rows[c.ID], version{c.Table, c.Old})
		}
	}
	f.seen = commit.Txn
}

// fields returns what a field has been, newest first. For a transaction the live row is a past too.
func (f *Former) fields(key store.Key, name string) (fields []store.Field) {
	if !key.Table.Sparse {
		return nil
	}
	versions := f.versions(key.ID)
	if _, row, err := tree.PlaceOf(key).RowIn(f.db.Current()); err == nil {
		versions = append(versions, version{key.Table, row})
	}
	for _, v := range slices.Backward(versions) {
		if field, ok := v.row.Field(name); ok && v.table.Name == key.Table.Name {
			fields = append(fields, field)
		}
	}
	return fields
}

// pastCodec also prints the names of rows that are gone, as a past tree does.
func (f *Former) pastCodec(t tree.Tree) fieldtext.Codec {
	text := t.Codec()
	living := text.Name
	if living == nil {
		return text
	}
	text.Name = func(typ *codec.Type, id codec.ID) (string, bool) {
		versions := f.versions(id)
		if _, row := t.Locate(typ, id); row != nil || len(versions) == 0 {
			return living(typ, id)
		}
		last := versions[len(versions)-1]
		name, ok := last.table.NameIn(last.row)
		if last.table.Name != typ.Table {
			name = last.table.Name + "/" + name
		}
		return name, ok
	}
	return text
}

// fieldLike returns the earlier field that a text is a copy of, or else untyped. An edited copy of a
// collection or document is known by a line that it has kept.
func (f *Former) fieldLike(t tree.Tree, key store.Key, untyped store.Field, text string) store.Field {
	past, fields := f.pastCodec(t), f.fields(key, untyped.Name)
	for _, field := range fields {
		if past.Format(field.Value, field.Type) == text {
			return field
		}
	}
	for _, field := range fields {
		if !field.Type.Kind.IsScalar() && shareALine(past.Format(field.Value, field.Type), text) {
			return field
		}
	}
	return untyped
}

func shareALine(a, b string) bool {
	lines := map[string]bool{}
	for line := range strings.Lines(a) {
		lines[strings.TrimSpace(line)] = true
	}
	for line := range strings.Lines(b) {
		if lines[strings.TrimSpace(line)] {
			return true
		}
	}
	return false
}

// memberLike returns the earlier field that a member of a row file is a copy of, or else untyped.
func (f *Former) memberLike(t tree.Tree, key store.Key, untyped store.Field, member codec.Value) store.Field {
	past := f.pastCodec(t)
	for _, field := range f.fields(key, untyped.Name) {
		if value, err := past.FromJSON(member, field.Type, field.Value); err == nil && value.Equal(field.Value) {
			return field
		}
	}
	return untyped
}
