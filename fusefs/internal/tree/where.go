package tree

import (
	"io/fs"
	"slices"
	"strings"
	"syscall"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/codec/filename"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

// whereDir is .where, whose children open only by name.
type whereDir struct {
	Directory
	table Place
}

func (whereDir) List(Tree, uint64, func(vfs.Dirent) bool) error { return nil }

func (d whereDir) Lookup(t Tree, name string) (Item, error) {
	table, err := d.table.TableIn(t.Snapshot)
	if err != nil {
		return nil, err
	}
	selector, value, ok := strings.Cut(name, "=")
	field, key, keyed := strings.Cut(selector, ":")
	match := matchDir{table: d.table, field: filename.Decode(field), key: filename.Decode(key), keyed: keyed, value: filename.Decode(value)}
	if _, known := table.NewField(match.field); !ok || !known {
		return nil, syscall.ENOENT
	}
	return match, nil
}

// matchDir is .where/FIELD=VALUE or .where/FIELD:KEY=VALUE.
type matchDir struct {
	Directory
	table             Place
	field, key, value string
	keyed             bool
}

func (d matchDir) Lookup(t Tree, name string) (Item, error) {
	table, err := d.table.TableIn(t.Snapshot)
	if err != nil {
		return nil, err
	}
	if key, ok := t.RowByFile(table, name); ok && d.matches(newComparer(t), t.Row(key)) {
		return Link("../../" + t.RowName(key, t.Row(key))), nil
	}
	return nil, syscall.ENOENT
}

func (d matchDir) List(t Tree, after uint64, yield func(vfs.Dirent) bool) error {
	table, err := d.table.TableIn(t.Snapshot)
	if err != nil {
		return err
	}
	c := newComparer(t)
	listRows(t.Snapshot, table, after, func(key store.Key, row store.Row, offset uint64) bool {
		return !d.matches(c, row) || yield(vfs.Dirent{Name: t.RowName(key, row), Type: fs.ModeSymlink, Offset: offset})
	})
	return nil
}

func (d matchDir) matches(c comparer, row store.Row) bool {
	f, _ := row.Field(d.field)
	kind := f.Value.Kind
	switch {
	case kind == codec.Null || !kind.IsScalar() && len(f.Value.Items) == 0:
		return !d.keyed && d.value == ""
	case kind.IsKeyed():
		for key, item := range f.Value.Pairs {
			if (!d.keyed || c.equals(key, f.Type.Key, d.key)) && c.equals(item, f.Type.Item, d.value) {
				return true
			}
		}
		return false
	case d.keyed:
		return false
	case kind.IsSequence():
		return slices.ContainsFunc(f.Value.Items, func(item codec.Value) bool { return c.equals(item, f.Type.Item, d.value) })
	}
	return c.equals(f.Value, f.Type, d.value)
}

// comparer compares values with text by reading the text, so that TRUE finds true and a name its
// reference. It reads each text once per type.
type comparer struct {
	text   fieldtext.Codec
	parsed map[typedText]codec.Value
}

type typedText struct {
	typ  *codec.Type
	text string
}

func newComparer(t Tree) comparer { return comparer{t.Codec(), map[typedText]codec.Value{}} }

func (c comparer) equals(v codec.Value, typ *codec.Type, text string) bool {
	if v.Kind == codec.String {
		return v.Text == text
	}
	if typ == nil || typ.Kind != v.Kind {
		typ = codec.TypeOf(v.Kind)
	}
	wanted, known := c.parsed[typedText{typ, text}]
	if !known {
		wanted, _ = c.text.ParseItem(text, typ) // text that is no such value matches nothing
		c.parsed[typedText{typ, text}] = wanted
	}
	return v.Kind != codec.Null && v.Equal(wanted)
}
