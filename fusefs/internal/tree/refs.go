package tree

import (
	"io/fs"
	"slices"
	"syscall"

	"rowfs/codec"
	"rowfs/codec/filename"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

// linkTo returns a link from two levels inside a row's directory to another row.
func linkTo(t Tree, key store.Key) Link {
	return Link("../../../../" + filename.Dir(key.Table.Name) + "/" + t.RowName(key, t.Row(key)))
}

// referents returns the rows that a field refers to, each once.
func referents(t Tree, f store.Field) []store.Key {
	var keys []store.Key
	seen := map[store.Key]bool{}
	for typ, id := range f.References {
		if key, row := t.Locate(typ, id); row != nil && !seen[key] {
			keys = append(keys, key)
			seen[key] = true
		}
	}
	return keys
}

func refersTo(t Tree, f store.Field, to store.Key) bool {
	for typ, id := range f.References {
		if id != to.ID {
			continue
		}
		if key, _ := t.Locate(typ, id); key == to {
			return true
		}
	}
	return false
}

// refsDir is .refs: a directory per field that refers to rows.
type refsDir struct {
	Directory
	row Place
}

func (d refsDir) Lookup(t Tree, name string) (Item, error) {
	_, row, err := d.row.RowIn(t.Snapshot)
	if err != nil {
		return nil, err
	}
	if f, ok := FieldByFile(row, name); ok && f.Type.MayRefer() {
		return fieldRefsDir{row: d.row, field: f.Name}, nil
	}
	return nil, syscall.ENOENT
}

func (d refsDir) List(t Tree, after uint64, yield func(vfs.Dirent) bool) error {
	_, row, err := d.row.RowIn(t.Snapshot)
	if err != nil {
		return err
	}
	var entries []vfs.Dirent
	for _, f := range row.AppendFields(nil) {
		if len(referents(t, f)) > 0 {
			entries = append(entries, vfs.Dirent{Name: filename.Field(f.Name), Type: fs.ModeDir})
		}
	}
	vfs.ListAfter(entries, after, yield)
	return nil
}

// fieldRefsDir is .refs/FIELD.
type fieldRefsDir struct {
	Directory
	row   Place
	field string
}

func (d fieldRefsDir) Lookup(t Tree, name string) (Item, error) {
	_, row, err := d.row.RowIn(t.Snapshot)
	if err != nil {
		return nil, err
	}
	f, _ := row.Field(d.field)
	tried := map[*store.Table]bool{}
	for typ, id := range f.References {
		if target, row := t.Locate(typ, id); row != nil && !tried[target.Table] {
			tried[target.Table] = true
			if key, ok := t.RowByFile(target.Table, name); ok && refersTo(t, f, key) {
				return linkTo(t, key), nil
			}
		}
		if len(tried) > 0 && typ.Table != "" && t.Schema.IDKind == codec.UUID && f.Value.Kind == codec.Set {
			break // all its items are in one table
		}
	}
	return nil, syscall.ENOENT
}

func (d fieldRefsDir) List(t Tree, after uint64, yield func(vfs.Dirent) bool) error {
	return listSearched(d, t, after, yield)
}

func (d fieldRefsDir) Search(t Tree) (entries []vfs.Dirent, err error) {
	_, row, err := d.row.RowIn(t.Snapshot)
	if err != nil {
		return nil, err
	}
	f, _ := row.Field(d.field)
	taken := map[string]bool{}
	for _, key := range referents(t, f) {
		name := t.RowName(key, t.Row(key))
		if taken[name] { // by a row of another table
			name = key.ID.Format(t.Schema.IDKind)
		}
		taken[name] = true
		entries = append(entries, vfs.Dirent{Name: name, Type: fs.ModeSymlink})
	}
	return entries, nil
}

// backrefsDir is .backrefs, or with a table .backrefs/TABLE.
type backrefsDir struct {
	Directory
	row   Place
	table string
}

func (d backrefsDir) Lookup(t Tree, name string) (Item, error) {
	target, _, err := d.row.RowIn(t.Snapshot)
	if err != nil {
		return nil, err
	}
	if d.table == "" {
		if table := t.TableByFile(name); table != nil {
			return backrefsDir{row: d.row, table: table.Name}, nil
		}
	} else if table := t.Schema.Table(d.table); table != nil {
		key, ok := t.RowByFile(table, name)
		if ok && slices.ContainsFunc(t.Row(key).AppendFields(nil), func(f store.Field) bool { return refersTo(t, f, target) }) {
			return linkTo(t, key), nil
		}
	}
	return nil, syscall.ENOENT
}

func (d backrefsDir) List(t Tree, after uint64, yield func(vfs.Dirent) bool) error {
	return listSearched(d, t, after, yield)
}

func (d backrefsDir) Search(t Tree) (entries []vfs.Dirent, err error) {
	target, _, err := d.row.RowIn(t.Snapshot)
	if err != nil {
		return nil, err
	}
	for key := range t.Schema.Rules.Referrers(t.Snapshot, target) {
		if d.table == "" {
			entries = append(entries, vfs.Dirent{Name: filename.Dir(key.Table.Name), Type: fs.ModeDir})
		} else if key.Table.Name == d.table {
			entries = append(entries, vfs.Dirent{Name: t.RowName(key, t.Row(key)), Type: fs.ModeSymlink})
		}
	}
	return slices.Compact(entries), nil
}
