package fusefs

import (
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"

	"rowfs/codec"
	"rowfs/store"
)

// MetaDir is the unlisted directory at the root of every tree.
const MetaDir = ".rowfs"

//go:embed help.txt
var helpText string

// metaDir is .rowfs. Only the live tree's has the history and the transactions.
type metaDir struct{ plainDir }

func (metaDir) list(c *call, after uint64, yield func(Dirent) bool) error {
	entries := []Dirent{{Name: "help"}, {Name: "status"}, {Name: "errors"}, {Name: "schema.json"}, {Name: "dump"}}
	if c.isLive() {
		entries = append(entries, Dirent{Name: "log"},
			Dirent{Name: "changes", Type: fs.ModeDir}, Dirent{Name: "at", Type: fs.ModeDir}, Dirent{Name: txnDirName, Type: fs.ModeDir})
	}
	listAll(entries, after, yield)
	return nil
}

func (metaDir) lookup(c *call, name string) (child, error) {
	s, err := c.snapshot()
	if err != nil {
		return child{}, err
	}
	switch name {
	case "help":
		return c.frozenText(name, helpText)
	case "status":
		return c.frozenText(name, c.status(s))
	case "errors":
		return c.errorsFile(name)
	case "schema.json":
		return c.frozenText(name, codec.Frozen(s.Schema.JSON))
	case "dump":
		return c.frozen(name, token{serial: s.Serial}, func() (*frozenFile, error) { return c.dump(s) })
	}
	if !c.isLive() {
		return child{}, syscall.ENOENT
	}
	switch name {
	case "log":
		return c.frozen(name, token{serial: s.Serial}, func() (*frozenFile, error) { return c.logFile(s) })
	case "changes":
		return child{object: changesDir{}}, nil
	case "at":
		return child{object: atDir{}}, nil
	case txnDirName:
		return child{object: txnDir{}}, nil
	case controlName:
		return child{object: controlFile{}}, nil
	case queryName:
		return child{object: queryDir{}}, nil
	}
	return child{}, syscall.ENOENT
}

// Mode says whether a database can be written, and if not, why.
func Mode(db *store.DB) string {
	if v, refused := errors.AsType[*store.Violation](db.Refusal()); refused {
		return "read-only: " + v.Detail
	}
	return "read-write"
}

// shownProblems bounds what status lists; rowfs check has them all.
const shownProblems = 100

func (c *call) status(s *store.Snapshot) string {
	var text strings.Builder
	line := func(key string, value any) { fmt.Fprintf(&text, "%s: %s\n", key, codec.Printable(fmt.Sprint(value))) }
	status, rows := c.db.Status(), 0
	for _, t := range s.Schema.Tables {
		rows += s.Count(t)
	}
	line("source", status.Source)
	line("format", status.Format)
	line("database", s.Schema.Name)
	line("mode", Mode(c.db))
	line("tables", len(s.Schema.Tables))
	line("rows", rows)
	line("last transaction", s.Txn)
	for _, detail := range status.Details {
		line(detail.Key, detail.Value)
	}
	line("pid", c.opts.Daemon.PID)
	line("problems", len(status.Problems))
	for _, problem := range status.Problems[:min(len(status.Problems), shownProblems)] {
		line("warning", problem)
	}
	return text.String()
}
