package fusefs

import (
	"slices"
	"strings"
	"sync"
	"time"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
)

const (
	keptRefusals = 100
	keptText     = 256 << 10 // of each refused save
)

type refusal struct {
	time         time.Time
	uid          uint32
	work         *workspace
	path, reason string
	text         string
}

// refusalLog is .rowfs/errors.
type refusalLog struct {
	mu      sync.Mutex
	entries []refusal
}

// refuse records why a write failed, since an errno cannot say it, and returns err.
func (f *FS) refuse(work *workspace, who Caller, path string, text []byte, err error) error {
	if err == nil {
		return nil
	}
	if work.txn != nil {
		path = MetaDir + "/" + txnDirName + "/" + work.name + "/" + path
	}
	r := refusal{time.Now(), who.UID, work, codec.Printable(path), codec.Printable(err.Error()), string(text[:min(len(text), keptText)])}
	f.opts.Log.Info("refused", "path", r.path, "uid", who.UID, "reason", r.reason)
	log := &f.refusals
	log.mu.Lock()
	defer log.mu.Unlock()
	// One save can be refused at more than one close.
	log.entries = slices.DeleteFunc(log.entries, func(old refusal) bool {
		return old.uid == r.uid && old.path == r.path && old.reason == r.reason && old.text == r.text && r.time.Sub(old.time) < 20*time.Millisecond
	})
	log.entries = append(slices.Delete(log.entries, 0, max(len(log.entries)+1-keptRefusals, 0)), r)
	return err
}

// refuse is for a request about a name in the call's directory.
func (c *call) refuse(name string, err error) error {
	return c.FS.refuse(c.work(), c.Caller, c.node.path(name), nil, err)
}

func (log *refusalLog) matching(keep func(refusal) bool) []refusal {
	log.mu.Lock()
	defer log.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(log.entries), func(r refusal) bool { return !keep(r) })
}

// errorsFile shows each user of a shared mount only their own refusals: the text was never stored,
// and may come from a private transaction.
func (c *call) errorsFile(name string) (child, error) {
	var text []byte
	var latest int64
	for _, r := range c.refusals.matching(func(r refusal) bool { return !c.opts.Shared || c.UID == 0 || r.uid == c.UID }) {
		latest = r.time.UnixMilli()
		text = append(fieldtext.AppendTime(text, latest), " "+r.path+": "+r.reason+"\n"...)
		for line := range strings.Lines(r.text) {
			text = append(text, "    > "+codec.Printable(strings.TrimSuffix(line, "\n"))+"\n"...)
		}
	}
	return c.frozen(name, token{text: codec.Frozen(text), uid: c.UID}, func() (*frozenFile, error) {
		file := c.frozenBytes(text, latest)
		if c.opts.Shared {
			file.stat.Mode, file.stat.UID, file.stat.GID = 0o400, c.UID, c.GID
		}
		return file, nil
	})
}
