// Package serve answers a mount's requests. It only assembles its parts: requests that read go to nodes
// and namespace, which cannot write, and requests that write go to edit.
package serve

import (
	"context"
	"log/slog"
	"slices"
	"strconv"
	"sync"

	"rowfs/codec"
	"rowfs/fusefs/internal/control"
	"rowfs/fusefs/internal/edit"
	"rowfs/fusefs/internal/locks"
	"rowfs/fusefs/internal/namespace"
	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/procfs"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
	"rowfs/store/changelog"
)

// Options say how a database is shown.
type Options struct {
	Names bool
	// ReadOnly means that the kernel refuses writes, and never reports an open.
	ReadOnly bool
	// Shared means that other users can reach the mount.
	Shared bool
	// Careful refuses, outside a transaction, saves that empty a file or delete rows.
	Careful bool
	Daemon  control.Daemon
	Log     *slog.Logger
}

// FS is one mount's tree.
type FS struct {
	db     *store.DB
	opts   Options
	names  *namespace.Database
	nodes  *nodes.Table
	live   *edit.Editor
	memory edit.Budget
	former *edit.Former
	locks  locks.Table[lockedFile]

	mu sync.Mutex // guards lost
	// lost is what the mount could not keep. It is nil until the mount ends.
	lost []string
}

// New returns the tree of a database.
func New(db *store.DB, opts Options) *FS {
	if opts.Log == nil {
		opts.Log = slog.New(slog.DiscardHandler)
	}
	f := &FS{db: db, opts: opts, former: edit.NewFormer(db)}
	live := f.editorConfig(db)
	live.Careful, live.Schema = opts.Careful, db
	live.Access = func() vfs.Attr { return f.names.Root().FileAttr(0, true) }
	live.Refused = f.refused
	f.live = edit.New(live)
	f.names = namespace.New(namespace.Config{
		Source: db, Live: f.live, Names: opts.Names, ReadOnly: opts.ReadOnly, Shared: opts.Shared, Details: f.details,
		Log: func(query changelog.Query) (changelog.Answer, error) { return query.Answer(context.Background(), db) },
	})
	f.nodes = nodes.New(f.names.Root(), opts.ReadOnly)
	db.Watch(f.nodes.Published)
	return f
}

// editorConfig has what the live tree's editor and a transaction's have in common.
func (f *FS) editorConfig(target store.Tree) edit.Config {
	return edit.Config{
		Tree: target, Names: f.opts.Names, Clock: edit.WallClock{}, Probe: procfs.Proc{Root: "/proc"}, Memory: &f.memory, Former: f.former,
		Stale: func(place tree.Place) { f.nodes.Changed(place) },
	}
}

// Attach connects the kernel's caches, or with nil disconnects them.
func (f *FS) Attach(k nodes.Kernel) { f.nodes.Attach(k) }

// refused records why a write failed, since an errno cannot say it.
func (f *FS) refused(r edit.Refusal) {
	path, reason := codec.Printable(r.Path), codec.Printable(r.Reason.Error())
	f.opts.Log.Info("refused", "path", path, "uid", r.Who.UID, "reason", reason)
	f.names.AddRefusal(r.Who.UID, path, reason, r.Text)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.lost != nil {
		f.lost = append(f.lost, path+": "+reason)
	}
}

// details returns the mount's own lines of status.
func (f *FS) details(work namespace.Workspace) []store.Detail {
	var details []store.Detail
	if f.opts.Careful {
		details = append(details, store.Detail{Key: "careful", Value: "yes"})
	}
	if editor, ok := work.(*edit.Editor); ok {
		for _, site := range editor.Leftovers() {
			details = append(details, store.Detail{Key: control.LeftoverKey, Value: site.Path})
		}
	}
	return append(details, store.Detail{Key: "pid", Value: strconv.Itoa(f.opts.Daemon.PID)})
}

// AwaitSaves returns when what earlier calls have left to a release or a timer is done. It hurries nothing.
func (f *FS) AwaitSaves() {
	f.live.AwaitReleases()
	f.live.AwaitHolds()
}

// Close commits what was accepted and is still held in memory. It is for after an unmount.
func (f *FS) Close() { f.end(f.live.Finish) }

// Interrupt is Close for a mount that programs may still be using. What they are in the middle of is
// left undone. Requests must be served until it returns.
func (f *FS) Interrupt() {
	f.live.AwaitReleases()
	f.end(f.live.Interrupt)
}

func (f *FS) end(finish func()) {
	f.addLost()
	finish()
	for _, site := range f.live.Leftovers() {
		f.opts.Log.Warn("a temporary file was never part of the database, and is gone", "path", codec.Printable(site.Path))
		f.addLost(LeftoverWarning(site.Path))
	}
	f.live.End()
	f.Attach(nil)
}

func (f *FS) addLost(lost ...string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.lost == nil {
		f.lost = []string{}
	}
	f.lost = append(f.lost, lost...)
}

// Lost names, after Close or Interrupt, what the mount could not keep.
func (f *FS) Lost() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.lost)
}

// LeftoverWarning says that a temporary file has ended with its mount or transaction.
func LeftoverWarning(path string) string {
	return codec.Printable(path) + ": this temporary file was never part of the database, and is gone"
}
