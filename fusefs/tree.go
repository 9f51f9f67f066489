package fusefs

import (
	"io/fs"
	"strings"
	"syscall"

	"rowfs/codec"
	"rowfs/codec/filename"
	"rowfs/store"
)

// rootDir lists the tables.
type rootDir struct{}

func (rootDir) attr(c *call) (Attr, error) {
	if v := c.node.view; c.isPast() { // no need to rebuild the past for this
		return c.dirAttr(v.history.Date(v.txn), false), nil
	}
	s, err := c.snapshot()
	if err != nil {
		return Attr{}, err
	}
	var modified int64
	for _, t := range s.Schema.Tables {
		modified = max(modified, s.Modified(t))
	}
	a := c.dirAttr(modified, true)
	a.Lasting = c.isLive()
	return a, nil
}

func tableByFile(s *store.Snapshot, file string) *store.Table {
	if t := s.Schema.Table(file); t != nil && filename.Dir(file) == file {
		return t
	}
	for _, t := range s.Schema.Tables {
		if filename.Dir(t.Name) == file {
			return t
		}
	}
	return nil
}

func (rootDir) lookup(c *call, name string) (child, error) {
	if name == MetaDir {
		return child{object: metaDir{}}, nil
	}
	s, err := c.snapshot()
	if err != nil {
		return child{}, err
	}
	if t := tableByFile(s, name); t != nil {
		return child{object: tableDir{place{table: t.Name}}, lasting: c.isLive()}, nil
	}
	if base, ok := strings.CutSuffix(name, ".jsonl"); ok {
		if t := tableByFile(s, base); t != nil {
			return c.frozen(name, token{serial: s.Serial}, func() (*frozenFile, error) { return c.tableLines(s, t) })
		}
	}
	return child{}, syscall.ENOENT
}

func (rootDir) list(c *call, after uint64, yield func(Dirent) bool) error {
	s, err := c.snapshot()
	if err != nil {
		return err
	}
	var entries []Dirent
	for _, t := range s.Schema.Tables {
		entries = append(entries, Dirent{Name: filename.Dir(t.Name), Type: fs.ModeDir})
	}
	listAll(append(entries, c.overlayEntries(place{})...), after, yield)
	return nil
}

// tableDir lists a table's rows.
type tableDir struct{ place }

func (d tableDir) attr(c *call) (Attr, error) {
	s, t, err := c.table(d.place)
	if err != nil {
		return Attr{}, err
	}
	a := c.dirAttr(s.Modified(t), true)
	a.Lasting = a.Lasting || c.isLive()
	return a, nil
}

const jsonExtension = ".json"

// cutExtension splits the name of a row file.
func cutExtension(schema *store.Schema, name string) (row, extension string) {
	if row, ok := strings.CutSuffix(name, jsonExtension); ok {
		return row, jsonExtension
	}
	for _, form := range schema.Forms {
		if row, ok := strings.CutSuffix(name, form.Extension()); ok {
			return row, form.Extension()
		}
	}
	return name, ""
}

func (d tableDir) lookup(c *call, name string) (child, error) {
	s, t, err := c.table(d.place)
	switch {
	case err != nil:
		return child{}, err
	case name == ".schema":
		return c.frozenText(name, t.Description)
	case name == ".where":
		return child{object: whereDir{table: d.place}}, nil
	}
	file, extension := cutExtension(s.Schema, name)
	key, ok := c.node.view.findFile(s, t, file)
	if !ok {
		return child{}, syscall.ENOENT
	}
	if extension == "" {
		// Only an id is sure to mean the same row until that is deleted.
		byID := key.ID.Format(s.Schema.IDKind) == name
		dir := rowDir{placeOf(key), c.isPast() || c.isLive() && (byID || c.opts.Names)}
		return child{object: dir, lasting: byID && c.isLive()}, nil
	}
	if c.work() != nil {
		if c.holdsAny(placeOf(key)) { // a row file shows, and is compared with, what rm left
			_ = c.expire(c.work(), placeOf(key)) // a refusal is in the log
			c.state = nil
		}
		return child{object: target{place: placeOf(key), extension: extension}}, nil
	}
	at := located{s, key, s.Row(key)}
	return c.frozen(name, c.rowToken(at), func() (*frozenFile, error) {
		return c.frozenBytes(c.renderRow(at, extension), at.row.Modified()), nil
	})
}

