package ovsfile

import (
	"context"
	"errors"
	"io"
	"iter"
	"runtime"
	"sync"

	"golang.org/x/sys/unix"

	"rowfs/codec"
	"rowfs/codec/frame"
	"rowfs/codec/ovslog"
	"rowfs/store/ovsdb"
)

const (
	batchSize   = 128 << 10
	largeRecord = 1 << 20 // its checksum is worth a core of its own
)

// decoded is a record on its way from the file to the draft.
type decoded struct {
	frame.Record
	number int
	role   role
	model  *ovsdb.Model // in force from this record on
	txn    ovslog.Txn
	hasTxn bool
	err    error
	// isPreview marks some first rows of a record that is still being decoded and verified.
	isPreview bool
}

// isStart reports whether a record is the file's first. In a clustered file that is also the first record with
// rows, as the snapshot is in the header.
func (d *decoded) isStart() bool { return d.number == 0 }

// addsToState reports whether a record's rows go on top of what there is, and so can be previewed.
func (d *decoded) addsToState() bool { return d.role == transaction || d.isStart() }

func (d *decoded) replacesSchema() bool { return d.role == newSchema && !d.isStart() }

// converts reports whether a record keeps the rows under a new schema.
func (d *decoded) converts() bool { return d.replacesSchema() && !d.hasTxn }

type batch struct {
	records []decoded
	ready   chan struct{}
	retired [][]byte // blocks that no later batch points into
	// previews, if set, lets the one large record of the batch be applied while it is read.
	previews chan []ovslog.Patch
}

// spares is memory on its way back to the reader. A large log would otherwise be garbage twice over.
type spares struct {
	records chan []decoded
	blocks  chan []byte
}

func offer[T any](spares chan<- T, spare T) {
	select {
	case spares <- spare:
	default:
	}
}

func take[T any](spares <-chan T) (spare T) {
	select {
	case spare = <-spares:
	default:
	}
	return spare
}

// newBlock asks for huge pages for a huge record, since most of the time to read one goes into page faults.
func newBlock(size int) []byte {
	const hugePage = 2 << 20
	block := make([]byte, size)
	if size >= 2*hugePage {
		_ = unix.Madvise(block, unix.MADV_HUGEPAGE) // only advice
	}
	return block
}

// scan yields the records from number first up to the offset end, in order. Reading, checksums and
// decoding run ahead on other cores, since only applying has to be sequential.
func (l *log) scan(ctx context.Context, model *ovsdb.Model, first int, end int64) iter.Seq[*decoded] {
	return func(yield func(*decoded) bool) {
		ctx, cancel := context.WithCancel(ctx)
		var running sync.WaitGroup
		defer running.Wait()
		defer cancel()
		workers := min(runtime.GOMAXPROCS(0), 4)
		work, ordered := make(chan *batch, 4*workers), make(chan *batch, 4*workers)
		spare := spares{make(chan []decoded, cap(ordered)+2), make(chan []byte, cap(ordered)+2)}
		for range workers {
			running.Go(func() {
				var decoder ovslog.Decoder
				for b := range work {
					l.decodeBatch(ctx, &decoder, b)
				}
			})
		}
		running.Go(func() {
			defer close(work)
			defer close(ordered)
			for b := range l.batches(model, first, end, spare) {
				select {
				case ordered <- b:
					work <- b
				case <-ctx.Done():
					return
				}
			}
		})
		for b := range ordered {
			for b.previews != nil {
				rows, more := <-b.previews
				if !more {
					break
				} else if !yield(&decoded{txn: ovslog.Txn{Rows: rows}, isPreview: true}) {
					return
				}
			}
			if <-b.ready; ctx.Err() != nil {
				return
			}
			for i := range b.records {
				if !yield(&b.records[i]) {
					return
				}
			}
			clear(b.records)
			offer(spare.records, b.records[:0])
			for _, block := range b.retired {
				offer(spare.blocks, block)
			}
		}
	}
}

// batches splits the file. The last record that it yields may carry a framing error.
func (l *log) batches(model *ovsdb.Model, number int, end int64, spare spares) iter.Seq[*batch] {
	return func(yield func(*batch) bool) {
		entries, offset := l.entriesFrom(number)
		reader := frame.NewReader(l.data, l.magic(), offset, end)
		var b *batch
		var block []byte
		reader.Allocate = func(size int) []byte {
			if len(block) == frame.BlockSize {
				b.retired = append(b.retired, block)
			}
			if block = take(spare.blocks); len(block) != size {
				block = newBlock(size)
			}
			return block
		}
		for more := true; more; {
			b = &batch{ready: make(chan struct{}), records: take(spare.records)}
			for start := reader.Offset(); more && reader.Offset()-start < batchSize; number++ {
				record, err := reader.Next()
				if more = err == nil; errors.Is(err, io.EOF) {
					break
				} else if err != nil {
					record.Offset = reader.Offset()
				}
				d := decoded{Record: record, number: number, role: transaction, err: err}
				if len(entries) > 0 {
					if d.role = entries[0].role; d.role == newSchema {
						model = l.modelAt(number)
					}
					entries = entries[1:]
				}
				if d.model = model; len(d.Body) >= largeRecord && d.addsToState() {
					// What comes before it must be applied before its previews are.
					if !yield(b) {
						return
					}
					b = &batch{ready: make(chan struct{})}
					const smallestRow = 40
					b.previews = make(chan []ovslog.Patch, len(d.Body)/smallestRow/ovslog.PreviewRows) // never full
				}
				b.records = append(b.records, d)
			}
			if !yield(b) {
				return
			}
		}
	}
}

func (l *log) decodeBatch(ctx context.Context, decoder *ovslog.Decoder, b *batch) {
	defer close(b.ready)
	if decoder.Preview = nil; b.previews != nil {
		defer close(b.previews)
		decoder.Preview = func(rows []ovslog.Patch) { b.previews <- rows }
	}
	for i := 0; i < len(b.records) && ctx.Err() == nil; i++ {
		l.decode(decoder, &b.records[i])
	}
}

func (l *log) decode(decoder *ovslog.Decoder, d *decoded) {
	if d.err != nil || d.role == bookkeeping {
		return
	}
	var checksum error
	if len(d.Body) < largeRecord {
		if checksum = d.Verify(); checksum == nil {
			l.decodeBody(decoder, d)
		}
	} else {
		var verifying sync.WaitGroup
		verifying.Go(func() { checksum = d.Verify() })
		l.decodeBody(decoder, d)
		verifying.Wait()
	}
	if checksum != nil {
		d.err = checksum
	} else {
		d.Body = nil
	}
}

func (l *log) decodeBody(decoder *ovslog.Decoder, d *decoded) {
	text := codec.Frozen(d.Body)
	if l.raft != nil {
		var record ovslog.RaftRecord
		if record, d.err = ovslog.ParseRaftRecord(text); d.err != nil {
			return
		}
		text = record.Txn
	} else if d.role == newSchema {
		text = ""
	}
	if d.hasTxn = text != ""; d.hasTxn {
		d.txn, d.err = decoder.Txn(d.model.Def, text)
	}
}
