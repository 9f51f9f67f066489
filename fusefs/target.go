package fusefs

import (
	"syscall"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/store"
)

// target is a file that can be saved: a field, or with an extension a row file. As an object it is
// a live node, which always shows the current value.
type target struct {
	place
	field     string
	extension string
	// newRow is the file name, less the extension, of a row that does not exist yet.
	newRow string
}

func (t target) isField() bool { return t.extension == "" }

// resolved returns the target of a new row's file once the row exists.
func (t target) resolved(c *call, s *store.Snapshot) target {
	if table := s.Schema.Table(t.table); table != nil && !t.isRow {
		if key, ok := c.node.view.findFile(s, table, t.newRow); ok {
			return target{place: placeOf(key), extension: t.extension}
		}
	}
	return t
}

// read returns the target's text. For a row file the Field has only its date.
func (t target) read(c *call, s *store.Snapshot) ([]byte, store.Field, error) {
	t = t.resolved(c, s)
	key, row, err := t.rowIn(s)
	if err != nil || !t.isRow {
		return nil, store.Field{}, syscall.ENOENT
	}
	if !t.isField() {
		return c.renderRow(located{s, key, row}, t.extension), store.Field{Modified: row.Modified()}, nil
	}
	f, ok := row.Field(t.field)
	if !ok {
		return nil, f, syscall.ENOENT
	}
	if txn := c.work().txn; txn != nil && f.Access == store.Immutable && txn.IsNew(key) {
		f.Access = store.Writable
	}
	return c.text(s).Append(nil, f.Value, f.Type), f, nil
}

func (t target) attr(c *call) (Attr, error) {
	s, err := c.snapshot()
	if err != nil {
		return Attr{}, err
	}
	data, f, err := t.read(c, s)
	a := c.fileAttr(f.Modified, f.Access == store.Writable)
	a.Size = int64(len(data))
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, w := range c.writersOf(c.node) {
		if size := w.unsavedSize.Load(); size >= 0 {
			a.Size = size
		}
		err = nil // an open file always has attributes
	}
	return a, err
}

func rowMembers(schema *store.Schema, id codec.ID, row store.Row) []fieldtext.Member {
	fields := row.AppendFields(nil)
	members := make([]fieldtext.Member, 1, 1+len(fields))
	members[0] = fieldtext.Member{Name: schema.IDField, Value: codec.Value{Kind: schema.IDKind, ID: id}, Type: codec.TypeOf(codec.Untyped)}
	for _, f := range fields {
		members = append(members, fieldtext.Member{Name: f.Name, Value: f.Value, Type: f.Type})
	}
	return members
}

func formFor(schema *store.Schema, extension string) store.RowForm {
	for _, form := range schema.Forms {
		if form.Extension() == extension {
			return form
		}
	}
	return nil
}

func (c *call) renderRow(at located, extension string) []byte {
	if form := formFor(at.Schema, extension); form != nil {
		return form.Render(at.row)
	}
	return c.text(at.Snapshot).AppendRow(nil, rowMembers(at.Schema, at.key.ID, at.row), fieldtext.Indented)
}
