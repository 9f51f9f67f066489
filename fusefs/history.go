package fusefs

import (
	"context"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"rowfs/codec/fieldtext"
	"rowfs/store"
	"rowfs/store/changelog"
)

// logCache lets .rowfs/log grow without replaying the history each time.
type logCache struct {
	mu          sync.Mutex
	history     store.History
	first, last int
	text        []byte
}

func (c *call) logFile(s *store.Snapshot) (*frozenFile, error) {
	cache := &c.logText
	cache.mu.Lock()
	defer cache.mu.Unlock()
	if first := s.History.First(); cache.history != s.History || cache.first != first {
		cache.history, cache.first, cache.last, cache.text = s.History, first, first-1, nil
	}
	if cache.last < s.Txn {
		text := cache.text
		err := c.db.Visit(context.Background(), s.History, cache.last+1, s.Txn, func(commit *store.Commit) {
			text = changelog.AppendLine(text, commit)
		})
		if err != nil {
			return nil, err
		}
		cache.last, cache.text = s.Txn, text
	}
	return c.frozenBytes(slices.Clip(cache.text), s.History.Date(s.Txn)), nil
}

// txnNumber reads the name of a transaction that the history has.
func txnNumber(s *store.Snapshot, name string) (int, bool) {
	n, err := strconv.Atoi(name)
	return n, err == nil && strconv.Itoa(n) == name && n >= s.History.First() && n <= s.Txn
}

func listTxns(c *call, kind fs.FileMode, after uint64, yield func(Dirent) bool) error {
	s := c.db.Current()
	for n := max(s.History.First(), int(after-dotEntries)); n <= s.Txn; n++ {
		if !yield(Dirent{Name: strconv.Itoa(n), Type: kind, Offset: uint64(n) + dotEntries + 1}) {
			break
		}
	}
	return nil
}

// atDir is .rowfs/at.
type atDir struct{ plainDir }

func (atDir) list(c *call, after uint64, yield func(Dirent) bool) error {
	return listTxns(c, fs.ModeDir, after, yield)
}

func (atDir) lookup(c *call, name string) (child, error) {
	s := c.db.Current()
	n, ok := txnNumber(s, name)
	if millis, err := fieldtext.ParseTime(name); err == nil && strings.Count(name, "-") >= 2 {
		n, ok = s.TxnAt(millis), true
	}
	if !ok {
		return child{}, syscall.ENOENT
	}
	return child{object: rootDir{}, view: &view{history: s.History, txn: n}}, nil
}

// changesDir is .rowfs/changes.
type changesDir struct{ plainDir }

func (changesDir) list(c *call, after uint64, yield func(Dirent) bool) error {
	return listTxns(c, 0, after, yield)
}

func (changesDir) lookup(c *call, name string) (child, error) {
	s := c.db.Current()
	n, ok := txnNumber(s, name)
	if !ok {
		return child{}, syscall.ENOENT
	}
	return c.frozen(name, token{history: s.History}, func() (*frozenFile, error) {
		var diff []byte
		err := c.db.Visit(context.Background(), s.History, n, n, func(commit *store.Commit) {
			diff = changelog.Differ{After: commit.After.Freeze(), Names: c.opts.Names}.Append(nil, commit.Changes)
		})
		return c.frozenBytes(diff, s.History.Date(n)), err
	})
}
