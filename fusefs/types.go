package fusefs

import (
	"rowfs/codec"
	"rowfs/fusefs/internal/control"
	"rowfs/fusefs/internal/namespace"
	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
	"rowfs/store/changelog"
)

// The types of requests and their answers.
type (
	// NodeID is the kernel's name for a file or a directory.
	NodeID = nodes.ID
	// Handle is an open file. One whose node never changes may need none, and has 0.
	Handle = nodes.Handle
	// Entry is the answer to a lookup, which Forget must balance.
	Entry = nodes.Entry
	// Caching says how the kernel may use its page cache for an open file.
	Caching = nodes.Caching
	// Kernel is the way to the kernel's caches.
	Kernel = nodes.Kernel
	// Caller is the process behind a request.
	Caller = vfs.Caller
	// Attr is what stat shows.
	Attr = vfs.Attr
	// AttrChange is what chmod, chown, utimes or truncate ask for. Nil leaves a part alone.
	AttrChange = vfs.AttrChange
	// Dirent is one line of a listing.
	Dirent = vfs.Dirent
)

// Root is the mount point.
const Root = nodes.Root

// The ways of caching.
const (
	KeepPages  = nodes.KeepPages
	FreshPages = nodes.FreshPages
	NoPages    = nodes.NoPages
)

// The rowfs command's side of a mount.
type (
	// Daemon says which process serves a mount, and which of its descriptors reports how it ends.
	Daemon = control.Daemon
	// Client is a command's connection to a writable mount.
	Client = control.Client
	// Reply is the daemon's answer.
	Reply = control.Reply
	// Query is a question to a mount that changes nothing.
	Query = control.Query
	// Dump selects lines of .rowfs/dump or TABLE.jsonl.
	Dump = control.Dump
	// Restoration asks for parts of the tree to be as they were.
	Restoration = control.Restoration
)

// MetaDir is the unlisted directory at the root of every tree.
const MetaDir = control.MetaDir

// Mode says whether a database can be written, and if not, why.
func Mode(db *store.DB) string { return namespace.Mode(db) }

// DaemonOf asks a mount who serves it.
func DaemonOf(mountPoint string) (Daemon, error) { return control.DaemonOf(mountPoint) }

// Connect opens a mount's control file.
func Connect(mountPoint string) (*Client, error) { return control.Connect(mountPoint) }

// QueryLog asks a mount for its history.
func QueryLog(mountPoint string, query changelog.Query) ([]byte, error) {
	reply, err := Query{Log: &query}.Ask(mountPoint)
	return reply.Text, err
}

// Leftovers asks a mount for the paths of its temporary files.
func Leftovers(mountPoint string) []string {
	return control.StatusValues(mountPoint, control.LeftoverKey)
}

// LeftoverWarning says that a temporary file has ended with its mount or transaction.
func LeftoverWarning(path string) string {
	return codec.Printable(path) + ": this temporary file was never part of the database, and is gone"
}
