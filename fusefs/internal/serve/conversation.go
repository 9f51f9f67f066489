package serve

import (
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"rowfs/fusefs/internal/control"
	"rowfs/fusefs/internal/edit"
	"rowfs/fusefs/internal/restore"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
	"rowfs/store/changelog"
)

// longestRequest is far more than a command line can hold.
const longestRequest = 32 << 20

// conversation is the control file, opened by one command. A transaction ends with it, even if the
// command is killed.
type conversation struct {
	fs  *FS
	who vfs.Caller

	mu      sync.Mutex // guards what follows; taken before all other locks
	request []byte
	reply   []byte
	txn     *transaction
}

// write takes a request, which may come in pieces.
func (c *conversation) write(data []byte, offset int64) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if offset > int64(len(c.request)) || offset > longestRequest {
		return syscall.EINVAL
	}
	c.request = append(c.request[:offset], data...)
	c.reply = nil
	var request control.Request
	if json.Unmarshal(c.request, &request) != nil {
		return nil // more is to come
	}
	reply, err := c.serve(request)
	if err != nil {
		reply.Error = err.Error()
	}
	c.reply, err = json.Marshal(reply)
	return err
}

func (c *conversation) Read(dst []byte, offset int64) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return vfs.ReadAt(c.reply, dst, offset), nil
}

func (c *conversation) release() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.endTxn()
}

func (c *conversation) endTxn() {
	if c.txn != nil {
		c.txn.end()
		c.txn = nil
	}
}

func (c *conversation) serve(request control.Request) (control.Reply, error) {
	if c.txn != nil {
		return c.serveTxn(request)
	}
	if err := c.fs.db.Refusal(); err != nil {
		return control.Reply{}, err
	}
	c.fs.AwaitSaves() // the command is to work on what the commands before it have left
	switch request.Verb {
	case control.Begin:
		c.txn = c.fs.begin(c.who)
		return control.Reply{Name: c.txn.name}, nil
	case control.Revert:
		reply, err := c.revert(request.Txn)
		return reply, c.refuse(path.Join(control.MetaDir, "changes", strconv.Itoa(request.Txn)), err)
	case control.Restore:
		reply, err := c.restore(request.Restore)
		return reply, c.refuse(path.Join(control.MetaDir, "at", request.Restore.At), err)
	}
	return control.Reply{}, errors.New("no transaction is open")
}

func (c *conversation) serveTxn(request control.Request) (control.Reply, error) {
	switch request.Verb {
	case control.Changes:
		return c.txn.changes(), nil
	case control.Meanwhile:
		return control.Reply{Meanwhile: c.txn.meanwhile()}, nil
	case control.Preview:
		return c.txn.finish(c.txn.preview)
	case control.Commit:
		reply, err := c.txn.finish(func() (control.Reply, error) { return c.txn.commit(edit.Comment(c.who, request.Message)) })
		return reply, c.refuse(c.txn.path(), err)
	case control.End:
		c.endTxn()
		return control.Reply{}, nil
	}
	return control.Reply{}, errors.New("a transaction is open")
}

func (c *conversation) refuse(path string, err error) error {
	return c.fs.live.Refuse(edit.Site{Path: path, Who: c.who}, err)
}

func (f *FS) diff(after *store.Snapshot, changes []store.Change) []byte {
	return changelog.Differ{After: after, Names: f.opts.Names}.Append(nil, changes)
}

func (c *conversation) revert(txn int) (control.Reply, error) {
	schema := c.fs.db.Current().Schema
	changes, err := c.fs.db.Revert(txn, edit.Comment(c.who, fmt.Sprintf("reverted transaction %d", txn)))
	if len(changes) == 0 && c.fs.db.Current().Schema != schema {
		return control.Reply{Summary: changelog.SchemaSummary}, err
	}
	return control.Reply{Summary: changelog.Summary(changes)}, err
}

func (c *conversation) restore(r control.Restoration) (reply control.Reply, err error) {
	db := c.fs.db
	now := db.Current()
	txn, err := now.TxnNamed(r.At)
	if err != nil {
		return reply, err
	}
	past, err := db.At(now.History, txn)
	if err != nil {
		return reply, err
	}
	apply := func(d *store.Draft) (err error) {
		reply.Notes, err = restore.Apply(d, past, c.fs.live.Current().Finder, r.Paths)
		return err
	}
	if r.DryRun {
		d, err := db.Try(apply)
		if err == nil {
			reply.Text = c.fs.diff(d.Freeze(), d.Changes())
		}
		return reply, err
	}
	changes, err := db.Update(edit.Comment(c.who, fmt.Sprintf("restored %s from transaction %d", describePaths(r.Paths), txn)), apply)
	reply.Summary = changelog.Summary(changes)
	return reply, err
}

func describePaths(paths [][]string) string {
	const named = 3
	var texts []string
	for _, names := range paths[:min(len(paths), named)] {
		texts = append(texts, path.Clean(strings.Join(names, "/")))
	}
	if more := len(paths) - named; more > 0 {
		texts = append(texts, fmt.Sprintf("%d more", more))
	}
	return strings.Join(texts, ", ")
}
