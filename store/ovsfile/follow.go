package ovsfile

import (
	"bytes"
	"context"

	"rowfs/store"
	"rowfs/store/backing"
)

// landmarkSize covers a record's header, checksum included.
const landmarkSize = 64

// landmark is a piece of the file as it was read. While the first and the last record are still in
// place, growth is taken for an append and not for another file copied over this one.
type landmark struct {
	offset int64
	text   []byte
}

func (b *backend) landmarkAt(offset int64) landmark {
	text := make([]byte, min(landmarkSize, b.log.end-offset))
	n, _ := b.file.ReadAt(text, offset)
	return landmark{offset, text[:n]}
}

func (b *backend) mark() {
	b.landmarks = [...]landmark{b.landmarkAt(0), b.landmarkAt(b.log.entries[len(b.log.entries)-1].offset)}
}

func (b *backend) onlyAppendedTo(size int64) bool {
	for _, l := range b.landmarks {
		if !bytes.Equal(b.landmarkAt(l.offset).text, l.text) {
			return false
		}
	}
	return size >= b.log.end && !b.file.Gzipped && b.stale == ""
}

// follow catches up with whatever someone else did to the file.
func (b *backend) follow(ctx context.Context) {
	drift, now := b.file.Drift()
	if drift == backing.Unchanged {
		return
	}
	if why := b.file.WhyNotAppend(); why != "" {
		b.stopWriting(why)
	}
	if drift == backing.Removed {
		b.setStale("the file was removed")
		return
	}
	if drift != backing.Replaced {
		b.file.Accept(now)
	}
	// A server that finds a torn tail writes over it, which need not make the file longer.
	if (drift == backing.Grown || drift == backing.Rewritten && b.log.tail != nil) && b.onlyAppendedTo(now.Size()) {
		b.readAppended(ctx)
	} else {
		b.reload(ctx)
	}
}

func (b *backend) readAppended(ctx context.Context) {
	before, changes := b.db.Current(), []store.Change{}
	s, err := b.log.extend(ctx, before, b.file.Size(), nil, func(c *store.Commit) { changes = append(changes, c.Changes...) })
	if err != nil {
		b.setStale(err.Error())
		return
	}
	if b.mark(); s.Schema != before.Schema {
		b.db.Publish(s, nil)
	} else if s.Txn != before.Txn {
		b.db.Publish(s, changes)
	}
}

func (b *backend) reload(ctx context.Context) {
	file, err := b.file.Reopen()
	if err != nil {
		b.setStale(err.Error())
		return
	}
	l, s, err := load(ctx, file, b.opts)
	b.mu.Lock()
	old := b.file
	// Even an unreadable file is kept: its next change is the time to try again.
	if b.file, b.stale = file, ""; err == nil {
		b.log = l
	} else {
		b.stale = "the file was replaced by one that cannot be read: " + err.Error()
	}
	b.mu.Unlock()
	if old.Close(); err == nil {
		b.mark()
		b.db.Publish(s, nil)
	}
}

func (b *backend) setStale(why string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.stale = why
}
