package namespace

import (
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"syscall"

	"rowfs/codec"
	"rowfs/codec/filename"
	"rowfs/fusefs/internal/control"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

//go:embed help.txt
var helpText string

// editsSchema reports whether schema.json can be saved, and so .rowfs can have temporary files.
func (v *View) editsSchema() bool {
	return v.IsLive() && v.IsWritable() && v.db.cfg.Source.CanEditSchema()
}

// Accepts reports whether files can be made, removed and renamed in a directory.
func (v *View) Accepts(dir tree.Place) bool {
	return v.IsWritable() && (!dir.IsMeta || v.editsSchema())
}

// listMeta lists .rowfs. Only the live tree's has the history and the transactions.
func (v *View) listMeta(after uint64, yield func(vfs.Dirent) bool) {
	entries := []vfs.Dirent{{Name: "help"}, {Name: "status"}, {Name: ErrorsFile}, {Name: tree.SchemaName}, {Name: "dump"}}
	if v.IsLive() {
		entries = append(entries, vfs.Dirent{Name: "log"}, vfs.Dirent{Name: "changes", Type: fs.ModeDir},
			vfs.Dirent{Name: "at", Type: fs.ModeDir}, vfs.Dirent{Name: control.TxnDir, Type: fs.ModeDir})
	}
	if v.editsSchema() {
		entries = v.work.Amend(tree.SchemaFile.Dir, entries)
	}
	vfs.ListAfter(entries, after, yield)
}

func (v *View) lookupMeta(name string, who vfs.Caller) (Found, error) {
	if extra, _ := v.Overlaid(tree.SchemaFile.Dir, name); extra != nil || name == tree.SchemaName && v.editsSchema() {
		return v.lookupInTree(tree.SchemaFile.Dir, name)
	}
	t, err := v.Tree()
	if err != nil {
		return Found{}, err
	}
	switch name {
	case "help":
		return v.frozenText(helpText)
	case "status":
		return v.frozenText(v.status(t))
	case ErrorsFile:
		return v.found(v.db.refusals.fileFor(who, v.db.cfg.Shared))
	case tree.SchemaName:
		return v.frozenSchema(t)
	case "dump":
		return v.frozenReport(t, tree.Dump{})
	}
	if !v.IsLive() {
		return Found{}, syscall.ENOENT
	}
	switch name {
	case "log":
		return v.logFile()
	case "changes":
		return v.found(changesDir{})
	case "at":
		return v.found(atDir{})
	case control.TxnDir:
		return v.found(txnDir{})
	case control.FileName:
		return v.found(Control{})
	case control.QueryDir:
		return v.found(queryDir{})
	}
	return Found{}, syscall.ENOENT
}

// Mode says whether a database can be written, and if not, why.
func Mode(source Source) string {
	if v, refused := errors.AsType[*store.Violation](source.Refusal()); refused {
		return "read-only: " + v.Detail
	}
	return "read-write"
}

// shownProblems bounds what status lists; rowfs check has them all.
const shownProblems = 100

func (v *View) status(t tree.Tree) string {
	var text strings.Builder
	line := func(key, value string) { fmt.Fprintf(&text, "%s: %s\n", key, codec.Printable(value)) }
	count := func(key string, n int) { fmt.Fprintf(&text, "%s: %d\n", key, n) }
	status, rows := v.db.cfg.Source.Status(), 0
	for _, table := range t.Schema.Tables {
		rows += t.Count(table)
	}
	line("source", status.Source)
	line("format", status.Format)
	line("database", t.Schema.Name)
	line("mode", Mode(v.db.cfg.Source))
	count("tables", len(t.Schema.Tables))
	count("rows", rows)
	count("last transaction", t.Txn)
	for _, detail := range slices.Concat(status.Details, v.db.cfg.Details(v.work)) {
		line(detail.Key, detail.Value)
	}
	for _, table := range t.Schema.Tables {
		if t.Count(table) > 0 {
			line("table", fmt.Sprintf("%s %d rows %d bytes", filename.Dir(table.Name), t.Count(table), t.Weight(table)))
		}
	}
	count("problems", len(status.Problems))
	for _, problem := range status.Problems[:min(len(status.Problems), shownProblems)] {
		line("warning", problem.Error())
	}
	return text.String()
}

// txnDir is .rowfs/txn.
type txnDir struct{ tree.Directory }

func (txnDir) lookup(v *View, name string, _ vfs.Caller) (Found, error) {
	v.db.mu.Lock()
	defer v.db.mu.Unlock()
	if txn := v.db.txns[name]; txn != nil {
		return txn.found(tree.Place{})
	}
	return Found{}, syscall.ENOENT
}

func (txnDir) list(v *View, after uint64, yield func(vfs.Dirent) bool) {
	var entries []vfs.Dirent
	v.db.mu.Lock()
	for _, name := range slices.Sorted(maps.Keys(v.db.txns)) {
		entries = append(entries, vfs.Dirent{Name: name, Type: fs.ModeDir})
	}
	v.db.mu.Unlock()
	vfs.ListAfter(entries, after, yield)
}
