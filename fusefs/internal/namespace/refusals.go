package namespace

import (
	"path"
	"strings"
	"sync"
	"time"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/fusefs/internal/feed"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
)

// ErrorsFile is the name, in .rowfs, of the latest refusals.
const ErrorsFile = "errors"

const (
	keptRefusals = 100
	keptText     = 256 << 10 // of each refused save
)

// refusalLog is .rowfs/errors. On a shared mount each user sees only their own: the text was never
// stored, and may come from a private transaction.
type refusalLog struct {
	all feed.Feed

	mu     sync.Mutex // guards byUser
	byUser map[uint32]*feed.Feed
}

func (l *refusalLog) of(uid uint32) *feed.Feed {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.byUser == nil {
		l.byUser = map[uint32]*feed.Feed{}
	}
	if l.byUser[uid] == nil {
		l.byUser[uid] = &feed.Feed{}
	}
	return l.byUser[uid]
}

func (l *refusalLog) fileFor(who vfs.Caller, shared bool) Growing {
	if !shared {
		return Growing{File: l.all.File()}
	}
	entries := &l.all
	if who.UID != 0 {
		entries = l.of(who.UID)
	}
	return Growing{File: entries.File(), private: true, reader: vfs.Caller{UID: who.UID, GID: who.GID}}
}

// AddRefusal adds an entry to .rowfs/errors.
func (db *Database) AddRefusal(uid uint32, file, reason string, text []byte) {
	now := time.Now().UnixMilli()
	entry := append(fieldtext.AppendTime(nil, now), " "+codec.Printable(file+": "+reason)+"\n"...)
	for line := range strings.Lines(string(text[:min(len(text), keptText)])) {
		entry = append(entry, "    > "+codec.Printable(strings.TrimSuffix(line, "\n"))+"\n"...)
	}
	feeds := []*feed.Feed{&db.refusals.all}
	if db.cfg.Shared && uid != 0 {
		feeds = append(feeds, db.refusals.of(uid))
	}
	for _, entries := range feeds {
		entries.Append(entry, now)
		entries.ShowLast(keptRefusals)
	}
}

// ExplainMiss tells .rowfs/errors of a name in this directory that leads to no row because several have it.
func (o Object) ExplainMiss(dirPath, name string, who vfs.Caller) {
	table, ok := o.Item.(tree.Place)
	if !ok || table.Table == "" || table.IsRow {
		return
	}
	t, err := o.Tree()
	if err != nil {
		return
	}
	if shared := t.SharedName(path.Base(dirPath), name); shared != nil {
		o.db.AddRefusal(who.UID, path.Join(dirPath, name), shared.Error(), nil)
	}
}
