package fusefs

import (
	"io/fs"
	"slices"
	"strings"
	"syscall"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/codec/filename"
	"rowfs/store"
)

// linkTo returns a link from two levels inside a row's directory to another row.
func (c *call) linkTo(s *store.Snapshot, key store.Key) child {
	return child{object: symlink("../../../../" + filename.Dir(key.Table.Name) + "/" + c.rowName(s, key, s.Row(key)))}
}

// referents returns the rows that a field refers to, each once.
func referents(s *store.Snapshot, f store.Field) []store.Key {
	var keys []store.Key
	seen := map[store.Key]bool{}
	for typ, id := range f.References {
		if key, row := s.Locate(typ, id); row != nil && !seen[key] {
			keys, seen[key] = append(keys, key), true
		}
	}
	return keys
}

func refersTo(s *store.Snapshot, f store.Field, to store.Key) bool {
	for typ, id := range f.References {
		if id == to.ID {
			if key, _ := s.Locate(typ, id); key == to {
				return true
			}
		}
	}
	return false
}

// refsDir is .refs: a directory per field that refers to rows.
type refsDir struct {
	plainDir
	row place
}

func (d refsDir) lookup(c *call, name string) (child, error) {
	at, err := c.row(d.row)
	if err != nil {
		return child{}, err
	}
	if f, ok := fieldByFile(at.row, name); ok && f.Type.MayRefer() {
		return child{object: fieldRefsDir{row: d.row, field: f.Name}}, nil
	}
	return child{}, syscall.ENOENT
}

func (d refsDir) list(c *call, after uint64, yield func(Dirent) bool) error {
	at, err := c.row(d.row)
	if err != nil {
		return err
	}
	var entries []Dirent
	for _, f := range at.row.AppendFields(nil) {
		if len(referents(at.Snapshot, f)) > 0 {
			entries = append(entries, Dirent{Name: filename.Field(f.Name), Type: fs.ModeDir})
		}
	}
	listAll(entries, after, yield)
	return nil
}

// fieldRefsDir is .refs/<field>.
type fieldRefsDir struct {
	plainDir
	row   place
	field string
}

func (d fieldRefsDir) lookup(c *call, name string) (child, error) {
	at, err := c.row(d.row)
	if err != nil {
		return child{}, err
	}
	f, _ := at.row.Field(d.field)
	tried := map[*store.Table]bool{}
	for typ, id := range f.References {
		if key, row := at.Locate(typ, id); row != nil && !tried[key.Table] {
			tried[key.Table] = true
			if key, ok := c.node.view.findFile(at.Snapshot, key.Table, name); ok && refersTo(at.Snapshot, f, key) {
				return c.linkTo(at.Snapshot, key), nil
			}
		}
		if len(tried) > 0 && typ.Table != "" && at.Schema.IDKind == codec.UUID && f.Value.Kind == codec.Set {
			break // all its items are in one table
		}
	}
	return child{}, syscall.ENOENT
}

func (d fieldRefsDir) list(c *call, after uint64, yield func(Dirent) bool) error {
	at, err := c.row(d.row)
	if err != nil {
		return err
	}
	c.listCostly(at.Serial, after, yield, func() (entries []Dirent) {
		f, _ := at.row.Field(d.field)
		taken := map[string]bool{}
		for _, key := range referents(at.Snapshot, f) {
			name := c.rowName(at.Snapshot, key, at.Row(key))
			if taken[name] { // by a row of another table
				name = key.ID.Format(at.Schema.IDKind)
			}
			entries, taken[name] = append(entries, Dirent{Name: name, Type: fs.ModeSymlink}), true
		}
		return entries
	})
	return nil
}

// backrefsDir is .backrefs, or with a table .backrefs/<table>.
type backrefsDir struct {
	plainDir
	row   place
	table string
}

func (d backrefsDir) lookup(c *call, name string) (child, error) {
	at, err := c.row(d.row)
	if err != nil {
		return child{}, err
	}
	if d.table == "" {
		if t := tableByFile(at.Snapshot, name); t != nil {
			return child{object: backrefsDir{row: d.row, table: t.Name}}, nil
		}
	} else if t := at.Schema.Table(d.table); t != nil {
		key, ok := c.node.view.findFile(at.Snapshot, t, name)
		if ok && slices.ContainsFunc(at.Row(key).AppendFields(nil), func(f store.Field) bool { return refersTo(at.Snapshot, f, at.key) }) {
			return c.linkTo(at.Snapshot, key), nil
		}
	}
	return child{}, syscall.ENOENT
}

