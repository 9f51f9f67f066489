// Package fusefs is a database as a file system, in plain Go. It knows no database format, and no FUSE
// types: package kernel adapts it.
//
// It is only the outer face of internal/serve and internal/shelf, and keeps the signatures of the first release.
// docs/architecture.md has the map.
package fusefs

import (
	"log/slog"

	"rowfs/fusefs/internal/control"
	"rowfs/fusefs/internal/namespace"
	"rowfs/fusefs/internal/serve"
	"rowfs/store"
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
	Daemon  Daemon
	Log     *slog.Logger
}

// FS is one mount's tree.
type FS struct{ tree server }

// New returns the tree of a database.
func New(db *store.DB, opts Options) *FS {
	return &FS{serve.New(db, serve.Options{
		Names: opts.Names, ReadOnly: opts.ReadOnly, Shared: opts.Shared, Careful: opts.Careful, Daemon: control.Daemon(opts.Daemon), Log: opts.Log,
	})}
}

// Mode says whether a database can be written, and if not, why.
func Mode(db *store.DB) string { return namespace.Mode(db) }

// Attach connects the kernel's caches, or with nil disconnects them.
func (f *FS) Attach(k Kernel) {
	if k == nil {
		f.tree.Attach(nil)
	} else {
		f.tree.Attach(caches{k})
	}
}

// AwaitSaves returns when what earlier calls have left to a release or a timer is done. It hurries nothing.
func (f *FS) AwaitSaves() { f.tree.AwaitSaves() }

// Close commits what was accepted and is still held in memory. It is for after an unmount.
func (f *FS) Close() { f.tree.Close() }

// Interrupt is Close for a mount that programs may still be using. What they are in the middle of is
// left undone. Requests must be served until it returns.
func (f *FS) Interrupt() { f.tree.Interrupt() }

// Lost names, after Close or Interrupt, what the mount could not keep.
func (f *FS) Lost() []string { return f.tree.Lost() }
