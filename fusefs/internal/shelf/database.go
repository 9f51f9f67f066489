package shelf

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"syscall"

	"rowfs/fusefs/internal/namespace"
	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
	"rowfs/store/changelog"
)

// database is a volume while it is in memory.
type database struct {
	root namespace.Object

	mu sync.Mutex // guards recent and next
	// recent are the files that were rendered last. A lookup renders one for its size, and a read follows.
	recent [4]rendered
	next   int
}

type rendered struct {
	node    nodes.ID
	content *namespace.Content
}

// unchanging is the workspace of a tree that nobody can edit.
type unchanging struct{ tree tree.Tree }

func (u unchanging) Current() tree.Tree                                  { return u.tree }
func (unchanging) IsNew(store.Key) bool                                  { return false }
func (unchanging) Overlaid(tree.Place, string) (tree.Item, bool)         { return nil, false }
func (unchanging) Amend(_ tree.Place, entries []vfs.Dirent) []vfs.Dirent { return entries }

func newDatabase(db *store.DB, opts Options) *database {
	names := namespace.New(namespace.Config{
		Source: db, Live: unchanging{tree.Of(db.Current(), opts.Names)}, Names: opts.Names, ReadOnly: true,
		Details: func(namespace.Workspace) []store.Detail {
			return []store.Detail{{Key: "pid", Value: strconv.Itoa(opts.Daemon.PID)}}
		},
		Log: func(query changelog.Query) (changelog.Answer, error) { return query.Answer(context.Background(), db) },
	})
	return &database{root: names.Root()}
}

func (db *database) find(n *node) (namespace.Found, error) {
	if n.own != nil {
		return namespace.Found{Object: db.root}, nil
	}
	dir, err := db.find(n.parent)
	if err != nil {
		return dir, err
	}
	found, err := dir.Lookup(n.name, vfs.Caller{})
	if errors.Is(err, syscall.ENOENT) {
		dir.ExplainMiss(n.parent.pathInDatabase(), n.name, vfs.Caller{})
	}
	return found, err
}

func (db *database) recall(id nodes.ID) *namespace.Content {
	db.mu.Lock()
	defer db.mu.Unlock()
	for _, r := range db.recent {
		if r.node == id {
			return r.content
		}
	}
	return nil
}

func (db *database) render(id nodes.ID, file namespace.Found) (*namespace.Content, error) {
	if content := db.recall(id); content != nil {
		return content, nil
	}
	content, err := file.Render()
	if err != nil {
		return nil, err
	}
	db.mu.Lock()
	defer db.mu.Unlock()
	db.recent[db.next] = rendered{id, content}
	db.next = (db.next + 1) % len(db.recent)
	return content, nil
}

func (db *database) stat(n *node) (vfs.Attr, error) {
	found, err := db.find(n)
	if err != nil {
		return vfs.Attr{}, err
	} else if found.Render == nil {
		return found.Stat()
	}
	content, err := db.render(n.id, found)
	if err != nil {
		return vfs.Attr{}, err
	}
	return content.Attr, nil
}

// readFunc fills dst from an offset.
type readFunc func(dst []byte, offset int64) (int, error)

func readerOf(text []byte) readFunc {
	return func(dst []byte, offset int64) (int, error) { return vfs.ReadAt(text, dst, offset), nil }
}

func (db *database) open(n *node) (readFunc, error) {
	found, err := db.find(n)
	if err != nil {
		return nil, err
	}
	if found.Render != nil {
		content, err := db.render(n.id, found)
		if err != nil {
			return nil, err
		}
		return content.Read, nil
	}
	switch item := found.Item.(type) {
	case namespace.Growing:
		return item.Read, nil
	case tree.File:
		value, err := found.Value(found.Tree, item)
		return readerOf(value.Text), err
	}
	return nil, syscall.EROFS // the control file
}

func (db *database) typeOf(n *node) (string, error) {
	found, err := db.find(n)
	if file, ok := found.Item.(tree.File); ok && err == nil {
		if value, _ := found.Value(found.Tree, file); value.Field.Type != nil {
			return value.Field.Type.Label, nil
		}
	}
	return "", syscall.ENODATA
}
