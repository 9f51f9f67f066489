package namespace

import (
	"context"
	"io/fs"
	"strconv"
	"sync"
	"syscall"

	"rowfs/fusefs/internal/feed"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
	"rowfs/store/changelog"
)

// txnLog is .rowfs/log. It grows without replaying the history each time. When the history is replaced,
// the new one follows the old for those who have the file open.
type txnLog struct {
	lines feed.Feed

	mu      sync.Mutex // orders catching up, and guards the fields below
	history store.History
	last    int
}

func (l *txnLog) catchUp(source Source) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := source.Current()
	first := s.History.First()
	if l.history != s.History || l.last < first {
		l.history, l.last = s.History, first-1
	}
	if l.last >= s.Txn {
		return nil
	}
	err := changelog.Lines(context.Background(), source, s.History, l.last+1, s.Txn, "", func(txn int, date int64, line []byte) {
		l.lines.Append(line, date)
		l.last = txn
	})
	l.lines.ShowLast(l.last - first + 1)
	return err
}

func (v *View) logFile() (Found, error) {
	if err := v.db.log.catchUp(v.db.cfg.Source); err != nil {
		return Found{}, err
	}
	return v.found(Growing{File: v.db.log.lines.File(), isLog: true})
}

func listTxns(s *store.Snapshot, kind fs.FileMode, after uint64, yield func(vfs.Dirent) bool) {
	for n := max(s.History.First(), int(max(after, vfs.DotEntries)-vfs.DotEntries)); n <= s.Txn; n++ {
		if !yield(vfs.Dirent{Name: strconv.Itoa(n), Type: kind, Offset: uint64(n) + vfs.DotEntries + 1}) {
			return
		}
	}
}

// atDir is .rowfs/at.
type atDir struct{ tree.Directory }

func (atDir) list(v *View, after uint64, yield func(vfs.Dirent) bool) {
	listTxns(v.db.cfg.Source.Current(), fs.ModeDir, after, yield)
}

func (atDir) lookup(v *View, name string, _ vfs.Caller) (Found, error) {
	s := v.db.cfg.Source.Current()
	n, err := s.TxnNamed(name)
	if err != nil {
		return Found{}, syscall.ENOENT
	}
	past := &View{db: v.db, history: s.History, txn: n}
	return past.found(tree.Place{})
}

// changesDir is .rowfs/changes.
type changesDir struct{ tree.Directory }

func (changesDir) list(v *View, after uint64, yield func(vfs.Dirent) bool) {
	listTxns(v.db.cfg.Source.Current(), 0, after, yield)
}

func (changesDir) lookup(v *View, name string, _ vfs.Caller) (Found, error) {
	s := v.db.cfg.Source.Current()
	n, err := s.TxnNamed(name)
	if err != nil || strconv.Itoa(n) != name { // a time names a state, but no change
		return Found{}, syscall.ENOENT
	}
	return v.frozen(edition{history: s.History}, func() (*Content, error) {
		var diff []byte
		err := v.db.cfg.Source.Visit(context.Background(), s.History, n, n, func(commit *store.Commit) {
			diff = changelog.Differ{After: commit.After.Freeze(), Names: v.db.cfg.Names}.AppendCommit(nil, commit)
		})
		return v.content(diff, s.History.Date(n)), err
	})
}
