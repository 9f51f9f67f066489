package tree

import (
	"io/fs"
	"strings"
	"syscall"

	"rowfs/codec"
	"rowfs/codec/filename"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

// Place is a directory of the database: a row, a table, or as the zero value the root. It names its
// table, since a followed source can change its schema.
type Place struct {
	Directory
	Table string
	ID    codec.ID
	IsRow bool
	// IsMeta is .rowfs, which as part of the database has only the schema.
	IsMeta bool
}

// PlaceOf returns a row's directory.
func PlaceOf(key store.Key) Place { return Place{Table: key.Table.Name, ID: key.ID, IsRow: true} }

// IsRoot reports whether p is the top of its tree.
func (p Place) IsRoot() bool { return p == Place{} }

// TableIn returns the place's table, or ENOENT.
func (p Place) TableIn(s *store.Snapshot) (*store.Table, error) {
	if table := s.Schema.Table(p.Table); table != nil {
		return table, nil
	}
	return nil, syscall.ENOENT
}

// RowIn returns the place's row, or ENOENT.
func (p Place) RowIn(s *store.Snapshot) (store.Key, store.Row, error) {
	key := store.Key{Table: s.Schema.Table(p.Table), ID: p.ID}
	if key.Table != nil && p.IsRow {
		if row := s.Row(key); row != nil {
			return key, row, nil
		}
	}
	return key, nil, syscall.ENOENT
}

// Modified returns the date of the last transaction that changed anything in the place; 0 if unknown.
func (p Place) Modified(s *store.Snapshot) (millis int64, err error) {
	if p.IsMeta {
		return s.Schema.Modified, nil
	}
	if p.IsRoot() {
		for _, table := range s.Schema.Tables {
			millis = max(millis, s.Modified(table))
		}
		return millis, nil
	}
	if p.IsRow {
		_, row, err := p.RowIn(s)
		if err != nil {
			return 0, err
		}
		return row.Modified(), nil
	}
	table, err := p.TableIn(s)
	if err != nil {
		return 0, err
	}
	return s.Modified(table), nil
}

// Lookup implements Dir.
func (p Place) Lookup(t Tree, name string) (Item, error) {
	switch {
	case p.IsMeta && name == SchemaName:
		return SchemaFile, nil
	case p.IsRoot():
		return lookupInRoot(t, name)
	case p.IsRow:
		return p.lookupInRow(t, name)
	}
	return p.lookupInTable(t, name)
}

func lookupInRoot(t Tree, name string) (Item, error) {
	if table := t.TableByFile(name); table != nil {
		return Place{Table: table.Name}, nil
	}
	if base, ok := strings.CutSuffix(name, ".jsonl"); ok {
		if table := t.TableByFile(base); table != nil {
			return TableLines{Table: table.Name}, nil
		}
	}
	return nil, syscall.ENOENT
}

func (p Place) lookupInTable(t Tree, name string) (Item, error) {
	table, err := p.TableIn(t.Snapshot)
	switch {
	case err != nil:
		return nil, err
	case name == ".schema":
		return Text(table.Description), nil
	case name == ".where":
		return whereDir{table: p}, nil
	}
	stem, extension := CutExtension(t.Schema, name)
	key, ok := t.RowByFile(table, stem)
	switch {
	case !ok:
		return nil, syscall.ENOENT
	case extension != "":
		return File{Dir: PlaceOf(key), Extension: extension}, nil
	}
	return PlaceOf(key), nil
}

func (p Place) lookupInRow(t Tree, name string) (Item, error) {
	_, row, err := p.RowIn(t.Snapshot)
	switch {
	case err != nil:
		return nil, err
	case name == ".refs":
		return refsDir{row: p}, nil
	case name == ".backrefs":
		return backrefsDir{row: p}, nil
	}
	if f, ok := FieldByFile(row, name); ok {
		return File{Dir: p, Field: f.Name}, nil
	}
	return nil, syscall.ENOENT
}

// List implements Dir.
func (p Place) List(t Tree, after uint64, yield func(vfs.Dirent) bool) error {
	return p.ListWith(t, func(entries []vfs.Dirent) []vfs.Dirent { return entries }, after, yield)
}

// ListWith is List, but lets amend change the entries that are not rows, and add to them.
func (p Place) ListWith(t Tree, amend func([]vfs.Dirent) []vfs.Dirent, after uint64, yield func(vfs.Dirent) bool) error {
	var entries []vfs.Dirent
	switch {
	case p.IsRoot():
		for _, table := range t.Schema.Tables {
			entries = append(entries, vfs.Dirent{Name: filename.Dir(table.Name), Type: fs.ModeDir})
		}
	case p.IsRow:
		key, row, err := p.RowIn(t.Snapshot)
		if err != nil {
			return err
		}
		names := FieldNames(key.Table, row)
		entries = make([]vfs.Dirent, len(names))
		for i, name := range names {
			entries[i].Name = filename.Field(name)
		}
	default:
		table, err := p.TableIn(t.Snapshot)
		if err != nil || !vfs.ListAfter(amend(nil), after, yield) {
			return err
		}
		listRows(t.Snapshot, table, after, func(key store.Key, row store.Row, offset uint64) bool {
			return yield(vfs.Dirent{Name: t.RowName(key, row), Type: fs.ModeDir, Offset: offset})
		})
		return nil
	}
	vfs.ListAfter(amend(entries), after, yield)
	return nil
}

// A row's offset in a listing comes from its id, so that a listing goes on in the right place
// while rows come and go. A UUID is too long: its offset is its first bits and its rank among the
// rows that share them.
const (
	firstRowOffset = 1 << 20
	rankBits       = 24
	droppedBits    = 26
	positionBits   = 47
)

func listRows(s *store.Snapshot, table *store.Table, after uint64, yield func(store.Key, store.Row, uint64) bool) {
	resume := max(after, firstRowOffset) - firstRowOffset
	byRID := s.Schema.IDKind == codec.Link
	first := codec.ID{Hi: resume >> rankBits << droppedBits}
	if byRID {
		first = codec.ID{Hi: resume >> positionBits, Lo: resume & (1<<positionBits - 1)}
	}
	previous := uint64(0)
	for id, row := range s.RowsFrom(table, first) {
		offset := id.Hi >> droppedBits << rankBits
		if byRID {
			offset = id.Hi<<positionBits | min(id.Lo, 1<<positionBits-1)
		}
		offset = max(offset+firstRowOffset, previous+1)
		previous = offset
		if offset > after && !yield(store.Key{Table: table, ID: id}, row, offset) {
			return
		}
	}
}
