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

func (b *backend) landmarkAt(file *backing.File, offset int64) landmark {
	text := make([]byte, min(landmarkSize, b.log().end-offset))
	n, _ := file.ReadAt(text, offset)
	return landmark{offset, text[:n]}
}

func (b *backend) mark(file *backing.File) {
	entries := b.log().entries
	b.landmarks = [...]landmark{b.landmarkAt(file, 0), b.landmarkAt(file, entries[len(entries)-1].offset)}
}

func (b *backend) CatchUp(ctx context.Context, file *backing.File, drift backing.Drift) bool {
	l, before, changes := b.log(), b.DB.Current(), []store.Change{}
	// A server that finds a torn tail writes over it, which need not make the file longer.
	if drift == backing.Rewritten && l.tail == nil || file.Size() < l.end || file.Gzipped {
		return false
	}
	for _, known := range b.landmarks {
		if !bytes.Equal(b.landmarkAt(file, known.offset).text, known.text) {
			return false
		}
	}
	s, err := l.extend(ctx, before, file.Size(), nil, func(c *store.Commit) { changes = append(changes, c.Changes...) })
	if err != nil {
		return false
	}
	if b.mark(file); s.Schema != before.Schema {
		b.DB.Publish(s, nil)
	} else if s.Txn != before.Txn {
		b.DB.Publish(s, changes)
	}
	return true
}

func (b *backend) Reload(ctx context.Context, file *backing.File) error {
	s, err := load(ctx, file, b.opts)
	if err == nil {
		b.DB.Publish(s, nil)
		b.mark(file)
	}
	return err
}