func (d tableDir) list(c *call, after uint64, yield func(Dirent) bool) error {
	s, t, err := c.table(d.place)
	if err == nil && listAll(c.overlayEntries(d.place), after, yield) {
		listRows(s, t, after, func(key store.Key, row store.Row, offset uint64) bool {
			return yield(Dirent{Name: c.rowName(s, key, row), Type: fs.ModeDir, Offset: offset})
		})
	}
	return err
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

func listRows(s *store.Snapshot, t *store.Table, after uint64, yield func(store.Key, store.Row, uint64) bool) {
	resume, byRID := max(after, firstRowOffset)-firstRowOffset, s.Schema.IDKind == codec.Link
	first := codec.ID{Hi: resume >> rankBits << droppedBits}
	if byRID {
		first = codec.ID{Hi: resume >> positionBits, Lo: resume & (1<<positionBits - 1)}
	}
	previous := uint64(0)
	for id, row := range s.RowsFrom(t, first) {
		offset := id.Hi >> droppedBits << rankBits
		if byRID {
			offset = id.Hi<<positionBits | min(id.Lo, 1<<positionBits-1)
		}
		offset = max(offset+firstRowOffset, previous+1)
		if previous = offset; offset > after && !yield(store.Key{Table: t, ID: id}, row, offset) {
			return
		}
	}
}

// rowDir lists a row's fields.
type rowDir struct {
	place
	cached bool // the kernel may keep its fields
}

func (d rowDir) attr(c *call) (Attr, error) {
	at, err := c.row(d.place)
	if err != nil {
		return Attr{}, err
	}
	a := c.dirAttr(at.row.Modified(), true)
	a.Lasting = d.cached
	return a, nil
}

// fieldByFile finds a field by its file's name.
func fieldByFile(row store.Row, file string) (store.Field, bool) {
	if file[0] == '.' {
		return store.Field{}, false
	}
	if filename.IsShortened(file) {
		for _, f := range row.AppendFields(nil) {
			if filename.Field(f.Name) == file {
				return f, true
			}
		}
	}
	f, ok := row.Field(filename.Decode(file))
	return f, ok
}

func (d rowDir) lookup(c *call, name string) (child, error) {
	at, err := c.row(d.place)
	switch {
	case err != nil:
		return child{}, err
	case name == ".refs":
		return child{object: refsDir{row: d.place}}, nil
	case name == ".backrefs":
		return child{object: backrefsDir{row: d.place}}, nil
	}
	f, ok := fieldByFile(at.row, name)
	if !ok {
		return child{}, syscall.ENOENT
	}
	if c.work() != nil && (!d.cached || c.isHot()) {
		return child{object: target{place: d.place, field: f.Name}}, nil
	}
	// A name in a reference changes with another row.
	lasting := d.cached && name == filename.Field(f.Name) && (c.isPast() || !c.opts.Names || !f.Type.MayRefer())
	return child{field: &frozenField{at, f, lasting}}, nil
}

func (c *call) isHot() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.node.hot
}

func fieldNames(t *store.Table, row store.Row) []string {
	fields := t.Declared
	if t.Sparse {
		fields = row.AppendFields(nil)
	}
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.Name
	}
	return names
}

func (d rowDir) list(c *call, after uint64, yield func(Dirent) bool) error {
	at, err := c.row(d.place)
	if err != nil {
		return err
	}
	names, prefetch, holding := fieldNames(at.key.Table, at.row), d.cached && !c.isHot(), c.holdsAny(d.place)
	entries := make([]Dirent, len(names))
	for i, name := range names {
		if file := filename.Field(name); !holding || !c.isHeld(d.place, file) {
			entries[i] = Dirent{Name: file, Prefetch: prefetch}
		}
	}
	listAll(append(entries, c.overlayEntries(d.place)...), after, yield)
	return nil
}
