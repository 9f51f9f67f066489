package fusefs

import (
	"os/user"
	"slices"
	"strconv"
	"strings"
	"sync"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/codec/filename"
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

func gone(p place) error {
	v := store.Violate(store.Missing, "missing row", "the row has been deleted")
	v.Table = p.table
	return v
}

// save is text on its way into a target.
type save struct {
	*call
	target  target
	content string
	// appended means that content goes after whatever the field holds by then.
	appended bool
	// base is what the writer saw. A row file changes only the fields that differ from it.
	base *store.Snapshot
	// trying means that the draft will be thrown away.
	trying bool
	// inserted is set by apply.
	inserted insertion
}

// insertion is a new row, and the alias that it needs, if any.
type insertion struct {
	key   store.Key
	alias string
}

func (s *save) apply(d *store.Draft) error {
	if !s.target.isRow {
		return s.insertRow(d)
	}
	key, row, err := s.target.rowIn(&d.Snapshot)
	if err != nil {
		return gone(s.target.place)
	}
	if s.target.isField() {
		return s.setField(d, key, row)
	}
	if _, seen, err := s.target.rowIn(s.base); err == nil && s.base.Schema == d.Schema {
		row = seen
	}
	set, err := s.parseRow(d, key, row)
	if err != nil {
		return err
	}
	return d.Apply(store.Edit{Key: key, Set: set})
}

func (s *save) setField(d *store.Draft, key store.Key, row store.Row) error {
	f, exists, err := fieldOf(d, key, row, s.target.field)
	if err != nil {
		return err
	}
	format, text := s.text(&d.Snapshot), s.content
	if s.appended {
		text = format.Format(f.Value, f.Type) + text
	}
	value, err := format.Parse(text, f.Type, f.Value)
	if err != nil {
		return badText(d, key, f, err)
	} else if exists && value.Equal(f.Value) {
		return nil
	}
	return d.Apply(store.Edit{Key: key, Set: []store.Assignment{{Name: f.Name, Value: value}}})
}

// parseRow returns what a row file changes in old, which is nil for a new row.
func (s *save) parseRow(d *store.Draft, key store.Key, old store.Row) ([]store.Assignment, error) {
	if form := formFor(d.Schema, s.target.extension); form != nil {
		set, err := form.Parse(s.content, key.Table, old)
		if err != nil {
			return nil, badText(d, key, store.Field{}, err)
		}
		return set, nil
	}
	members, err := fieldtext.ParseRow(s.content)
	if err != nil {
		return nil, badText(d, key, store.Field{}, err)
	}
	var set []store.Assignment
	for _, m := range members {
		if m.Name == d.Schema.IDField {
			// In a new row's file it is left over from the row that was copied.
			if id, _ := codec.ParseID(m.Value.Text, d.Schema.IDKind); old != nil && id != key.ID {
				return nil, d.Violate(store.Forbidden, key, m.Name, "immutable", "the text is that of another row; leave %s out to save it here", m.Name)
			}
			continue
		}
		f, exists, err := fieldOf(d, key, old, m.Name)
		if err != nil {
			return nil, err
		}
		value, err := s.text(&d.Snapshot).FromJSON(m.Value, f.Type, f.Value)
		if err != nil {
			return nil, badText(d, key, f, err)
		}
		if (!exists || !value.Equal(f.Value)) && (old != nil || f.Access != store.Unkept) {
			set = append(set, store.Assignment{Name: f.Name, Value: value})
		}
	}
	if old != nil {
		for _, f := range old.AppendFields(nil) {
			if f.Access != store.Unkept && !slices.ContainsFunc(members, func(m fieldtext.Member) bool { return m.Name == f.Name }) {
				set = append(set, store.Assignment{Name: f.Name, Remove: true})
			}
		}
	}
	return set, nil
}

// insertRow serves mkdir, which has no extension, and the save of a new row file.
func (s *save) insertRow(d *store.Draft) error {
	t, err := s.target.tableIn(&d.Snapshot)
	if err != nil {
		return err
	}
	name := filename.Decode(s.target.newRow)
	if _, taken := s.node.view.findFile(&d.Snapshot, t, s.target.newRow); taken {
		return store.Violate(store.Duplicate, "row name", "the table %s has a row %s already", t.Name, codec.Excerpt(name))
	}
	id, isID := codec.ParseID(name, d.Schema.IDKind)
	if !isID {
		if id, err = d.Schema.Rules.NewID(&d.Snapshot, t, d.InTransaction() && !s.trying); err != nil {
			return err
		}
	}
	edit := store.Edit{Key: store.Key{Table: t, ID: id}, Op: store.Insert}
	if s.inserted = (insertion{key: edit.Key}); !s.target.isField() {
		if edit.Set, err = s.parseRow(d, edit.Key, nil); err != nil {
			return err
		}
	}
	if !isID {
		if edit.Set, err = s.nameRow(d, edit, name); err != nil {
			return err
		}
	}
	return d.Apply(edit)
}

// nameRow makes the new row answer to the name that it was created under.
func (s *save) nameRow(d *store.Draft, edit store.Edit, name string) ([]store.Assignment, error) {
	t := edit.Table
	given := slices.IndexFunc(edit.Set, func(set store.Assignment) bool { return set.Name == t.NameField })
	if t.Names == nil || t.RarelyNamed && given < 0 {
		s.inserted.alias = name
		return edit.Set, nil
	}
	if other, taken := d.Find(t, t.Names, name, nil); taken {
		return nil, d.Violate(store.Duplicate, edit.Key, t.NameField, "row name",
			"%s has this name too, so it would not lead to the new row; create that under an id", d.Describe(other))
	}
	if given >= 0 {
		// A copy of a row file still has the original's name in it.
		inside := edit.Set[given].Value.Text
		if _, copied := d.Find(t, t.Names, inside, nil); inside != name && inside != "" && !copied {
			return nil, d.Violate(store.Invalid, edit.Key, t.NameField, "row name",
				"the file is named %s, but the text says %s", codec.Excerpt(name), codec.Excerpt(inside))
		}
		edit.Set = slices.Delete(edit.Set, given, given+1)
	}
	return slices.Insert(edit.Set, max(given, 0), store.Assignment{Name: t.NameField, Value: codec.NewString(name)}), nil
}

// update commits an edit to the call's workspace, and records a refusal.
func (c *call) update(verb, path string, text []byte, edit func(*store.Draft) error) ([]store.Change, error) {
	work := c.work()
	err := c.reserveFor(work, len(text))
	var changes []store.Change
	if err == nil {
		changes, err = work.tree.Update(comment(c.Caller, verb+" "+path), edit)
	}
	return changes, c.FS.refuse(work, c.Caller, path, text, err)
}

// commit saves the text. prepare, if not nil, runs on the draft first.
func (s *save) commit(path string, prepare func(*store.Draft)) ([]store.Change, error) {
	verb := "wrote"
	if !s.target.isRow {
		verb = "inserted"
	}
	changes, err := s.update(verb, path, []byte(s.content), func(d *store.Draft) error {
		if prepare != nil {
			prepare(d)
		}
		return s.apply(d)
	})
	if err == nil && s.inserted.alias != "" {
		s.work().aliases.Store(alias{s.target.table, s.inserted.alias}, s.inserted.key.ID)
	}
	return changes, err
}

// checkOpen refuses early what no text could make right.
func (c *call) checkOpen(t target) error {
	_, err := c.work().tree.Try(func(d *store.Draft) error {
		if !t.isField() {
			return nil
		}
		key, row, err := t.rowIn(&d.Snapshot)
		if err != nil {
			return gone(t.place)
		}
		f, exists, err := fieldOf(d, key, row, t.field)
		switch {
		case err != nil:
			return err
		case f.Access == store.Unkept:
			return d.Violate(store.Forbidden, key, f.Name, "ephemeral", "a file does not keep this column")
		case f.Access == store.Immutable && !d.IsNew(key):
			return d.Violate(store.Forbidden, key, f.Name, "immutable", "it is readonly once its row exists")
		case !exists:
			return checkNewField(d, key, f)
		}
		return nil
	})
	return err
}

// checkNewField asks the format's rules about the name, with a value that any type can take.
func checkNewField(d *store.Draft, key store.Key, f store.Field) error {
	if key.Table.Declares(f.Name) {
		return nil
	}
	defer d.Rollback()
	return d.Apply(store.Edit{Key: key, Set: []store.Assignment{{Name: f.Name}}})
}

var userNames sync.Map // uid to name

// comment is what the log says about a transaction.
func comment(who Caller, what string) string {
	known, ok := userNames.Load(who.UID)
	name, _ := known.(string)
	if !ok {
		uid := strconv.FormatUint(uint64(who.UID), 10)
		name = "uid " + uid
		if account, err := user.LookupId(uid); err == nil {
			name = account.Username
		}
		userNames.Store(who.UID, name)
	}
	return "rowfs (" + name + "): " + what
}
