// Package control is the protocol between the rowfs command and its daemon. They talk through unlisted
// files in the mount, so that the kernel checks who may. None of this is an interface for other programs.
package control

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"

	"rowfs/store/changelog"
)

// Names in the mount.
const (
	MetaDir = ".rowfs"
	// FileName takes a Request as a write, and then gives the Reply as its text.
	FileName = ".control"
	// QueryDir takes a query as a path that ends with QueryEnd, since a read-only mount lets nothing
	// be written.
	QueryDir = ".query"
	QueryEnd = "="
	TxnDir   = "txn"
	// DaemonAttribute is an extended attribute of the mount point.
	DaemonAttribute = "user.rowfs.daemon"
	// TypeAttribute is one of a field. It is not listed, so that cp -a and editors do not carry it to other files.
	TypeAttribute = "user.rowfs.type"
	// LeftoverKey starts the lines of status that name temporary files.
	LeftoverKey = "temporary file"
)

// Daemon says which process serves a mount, and which of its descriptors reports how it ends.
type Daemon struct {
	PID, Events int
	// Namespace is the inode number of the PID namespace in which PID holds; 0 if unknown.
	Namespace uint64
}

// Attribute returns the value of DaemonAttribute.
func Attribute(d Daemon) string { return fmt.Sprintf("%d %d %d", d.PID, d.Events, d.Namespace) }

func parseAttribute(text string) (d Daemon, err error) {
	n, err := fmt.Sscan(text, &d.PID, &d.Events, &d.Namespace)
	if n == 2 {
		return d, nil // from release 0.1.0, which may still be running after an upgrade
	}
	return d, err
}

// Verb is what a Request asks for.
type Verb string

// The verbs. Those from Preview to End are about the transaction that Begin has opened.
const (
	Begin     Verb = "begin"
	Preview   Verb = "preview"
	Changes   Verb = "changes"
	Meanwhile Verb = "meanwhile"
	Commit    Verb = "commit"
	End       Verb = "end"
	Revert    Verb = "revert"
	Restore   Verb = "restore"
)

// Request is one question to the daemon.
type Request struct {
	Verb    Verb
	Message string
	Txn     int
	Restore Restoration
}

// Restoration asks for parts of the tree to be as they were.
type Restoration struct {
	// At is the number of a transaction, or a time.
	At string
	// Paths are file names from the top of the tree.
	Paths  [][]string
	DryRun bool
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
	// Notes say what else the result goes without.
	Notes []string
	// Meanwhile says what has happened to the live tree since the transaction began; "" if nothing.
	Meanwhile string
	// End and Gap are those of a log.
	End changelog.Position
	Gap bool
	// OfTrees confirms that Query.Trees was understood.
	OfTrees bool
}

// Query is a question that changes nothing. One of Log, Diff and Dump is set, or else it asks for the
// state as a file.
type Query struct {
	// Trees are file names from the mount point: two for a Diff, and otherwise one but for a Log.
	Trees [][]string
	// Log is embedded, as a daemon of release 0.1.0 expects it.
	*Log
	Diff *changelog.Comparison
	Dump *Dump
	// Bare asks for a dump or a state itself, which can be large. Otherwise the Reply says if there is one.
	Bare bool
	// Nonce keeps the answer from being cached.
	Nonce int64
}

// Dump selects lines of .rowfs/dump or TABLE.jsonl.
type Dump struct {
	Path         []string
	Names, JSONL bool
}

// queryPath returns the file names under QueryDir that ask a query.
func queryPath(query Query) ([]string, error) {
	const longestName = 200
	text, err := json.Marshal(query)
	var names []string
	for part := range slices.Chunk(base64.RawURLEncoding.AppendEncode(nil, text), longestName) {
		names = append(names, string(part))
	}
	return append(names, QueryEnd), err
}

// ParseQuery reads the joined file names between QueryDir and QueryEnd.
func ParseQuery(joined string) (query Query, err error) {
	text, err := base64.RawURLEncoding.DecodeString(joined)
	if err == nil {
		err = json.Unmarshal(text, &query)
	}
	return query, err
}

// Log asks for transactions.
type Log = changelog.Query
