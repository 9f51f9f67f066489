package fusefs

import (
	"bytes"
	"io"
	"slices"
	"time"

	"rowfs/codec/filename"
	"rowfs/store"
)

// token tells whether a frozen file is still current. Each kind of file fills in what it depends on.
type token struct {
	serial  uint64
	row     store.Row
	text    string
	uid     uint32
	history store.History
}

func (c *call) rowToken(at located) token {
	if c.isPast() {
		return token{} // the view fixes the content
	} else if c.opts.Names {
		return token{serial: at.Serial}
	}
	return token{row: at.row}
}

// frozenFile is a read-only file whose content never changes.
type frozenFile struct {
	token   token
	content io.ReaderAt
	stat    Attr
}

func (f *frozenFile) attr(c *call) (Attr, error) {
	a := f.stat
	a.Ino, a.Lasting = c.node.ino, true
	return a, nil
}

// A large file holds on to memory for as long as the kernel remembers it, so the kernel is told to
// forget it after a while. Whoever has it open is not disturbed.
const (
	largeFile     = 1 << 20
	largeFileLife = 30 * time.Second
)

// frozen returns the file that the kernel already has under name if that is current, or a new one.
func (c *call) frozen(name string, current token, render func() (*frozenFile, error)) (child, error) {
	c.mu.Lock()
	known := c.node.children[name]
	c.mu.Unlock()
	if known != nil {
		if file, ok := known.object.(*frozenFile); ok && file.token == current {
			return child{object: file}, nil
		}
	}
	file, err := render()
	if err != nil {
		return child{}, err
	}
	if file.token = current; file.stat.Size > largeFile {
		notices, stale := &c.notices, map[NodeID]*notice{c.node.id: {entries: []string{name}}}
		time.AfterFunc(largeFileLife, func() { notices.send(stale) })
	}
	return child{object: file}, nil
}

func (c *call) frozenBytes(data []byte, modified int64) *frozenFile {
	file := &frozenFile{content: bytes.NewReader(data), stat: c.fileAttr(modified, false)}
	file.stat.Size = int64(len(data))
	return file
}

func (c *call) frozenText(name, text string) (child, error) {
	return c.frozen(name, token{text: text}, func() (*frozenFile, error) { return c.frozenBytes([]byte(text), 0), nil })
}

// frozenField is a field found by a lookup.
type frozenField struct {
	located
	field   store.Field
	lasting bool
}

// rowVersion is the node that the frozen fields of one version of a row share.
type rowVersion struct {
	table *store.Table
	row   store.Row
	names []string        // of a sparse row; otherwise the table's
	state *store.Snapshot // only if references are printed by name and the view moves on
}

func (v *rowVersion) position(name string) int {
	if v.names != nil {
		return slices.Index(v.names, name)
	}
	return slices.IndexFunc(v.table.Declared, func(f store.Field) bool { return f.Name == name })
}

func (v *rowVersion) fieldAt(position int) store.Field {
	var f store.Field
	if v.names != nil {
		f, _ = v.row.Field(v.names[position])
	} else {
		f, _ = v.row.Field(v.table.Declared[position].Name)
	}
	return f
}

// versionNode counts a lookup of the node for a row as it is now.
func (c *call) versionNode(at located) *node {
	var state *store.Snapshot
	if c.opts.Names && !c.isPast() {
		state = at.Snapshot
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	n := c.node.version
	if n == nil || !c.isPast() && (n.rowVersion().row != at.row || n.rowVersion().state != state) {
		version := &rowVersion{table: at.key.Table, row: at.row, state: state}
		if version.table.Sparse {
			version.names = fieldNames(version.table, version.row)
		}
		n = c.newNode(c.node, "", version)
		c.node.version = n
	}
	n.lookups++
	return n
}

func (c *call) enterField(found *frozenField) Entry {
	n := c.versionNode(found.located)
	id := n.id | NodeID(n.rowVersion().position(found.field.Name)+1)<<fieldShift
	size := len(c.text(found.Snapshot).Append(nil, found.field.Value, found.field.Type))
	return Entry{Node: id, Attr: c.fieldAttr(c.node, found.field, size), Lasting: found.lasting}
}

func (n *node) rowVersion() *rowVersion {
	v, _ := n.object.(*rowVersion)
	return v
}

func (c *call) fieldAttr(dir *node, f store.Field, size int) Attr {
	a := c.fileAttr(f.Modified, f.Access == store.Writable)
	a.Ino, a.Size, a.Lasting = childIno(dir.ino, filename.Field(f.Name)), int64(size), true
	return a
}

type cachedText struct {
	node  *node
	field int
	data  []byte
}

// render returns the text of the field that a call is about.
func (v *rowVersion) render(c *call) ([]byte, error) {
	const onePiece = 64 << 10
	if last := c.lastText.Load(); last != nil && last.node == c.node && last.field == c.field {
		return last.data, nil
	}
	s := v.state
	if s == nil && c.opts.Names {
		var err error
		if s, err = c.snapshot(); err != nil {
			return nil, err
		}
	}
	f := v.fieldAt(c.field)
	data := c.text(s).Append(nil, f.Value, f.Type) // s is needed only for names
	if len(data) > onePiece {
		c.lastText.Store(&cachedText{c.node, c.field, data})
	}
	return data, nil
}

func (v *rowVersion) attr(c *call) (Attr, error) {
	data, err := v.render(c)
	return c.fieldAttr(c.node.parent, v.fieldAt(c.field), len(data)), err
}
