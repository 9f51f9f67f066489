package fusefs

import (
	"io/fs"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/codec/filename"
	"rowfs/store"
)

// view says which snapshot a tree shows: a workspace's current one, or one of the past.
type view struct {
	work    *workspace
	history store.History
	txn     int
}

func (v *view) snapshot(db *store.DB) (*store.Snapshot, error) {
	if v.work != nil {
		return v.work.tree.Current(), nil
	}
	return db.At(v.history, v.txn)
}

// workspace is a tree that changes: the live one, or an open transaction.
type workspace struct {
	tree     store.Tree
	overlays map[place]*overlay // under FS.mu
	aliases  sync.Map           // alias to codec.ID: names that rows do not have themselves

	// Of a transaction only.
	txn   *store.Txn
	name  string
	owner Caller
	saved atomic.Int64 // its share of FS.memory
}

type alias struct{ table, name string }

func newWorkspace(tree store.Tree) *workspace {
	return &workspace{tree: tree, overlays: map[place]*overlay{}}
}

// place is a directory of the database: the root, a table or a row. It names the table, since a
// followed source can change its schema.
type place struct {
	table string
	id    codec.ID
	isRow bool
}

func (p place) tableIn(s *store.Snapshot) (*store.Table, error) {
	if t := s.Schema.Table(p.table); t != nil {
		return t, nil
	}
	return nil, syscall.ENOENT
}

func (p place) rowIn(s *store.Snapshot) (store.Key, store.Row, error) {
	key := store.Key{Table: s.Schema.Table(p.table), ID: p.id}
	if key.Table != nil {
		if row := s.Row(key); row != nil {
			return key, row, nil
		}
	}
	return key, nil, syscall.ENOENT
}

func placeOf(key store.Key) place { return place{key.Table.Name, key.ID, true} }

func (c *call) table(p place) (*store.Snapshot, *store.Table, error) {
	s, err := c.snapshot()
	if err != nil {
		return nil, nil, err
	}
	t, err := p.tableIn(s)
	return s, t, err
}

// located is a row and the snapshot that it is in.
type located struct {
	*store.Snapshot
	key store.Key
	row store.Row
}

func (c *call) row(p place) (located, error) {
	s, err := c.snapshot()
	if err != nil {
		return located{}, err
	}
	key, row, err := p.rowIn(s)
	return located{s, key, row}, err
}

// find is a store.Finder that also knows the workspace's aliases. A stand-in depends on its row's
// content, so it is remembered: a path that worked before an edit works after it.
func (v *view) find(s *store.Snapshot, t *store.Table, text string) (store.Key, bool) {
	if key, ok := s.Lookup(t, text); ok {
		return key, true
	}
	key, ok := s.LookupStandIn(t, text)
	if v.work == nil {
		return key, ok
	} else if ok {
		v.work.aliases.Store(alias{t.Name, text}, key.ID)
		return key, true
	}
	remembered, _ := v.work.aliases.Load(alias{t.Name, text})
	key.ID, ok = remembered.(codec.ID)
	key.Table = t
	return key, ok && s.Row(key) != nil
}

// findFile finds a row by its directory's name.
func (v *view) findFile(s *store.Snapshot, t *store.Table, file string) (store.Key, bool) {
	if file == "" || file[0] == '.' {
		return store.Key{}, false
	}
	if filename.IsShortened(file) {
		for id, row := range s.Rows(t) {
			if name, ok := t.NameIn(row); ok && filename.Dir(name) == file {
				_, unique := s.Name(store.Key{Table: t, ID: id}, row)
				return store.Key{Table: t, ID: id}, unique
			}
		}
	}
	return v.find(s, t, filename.Decode(file))
}

// rowName is the name under which a row is listed.
func (f *FS) rowName(s *store.Snapshot, key store.Key, row store.Row) string {
	if f.opts.Names {
		if label, ok := s.Label(key, row); ok {
			return filename.Dir(label)
		}
	}
	return key.ID.Format(s.Schema.IDKind)
}

func (c *call) text(s *store.Snapshot) fieldtext.Codec { return s.Text(c.opts.Names, c.node.view.find) }

// work returns the workspace if the node's tree can be written, else nil.
func (c *call) work() *workspace {
	if c.opts.ReadOnly {
		return nil
	}
	return c.node.view.work
}

func (c *call) isPast() bool { return c.node.view.work == nil }
func (c *call) isLive() bool { return c.node.view.work == c.live }

// fileAttr returns what no file may exceed: the source's own owner and mode, or in a transaction
// access for whoever opened it.
func (c *call) fileAttr(modified int64, writable bool) Attr {
	owner := c.db.Owner()
	a := Attr{Ino: c.node.ino, Mode: owner.Mode & 0o666, UID: owner.UID, GID: owner.GID, Modified: owner.Modified}
	if work := c.node.view.work; work != nil && work.txn != nil {
		a.Mode, a.UID, a.GID = 0o600, work.owner.UID, work.owner.GID
	}
	if !writable || c.work() == nil {
		a.Mode &^= 0o222
	}
	if modified != 0 {
		a.Modified = time.UnixMilli(modified)
	}
	return a
}

func (c *call) dirAttr(modified int64, writable bool) Attr {
	a := c.fileAttr(modified, writable)
	a.Mode |= fs.ModeDir | a.Mode&0o444>>2
	a.Lasting = c.isPast()
	return a
}
