// Package tree gives the names and texts of one snapshot: which tables, rows and fields there are,
// what their files are called, and what they hold.
//
// It has no locks, no clock and no way to write, and needs no mount.
package tree

import (
	"io/fs"
	"syscall"

	"rowfs/codec/fieldtext"
	"rowfs/codec/filename"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

// Tree is a snapshot, seen as files.
type Tree struct {
	*store.Snapshot
	// Names lists rows, and prints references, by name.
	Names bool
	// Finder finds a row by what a user calls it.
	Finder store.Finder
}

// Of returns a tree whose rows answer to their ids, names and stand-ins.
func Of(s *store.Snapshot, names bool) Tree { return Tree{s, names, (*store.Snapshot).LookupLabel} }

// Item is a file, link or directory. It says where something is, not what it holds, so it outlives
// a snapshot. Items are comparable.
type Item interface {
	// Type is fs.ModeDir, fs.ModeSymlink, or 0 for a regular file.
	Type() fs.FileMode
}

// Dir is an Item with children.
type Dir interface {
	Item
	// Lookup fails with ENOENT for a name that the directory does not have.
	Lookup(t Tree, name string) (Item, error)
	// List yields the entries whose Offset is above the given one.
	List(t Tree, after uint64, yield func(vfs.Dirent) bool) error
}

// Searched is a Dir whose entries take a search to find, so a caller may want to keep them.
type Searched interface {
	Dir
	Search(t Tree) ([]vfs.Dirent, error)
}

func listSearched(dir Searched, t Tree, after uint64, yield func(vfs.Dirent) bool) error {
	entries, err := dir.Search(t)
	vfs.ListAfter(entries, after, yield)
	return err
}

// Directory, embedded, makes a type an Item that is a directory.
type Directory struct{}

// Type implements Item.
func (Directory) Type() fs.FileMode { return fs.ModeDir }

// Regular, embedded, makes a type an Item that is a regular file.
type Regular struct{}

// Type implements Item.
func (Regular) Type() fs.FileMode { return 0 }

// Link is a symlink's target.
type Link string

// Type implements Item.
func (Link) Type() fs.FileMode { return fs.ModeSymlink }

// Text is a read-only file that is its own content.
type Text string

// Type implements Item.
func (Text) Type() fs.FileMode { return 0 }

// Walk follows file names from the root.
func (t Tree) Walk(names []string) (Item, error) {
	var item Item = Place{}
	for _, name := range names {
		dir, ok := item.(Dir)
		if !ok {
			return nil, syscall.ENOTDIR
		}
		var err error
		if item, err = dir.Lookup(t, name); err != nil {
			return nil, err
		}
	}
	return item, nil
}

// SharedName says why a path from the root leads nowhere, if that is because several rows have the name in it.
func (t Tree) SharedName(names ...string) error {
	if len(names) < 2 {
		return nil
	}
	table := t.Schema.Table(filename.Decode(names[0]))
	if table == nil {
		return nil
	}
	row, _ := CutExtension(t.Schema, names[1])
	if v := t.Snapshot.SharedName(filename.Decode(row), table); v != nil {
		return v
	}
	return nil
}

// Codec reads and prints the tree's values.
func (t Tree) Codec() fieldtext.Codec { return t.Text(t.Names, t.Finder) }

// RowName is the file name under which a row is listed.
func (t Tree) RowName(key store.Key, row store.Row) string {
	if t.Names {
		if label, ok := t.Label(key, row); ok {
			return filename.Dir(label)
		}
	}
	return key.ID.Format(t.Schema.IDKind)
}

// RowByFile finds a row by its directory's name.
func (t Tree) RowByFile(table *store.Table, file string) (store.Key, bool) {
	if file == "" || file[0] == '.' {
		return store.Key{}, false
	}
	if filename.IsShortened(file) {
		for id, row := range t.Rows(table) {
			if name, ok := table.NameIn(row); ok && filename.Dir(name) == file {
				key := store.Key{Table: table, ID: id}
				_, unique := t.Name(key, row)
				return key, unique
			}
		}
	}
	return t.Finder(t.Snapshot, table, filename.Decode(file))
}

// TableByFile finds a table by its directory's name, or returns nil.
func (t Tree) TableByFile(file string) *store.Table {
	if table := t.Schema.Table(file); table != nil && filename.Dir(file) == file {
		return table
	}
	for _, table := range t.Schema.Tables {
		if filename.Dir(table.Name) == file {
			return table
		}
	}
	return nil
}

// FieldByFile finds a field by its file's name.
func FieldByFile(row store.Row, file string) (store.Field, bool) {
	if file == "" || file[0] == '.' {
		return store.Field{}, false
	}
	if filename.IsShortened(file) {
		for _, f := range row.AppendFields(nil) {
			if filename.Field(f.Name) == file {
				return f, true
			}
		}
	}
	return row.Field(filename.Decode(file))
}

// FieldNames returns the names of a row's fields, in the order in which they are listed.
func FieldNames(table *store.Table, row store.Row) []string {
	fields := table.Declared
	if table.Sparse {
		fields = row.AppendFields(nil)
	}
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.Name
	}
	return names
}
