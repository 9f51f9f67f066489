package fusefs

import (
	"rowfs/fusefs/internal/control"
	"rowfs/fusefs/internal/serve"
	"rowfs/store/changelog"
)

// The rowfs command's side of a mount.
type (
	// Daemon says which process serves a mount, and which of its descriptors reports how it ends.
	Daemon control.Daemon
	// Reply is the daemon's answer.
	Reply control.Reply
	// Query is a question to a mount that changes nothing.
	Query = control.Query
	// Dump selects lines of .rowfs/dump or TABLE.jsonl.
	Dump = control.Dump
	// Restoration asks for parts of the tree to be as they were.
	Restoration = control.Restoration
)

// MetaDir is the unlisted directory at the root of every tree.
const MetaDir = control.MetaDir

// DaemonOf asks a mount who serves it.
func DaemonOf(mountPoint string) (Daemon, error) {
	d, err := control.DaemonOf(mountPoint)
	return Daemon(d), err
}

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
func LeftoverWarning(path string) string { return serve.LeftoverWarning(path) }

// Client is a command's connection to a writable mount.
type Client struct{ control *control.Client }

// Connect opens a mount's control file.
func Connect(mountPoint string) (*Client, error) {
	c, err := control.Connect(mountPoint)
	if err != nil {
		return nil, err
	}
	return &Client{c}, nil
}

func replyOf(r control.Reply, err error) (Reply, error) { return Reply(r), err }

// Begin opens a transaction and returns its directory.
func (c *Client) Begin() (string, error) { return c.control.Begin() }

// Preview returns what the transaction would commit.
func (c *Client) Preview() (Reply, error) { return replyOf(c.control.Preview()) }

// Changes returns what has been done in the transaction, unchecked and without consequences.
func (c *Client) Changes() (Reply, error) { return replyOf(c.control.Changes()) }

// Meanwhile says what has happened to the live tree since the transaction began; "" if nothing is known to have.
func (c *Client) Meanwhile() string { return c.control.Meanwhile() }

// Commit commits the transaction. After an error it is still open.
func (c *Client) Commit(message string) (Reply, error) { return replyOf(c.control.Commit(message)) }

// Revert commits the inverse of a past transaction.
func (c *Client) Revert(txn int) (Reply, error) { return replyOf(c.control.Revert(txn)) }

// Restore makes parts of the tree as they were, in one transaction.
func (c *Client) Restore(r Restoration) (Reply, error) { return replyOf(c.control.Restore(r)) }

// Close discards a transaction that was not committed.
func (c *Client) Close() { c.control.Close() }
