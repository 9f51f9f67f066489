package fusefs

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strconv"
	"sync"
	"syscall"

	"rowfs/store/changelog"
)

// The rowfs command talks to its daemon through unlisted files, so that the kernel checks who may.
// None of this is an interface for other programs.
const (
	controlName     = ".control"
	queryName       = ".query"
	queryEnd        = "="
	txnDirName      = "txn"
	daemonAttribute = "user.rowfs.daemon"
)

// Daemon says which process serves a mount, and which of its descriptors reports how it ends.
type Daemon struct{ PID, Events int }

func (d Daemon) encode() string { return fmt.Sprintf("%d %d", d.PID, d.Events) }

// verb is what a request asks for.
type verb string

const (
	begin   verb = "begin"
	preview verb = "preview"
	commit  verb = "commit"
	revert  verb = "revert"
)

type request struct {
	Verb    verb
	Message string
	Txn     int
}

// Reply is the daemon's answer.
type Reply struct {
	Error string
	// Name is that of a new transaction's directory.
	Name string
	// Summary counts what was committed; it is empty if nothing changed.
	Summary string
	// Text is a log or a diff: of what would be committed, or after an Error of what was asked for.
	Text []byte
	// Refused are the saves that the transaction turned down.
	Refused []string
}

// controlFile can be opened by whoever may write the source.
type controlFile struct{}

func (controlFile) attr(c *call) (Attr, error) {
	a := c.fileAttr(0, true)
	a.Mode &= a.Mode&0o222 | a.Mode&0o222<<1
	return a, nil
}

// control is one command's conversation. A transaction ends with it, even if the command is killed.
type control struct {
	*call
	mu    sync.Mutex
	txn   *workspace
	reply []byte
}

func (c *control) readAt(dst []byte, offset int64) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return readAt(c.reply, dst, offset)
}

func (c *control) write(_ Caller, data []byte, _ int64) (err error) {
	var r request
	if json.Unmarshal(data, &r) != nil {
		return syscall.EINVAL
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.notices.await(false)
	reply, err := c.serve(r)
	if err != nil {
		reply.Error = err.Error()
	}
	c.reply, err = json.Marshal(reply)
	return err
}

func (c *control) serve(r request) (reply Reply, err error) {
	if err := c.db.Refusal(); err != nil && c.txn == nil {
		return reply, err
	}
	_ = c.settle(c.live) // its refusals are not this command's
	switch {
	case r.Verb == begin && c.txn == nil:
		c.begin()
		return Reply{Name: c.txn.name}, nil
	case r.Verb == revert:
		changes, err := c.db.Revert(r.Txn, comment(c.Caller, fmt.Sprintf("reverted transaction %d", r.Txn)))
		return Reply{Summary: changelog.Summary(changes)}, c.FS.refuse(c.live, c.Caller, MetaDir+"/changes/"+strconv.Itoa(r.Txn), nil, err)
	case c.txn == nil:
		return reply, errors.New("no transaction is open")
	}
	if err = c.settle(c.txn); err == nil {
		reply, err = c.finish(r)
	}
	if err != nil {
		reply.Text = changelog.Differ{After: c.txn.txn.Current(), Names: c.opts.Names}.Append(nil, c.txn.txn.Changes())
	}
	for _, refused := range c.refusals.matching(func(r refusal) bool { return r.work == c.txn }) {
		reply.Refused = append(reply.Refused, refused.path+": "+refused.reason)
	}
	return reply, err
}

func (c *control) begin() {
	txn := c.db.Begin()
	c.txn = newWorkspace(txn)
	c.txn.txn, c.txn.owner = txn, c.Caller
	c.live.aliases.Range(func(name, id any) bool {
		c.txn.aliases.Store(name, id)
		return true
	})
	c.FS.mu.Lock()
	defer c.FS.mu.Unlock()
	c.lastTxn++
	c.txn.name = "t" + strconv.Itoa(c.lastTxn)
	c.txns[c.txn.name] = c.txn
}

func (c *control) finish(r request) (Reply, error) {
	if r.Verb == preview {
		d, err := c.txn.txn.Preview()
		if err != nil {
			return Reply{}, err
		}
		return Reply{Text: changelog.Differ{After: d.Freeze(), Names: c.opts.Names}.Append(nil, d.Changes())}, nil
	}
	changes, err := c.txn.txn.Commit(comment(c.Caller, r.Message))
	if err != nil {
		return Reply{}, c.FS.refuse(c.live, c.Caller, MetaDir+"/"+txnDirName+"/"+c.txn.name, nil, err)
	}
	c.txn.aliases.Range(func(name, id any) bool {
		c.live.aliases.Store(name, id)
		return true
	})
	return Reply{Summary: changelog.Summary(changes)}, nil
}

func (*control) truncate(int64) error     { return syscall.EINVAL }
func (*control) flush(Caller, bool) error { return nil }

func (c *control) release() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.txn == nil {
		return
	}
	c.txn.txn.End()
	c.FS.mu.Lock()
	delete(c.txns, c.txn.name)
	places := slices.Collect(maps.Keys(c.txn.overlays))
	dir := c.node.parent.children[txnDirName]
	c.FS.mu.Unlock()
	for _, at := range places {
		c.clearOverlay(c.txn, at)
	}
	if c.memory.Add(-c.txn.saved.Swap(0)); dir != nil { // so that the kernel lets go of its nodes
		c.notices.send(map[NodeID]*notice{dir.id: {entries: []string{c.txn.name}}})
	}
}

// txnDir is .rowfs/txn.
type txnDir struct{ plainDir }

func (txnDir) lookup(c *call, name string) (child, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if work := c.txns[name]; work != nil {
		return child{object: rootDir{}, view: &view{work: work}}, nil
	}
	return child{}, syscall.ENOENT
}

func (txnDir) list(c *call, after uint64, yield func(Dirent) bool) error {
	var entries []Dirent
	c.mu.Lock()
	for _, name := range slices.Sorted(maps.Keys(c.txns)) {
		entries = append(entries, Dirent{Name: name, Type: fs.ModeDir})
	}
	c.mu.Unlock()
	listAll(entries, after, yield)
	return nil
}

// queryDir takes a changelog.Query as a path, since a read-only mount lets nothing be written.
type queryDir struct {
	unlistedDir
	encoded string
}

func (d queryDir) lookup(c *call, name string) (child, error) {
	if name != queryEnd {
		return child{object: queryDir{encoded: d.encoded + name}}, nil
	}
	var query changelog.Query
	text, err := base64.RawURLEncoding.DecodeString(d.encoded)
	if err != nil || json.Unmarshal(text, &query) != nil {
		return child{}, syscall.ENOENT
	}
	if c.work() != nil {
		_ = c.settle(c.live) // its refusals are not this command's
	}
	return c.frozen(name, token{serial: c.db.Current().Serial}, func() (*frozenFile, error) {
		query.Names = query.Names || c.opts.Names
		var reply Reply
		if reply.Text, err = changelog.Log(context.Background(), c.db, query); err != nil {
			reply.Error = err.Error()
		}
		text, err := json.Marshal(reply)
		return c.frozenBytes(text, 0), err
	})
}
