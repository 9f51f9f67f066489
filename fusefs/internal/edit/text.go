package edit

import (
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/codec/filename"
	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

// textError is text that cannot be read as its type.
type textError struct {
	*store.Violation
	cause error
}

func (e textError) Unwrap() []error { return []error{e.Violation, e.cause} }

func badText(d *store.Draft, key store.Key, f store.Field, err error) error {
	rule := "syntax"
	if f.Type != nil {
		rule = "type " + f.Type.Label
	}
	return textError{d.Violate(store.Invalid, key, f.Name, rule, "%v", err), err}
}

// rowIn is Place.RowIn with an error for people.
func rowIn(d *store.Draft, place tree.Place) (store.Key, store.Row, error) {
	key, row, err := place.RowIn(&d.Snapshot)
	if err != nil {
		v := store.Violate(store.Missing, "missing row", "the row has been deleted")
		v.Table = place.Table
		return key, nil, v
	}
	return key, row, nil
}

// fieldOf returns a row's field, or the one that a save would add.
func fieldOf(d *store.Draft, key store.Key, row store.Row, name string) (f store.Field, exists bool, err error) {
	if row != nil {
		if f, ok := row.Field(name); ok {
			return f, true, nil
		}
	}
	f, allowed := key.Table.NewField(name)
	if !allowed {
		var names []string
		for _, declared := range key.Table.Declared {
			names = append(names, declared.Name)
		}
		err = d.Violate(store.Invalid, key, name, "unknown field", "the table is strict, and has only these: %s", strings.Join(names, ", "))
	}
	return f, false, err
}

// lacksType reports whether only the past can say what a field's text means.
func lacksType(f store.Field, exists bool) bool { return !exists || f.Type.Kind == codec.Untyped }

// save is text on its way into a file.
type save struct {
	editor *Editor
	file   tree.File
	text   string
	// appended means that text goes after whatever the field holds by then.
	appended bool
	// base is what the writer saw. A row file changes only the fields that differ from it.
	base *store.Snapshot
	// replaced is the field that was removed to make way for this text, if any.
	replaced *store.Field
	// inserted is the new row, once there is one. Applying the save again keeps its id.
	inserted insertion
}

// insertion is a new row, and the alias that it needs, if any.
type insertion struct {
	key   store.Key
	alias string
}

func (s *save) apply(d *store.Draft, trial bool) error {
	t := s.editor.treeOf(&d.Snapshot)
	file := s.file.Resolved(t)
	if !file.Dir.IsRow {
		return s.insertRow(d, trial)
	}
	key, row, err := rowIn(d, file.Dir)
	if err != nil {
		return err
	}
	if file.IsField() {
		return s.setField(d, key, row)
	}
	if _, seen, err := file.Dir.RowIn(s.base); err == nil && s.base.Schema == d.Schema {
		row = seen
	}
	set, err := s.parseRow(d, key, row)
	if err != nil {
		return err
	}
	return d.Apply(store.Edit{Key: key, Set: set})
}

func (s *save) setField(d *store.Draft, key store.Key, row store.Row) error {
	f, exists, err := fieldOf(d, key, row, s.file.Field)
	if err != nil {
		return err
	}
	t := s.editor.treeOf(&d.Snapshot)
	text, like := s.text, f
	if s.appended {
		text = t.Codec().Format(f.Value, f.Type) + text
	}
	if !exists && s.replaced != nil {
		like = *s.replaced
	} else if lacksType(f, exists) && (!exists || text != "") {
		like = s.editor.cfg.Former.fieldLike(t, key, f, text)
	}
	value, err := t.Codec().Parse(text, like.Type, like.Value)
	if err != nil {
		return badText(d, key, like, err)
	}
	if exists && value.Equal(f.Value) {
		return nil
	}
	return d.Apply(store.Edit{Key: key, Set: []store.Assignment{assignment(f, like, value)}})
}

// assignment sets f to a value that was read in the type of like.
func assignment(f, like store.Field, value codec.Value) store.Assignment {
	set := store.Assignment{Name: f.Name, Value: value}
	if like.Type != f.Type {
		set.NullKind = like.Type.Kind
	}
	return set
}

// parseRow returns what a row file changes in old, which is nil for a new row.
func (s *save) parseRow(d *store.Draft, key store.Key, old store.Row) ([]store.Assignment, error) {
	if form := tree.FormFor(d.Schema, s.file.Extension); form != nil {
		set, err := form.Parse(s.text, key.Table, old)
		if err != nil {
			return nil, badText(d, key, store.Field{}, err)
		}
		return set, nil
	}
	members, err := fieldtext.ParseRow(s.text)
	if err != nil {
		return nil, badText(d, key, store.Field{}, err)
	}
	members, origin, err := cutID(d, key, old, members)
	if err != nil {
		return nil, err
	}
	set, err := s.parseMembers(d, key, old, origin, members)
	if err != nil || old == nil {
		return set, err
	}
	for _, f := range old.AppendFields(nil) {
		if f.Access != store.Unkept && !slices.ContainsFunc(members, func(m fieldtext.Member) bool { return m.Name == f.Name }) {
			set = append(set, store.Assignment{Name: f.Name, Remove: true})
		}
	}
	return set, nil
}

// cutID takes the id out of a row file, and returns the row that the text was made from. In a new
// row's file that is the row that was copied.
func cutID(d *store.Draft, key store.Key, old store.Row, members []fieldtext.Member) (rest []fieldtext.Member, origin store.Key, err error) {
	origin = key
	for _, m := range members {
		if m.Name != d.Schema.IDField {
			rest = append(rest, m)
			continue
		}
		origin.ID, _ = codec.ParseID(m.Value.Text, d.Schema.IDKind)
		if old != nil && origin != key {
			return nil, key, d.Violate(store.Forbidden, key, m.Name, "immutable", "the text is that of another row; leave %s out to save it here", m.Name)
		}
	}
	return rest, origin, nil
}

func (s *save) parseMembers(d *store.Draft, key store.Key, old store.Row, origin store.Key, members []fieldtext.Member) (set []store.Assignment, err error) {
	t := s.editor.treeOf(&d.Snapshot)
	for _, m := range members {
		f, exists, err := fieldOf(d, key, old, m.Name)
		if err != nil {
			return nil, err
		}
		like := f
		if lacksType(f, exists) && (!exists || m.Value.Kind != codec.Null) {
			like = s.editor.cfg.Former.memberLike(t, origin, f, m.Value)
		}
		value, err := t.Codec().FromJSON(m.Value, like.Type, like.Value)
		if err != nil {
			return nil, badText(d, key, like, err)
		}
		unchanged := exists && value.Equal(f.Value)
		if !unchanged && (old != nil || f.Access != store.Unkept) {
			set = append(set, assignment(f, like, value))
		}
	}
	return set, nil
}

// insertRow serves mkdir, which has no extension, and the save of a new row file.
func (s *save) insertRow(d *store.Draft, trial bool) error {
	table, err := s.file.Dir.TableIn(&d.Snapshot)
	if err != nil {
		return err
	}
	name := filename.Decode(s.file.NewRow)
	if _, taken := s.editor.treeOf(&d.Snapshot).RowByFile(table, s.file.NewRow); taken {
		return store.Violate(store.Duplicate, "row name", "the table %s has a row %s already", table.Name, codec.Excerpt(name))
	}
	id, isID := codec.ParseID(name, d.Schema.IDKind)
	if s.inserted.key.Table == table {
		id = s.inserted.key.ID
	} else if !isID {
		if id, err = d.Schema.Rules.NewID(&d.Snapshot, table, d.InTransaction() && !trial); err != nil {
			return err
		}
	}
	edit := store.Edit{Key: store.Key{Table: table, ID: id}, Op: store.Insert}
	if s.file.Extension != "" {
		if edit.Set, err = s.parseRow(d, edit.Key, nil); err != nil {
			return err
		}
	}
	inserted := insertion{key: edit.Key}
	if !isID && hasNoPlaceForName(edit) {
		inserted.alias = name
	} else if !isID {
		if edit.Set, err = withName(d, edit, name); err != nil {
			return err
		}
	}
	if !trial {
		s.inserted = inserted
	}
	return d.Apply(edit)
}

func nameGivenAt(edit store.Edit) int {
	return slices.IndexFunc(edit.Set, func(set store.Assignment) bool { return set.Name == edit.Table.NameField })
}

func hasNoPlaceForName(edit store.Edit) bool {
	return edit.Table.Names == nil || edit.Table.RarelyNamed && nameGivenAt(edit) < 0
}

// withName makes a new row answer to the name that it was created under.
func withName(d *store.Draft, edit store.Edit, name string) ([]store.Assignment, error) {
	table, given := edit.Table, nameGivenAt(edit)
	if shared := d.SharedName(name, table); shared != nil {
		shared.Cause = store.Duplicate
		return nil, shared
	} else if other, taken := d.Find(table, table.Names, name, nil); taken {
		return nil, d.Violate(store.Duplicate, edit.Key, table.NameField, "row name",
			"%s has this name too, so it would not lead to the new row; create that under an id", d.Describe(other))
	}
	if given >= 0 {
		// A copy of a row file still has the original's name in it.
		inside := edit.Set[given].Value.Text
		if _, copied := d.Find(table, table.Names, inside, nil); inside != name && inside != "" && !copied {
			return nil, d.Violate(store.Invalid, edit.Key, table.NameField, "row name",
				"the file is named %s, but the text says %s", codec.Excerpt(name), codec.Excerpt(inside))
		}
		edit.Set = slices.Delete(edit.Set, given, given+1)
	}
	return slices.Insert(edit.Set, max(given, 0), store.Assignment{Name: table.NameField, Value: codec.NewString(name)}), nil
}

// committed is called once the save is in the database.
func (s *save) committed() {
	if s.inserted.alias != "" {
		s.editor.aliases.set(alias{s.file.Dir.Table, s.inserted.alias}, s.inserted.key.ID)
	}
	delete(s.editor.unseen, s.file)
}
