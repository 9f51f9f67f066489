package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// DaemonOf asks a mount who serves it.
func DaemonOf(mountPoint string) (Daemon, error) {
	value := make([]byte, 64)
	n, err := unix.Getxattr(mountPoint, DaemonAttribute, value)
	if err != nil {
		return Daemon{}, err
	}
	return parseAttribute(string(value[:n]))
}

// StatusValues returns what a mount's status has under a key. It is nothing if that cannot be read.
func StatusValues(mountPoint, key string) (values []string) {
	status, _ := os.ReadFile(filepath.Join(mountPoint, MetaDir, "status"))
	for line := range strings.Lines(string(status)) {
		if value, ok := strings.CutPrefix(line, key+": "); ok {
			values = append(values, strings.TrimSuffix(value, "\n"))
		}
	}
	return values
}

func decodeReply(text []byte, err error) (reply Reply, _ error) {
	if err == nil {
		err = json.Unmarshal(text, &reply)
	}
	if err == nil && reply.Error != "" {
		err = errors.New(reply.Error)
	}
	return reply, err
}

func (q Query) file(mountPoint string) (string, error) {
	names, err := queryPath(q)
	return filepath.Join(mountPoint, MetaDir, QueryDir, filepath.Join(names...)), err
}

// Ask puts a query to a mount.
func (q Query) Ask(mountPoint string) (Reply, error) {
	path, err := q.file(mountPoint)
	if err != nil {
		return Reply{}, err
	}
	reply, err := decodeReply(os.ReadFile(path))
	needsMore := q.Trees != nil || q.Log != nil && (q.OldestFirst || q.Since != 0 || q.Until != 0)
	if err == nil && needsMore && !reply.OfTrees && reply.End.History == "" {
		return Reply{}, errors.New("the mount is served by an older rowfs; mount it anew")
	}
	return reply, err
}

// File returns the path of a file that holds the dump or the state that is asked for.
func (q Query) File(mountPoint string) (string, error) {
	if _, err := q.Ask(mountPoint); err != nil {
		return "", err
	}
	q.Bare = true
	return q.file(mountPoint)
}

// Client is a command's connection to a writable mount.
type Client struct {
	mountPoint string
	file       *os.File
	txnDir     string
}

// Connect opens a mount's control file.
func Connect(mountPoint string) (*Client, error) {
	file, err := os.OpenFile(filepath.Join(mountPoint, MetaDir, FileName), os.O_RDWR, 0)
	if errors.Is(err, syscall.EROFS) {
		return nil, fmt.Errorf("%s is %s", mountPoint, strings.Join(StatusValues(mountPoint, "mode"), ""))
	} else if err != nil {
		return nil, fmt.Errorf("cannot write to %s: %w", mountPoint, errors.Unwrap(err))
	}
	return &Client{mountPoint: mountPoint, file: file}, nil
}

func (c *Client) ask(r Request) (Reply, error) {
	text, err := json.Marshal(r)
	if err == nil {
		_, err = c.file.WriteAt(text, 0)
	}
	if err != nil {
		return Reply{}, err
	}
	return decodeReply(io.ReadAll(io.NewSectionReader(c.file, 0, math.MaxInt64)))
}

// Begin opens a transaction and returns its directory.
func (c *Client) Begin() (string, error) {
	reply, err := c.ask(Request{Verb: Begin})
	if err != nil {
		return "", err
	}
	c.txnDir = filepath.Join(c.mountPoint, MetaDir, TxnDir, reply.Name)
	return c.txnDir, nil
}

// Preview returns what the transaction would commit.
func (c *Client) Preview() (Reply, error) { return c.ask(Request{Verb: Preview}) }

// Changes returns what has been done in the transaction, unchecked and without consequences.
func (c *Client) Changes() (Reply, error) { return c.ask(Request{Verb: Changes}) }

// Meanwhile says what has happened to the live tree since the transaction began; "" if nothing is known to have.
func (c *Client) Meanwhile() string {
	reply, _ := c.ask(Request{Verb: Meanwhile}) // a daemon of release 0.1.0 cannot tell
	return reply.Meanwhile
}

// Commit commits the transaction. After an error it is still open.
func (c *Client) Commit(message string) (Reply, error) {
	return c.ask(Request{Verb: Commit, Message: message})
}

// Revert commits the inverse of a past transaction.
func (c *Client) Revert(txn int) (Reply, error) { return c.ask(Request{Verb: Revert, Txn: txn}) }

// Restore makes parts of the tree as they were, in one transaction.
func (c *Client) Restore(r Restoration) (Reply, error) {
	return c.ask(Request{Verb: Restore, Restore: r})
}

// Close discards a transaction that was not committed.
func (c *Client) Close() {
	if c.txnDir != "" {
		_, _ = c.ask(Request{Verb: End}) // closing the file would do that too, but later
		_, _ = os.Lstat(c.txnDir)        // the kernel finds it gone, and lets go of its nodes
	}
	_ = c.file.Close()
}