func (d backrefsDir) list(c *call, after uint64, yield func(Dirent) bool) error {
	at, err := c.row(d.row)
	if err != nil {
		return err
	}
	c.listCostly(at.Serial, after, yield, func() (entries []Dirent) {
		for key := range at.Schema.Rules.Referrers(at.Snapshot, at.key) {
			if d.table == "" {
				entries = append(entries, Dirent{Name: filename.Dir(key.Table.Name), Type: fs.ModeDir})
			} else if key.Table.Name == d.table {
				entries = append(entries, Dirent{Name: c.rowName(at.Snapshot, key, at.Row(key)), Type: fs.ModeSymlink})
			}
		}
		return slices.Compact(entries)
	})
	return nil
}

// whereDir is .where.
type whereDir struct {
	unlistedDir
	table place
}

func (d whereDir) lookup(c *call, name string) (child, error) {
	_, t, err := c.table(d.table)
	if err != nil {
		return child{}, err
	}
	selector, value, ok := strings.Cut(name, "=")
	field, key, keyed := strings.Cut(selector, ":")
	match := matchDir{table: d.table, field: filename.Decode(field), key: filename.Decode(key), keyed: keyed, value: filename.Decode(value)}
	if _, known := t.NewField(match.field); !ok || !known {
		return child{}, syscall.ENOENT
	}
	return child{object: match}, nil
}

// matchDir is .where/<field>=<value> or .where/<field>:<key>=<value>.
type matchDir struct {
	plainDir
	table             place
	field, key, value string
	keyed             bool
}

// matcher compares as text and as a value, so that TRUE finds true and a name its reference.
func (d matchDir) matcher(text fieldtext.Codec) func(store.Row) bool {
	type query struct {
		typ  *codec.Type
		text string
	}
	parsed := map[query]codec.Value{}
	equals := func(v codec.Value, typ *codec.Type, want string) bool {
		if v.Kind == codec.String {
			return v.Text == want
		}
		if typ == nil || typ.Kind != v.Kind {
			typ = codec.TypeOf(v.Kind)
		}
		value, known := parsed[query{typ, want}]
		if !known {
			value, _ = text.ParseItem(want, typ) // text that is no such value matches nothing
			parsed[query{typ, want}] = value
		}
		return v.Kind != codec.Null && v.Equal(value)
	}
	return func(row store.Row) bool {
		f, _ := row.Field(d.field)
		if f.Value.Kind.IsKeyed() {
			for key, item := range f.Value.Pairs {
				if (!d.keyed || equals(key, f.Type.Key, d.key)) && equals(item, f.Type.Item, d.value) {
					return true
				}
			}
		} else if !d.keyed && f.Value.Kind.IsSequence() && len(f.Value.Items) > 0 {
			return slices.ContainsFunc(f.Value.Items, func(item codec.Value) bool { return equals(item, f.Type.Item, d.value) })
		}
		isEmpty := f.Value.Kind == codec.Null || !f.Value.Kind.IsScalar() && len(f.Value.Items) == 0
		return !d.keyed && (isEmpty && d.value == "" || f.Value.Kind.IsScalar() && equals(f.Value, f.Type, d.value))
	}
}

func (d matchDir) lookup(c *call, name string) (child, error) {
	s, t, err := c.table(d.table)
	if err != nil {
		return child{}, err
	}
	if key, ok := c.node.view.findFile(s, t, name); ok && d.matcher(c.text(s))(s.Row(key)) {
		return child{object: symlink("../../" + c.rowName(s, key, s.Row(key)))}, nil
	}
	return child{}, syscall.ENOENT
}

func (d matchDir) list(c *call, after uint64, yield func(Dirent) bool) error {
	s, t, err := c.table(d.table)
	if err != nil {
		return err
	}
	matches := d.matcher(c.text(s))
	listRows(s, t, after, func(key store.Key, row store.Row, offset uint64) bool {
		return !matches(row) || yield(Dirent{Name: c.rowName(s, key, row), Type: fs.ModeSymlink, Offset: offset})
	})
	return nil
}
