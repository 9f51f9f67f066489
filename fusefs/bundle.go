package fusefs

import (
	"cmp"
	"log/slog"

	"rowfs/fusefs/internal/control"
	"rowfs/fusefs/internal/shelf"
	"rowfs/store"
)

// BundleMode is the Mode of every bundle.
const BundleMode = shelf.Mode

// DefaultBudget is the memory that a bundle's mount keeps to unless it is given another.
const DefaultBudget = 512 << 20

// NewBundle returns the read-only tree of a bundle. It must be told of opens, which keep a database in memory.
// budget is in bytes, or 0 for DefaultBudget.
func NewBundle(bundle *store.Bundle, budget int64, opts Options) *FS {
	return &FS{shelf.New(bundle, shelf.Options{
		Names: opts.Names, Shared: opts.Shared, Budget: cmp.Or(budget, DefaultBudget), Heap: shelf.GoHeap{},
		Daemon: control.Daemon(opts.Daemon), Log: cmp.Or(opts.Log, slog.New(slog.DiscardHandler)),
	})}
}

// DatabaseIn finds the database that a path in a mount leads to or into. It returns how many of the path's
// file names lead there, which in the mount of one database is none, and what is wrong with it, or "".
func DatabaseIn(mountPoint string, below []string) (depth int, fault string, err error) {
	return control.DatabaseIn(mountPoint, below)
}
