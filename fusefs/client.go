package fusefs

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"rowfs/store/changelog"
)

// DaemonOf asks a mount who serves it.
func DaemonOf(mountPoint string) (d Daemon, err error) {
	value := make([]byte, 64)
	n, err := unix.Getxattr(mountPoint, daemonAttribute, value)
	if err == nil {
		_, err = fmt.Sscan(string(value[:n]), &d.PID, &d.Events)
	}
	return d, err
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

// QueryLog asks a mount for its history.
func QueryLog(mountPoint string, query changelog.Query) ([]byte, error) {
	const longestName = 200
	text, err := json.Marshal(query)
	if err != nil {
		return nil, err
	}
	path := filepath.Join(mountPoint, MetaDir, queryName)
	for part := range slices.Chunk(base64.RawURLEncoding.AppendEncode(nil, text), longestName) {
		path = filepath.Join(path, string(part))
	}
	reply, err := decodeReply(os.ReadFile(filepath.Join(path, queryEnd)))
	return reply.Text, err
}

// Client is a command's connection to a writable mount.
type Client struct {
	mountPoint string
	file       *os.File
}

// Connect opens a mount's control file.
func Connect(mountPoint string) (*Client, error) {
	file, err := os.OpenFile(filepath.Join(mountPoint, MetaDir, controlName), os.O_RDWR, 0)
	if errors.Is(err, syscall.EROFS) {
		status, _ := os.ReadFile(filepath.Join(mountPoint, MetaDir, "status"))
		_, mode, _ := strings.Cut(string(status), "\nmode: ")
		mode, _, _ = strings.Cut(mode, "\n")
		return nil, fmt.Errorf("%s is %s", mountPoint, mode)
	} else if err != nil {
		return nil, fmt.Errorf("cannot write to %s: %w", mountPoint, errors.Unwrap(err))
	}
	return &Client{mountPoint, file}, nil
}

func (c *Client) ask(r request) (Reply, error) {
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
	reply, err := c.ask(request{Verb: begin})
	return filepath.Join(c.mountPoint, MetaDir, txnDirName, reply.Name), err
}

// Preview returns what the transaction would commit.
func (c *Client) Preview() (Reply, error) { return c.ask(request{Verb: preview}) }

// Commit commits the transaction. After an error it is still open.
func (c *Client) Commit(message string) (Reply, error) {
	return c.ask(request{Verb: commit, Message: message})
}

// Revert commits the inverse of a past transaction.
func (c *Client) Revert(txn int) (Reply, error) { return c.ask(request{Verb: revert, Txn: txn}) }

// Close discards a transaction that was not committed.
func (c *Client) Close() { _ = c.file.Close() }
