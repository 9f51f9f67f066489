package orient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/klauspost/compress/gzip"

	"rowfs/codec/export"
	"rowfs/store"
	"rowfs/store/backing"
)

// splices says where each edit goes in the export's text.
func (l *loaded) splices() []export.Splice {
	var splices []export.Splice
	for _, key := range slices.SortedFunc(maps.Keys(l.edited), func(a, b store.Key) int { return a.ID.Compare(b.ID) }) {
		var splice export.Splice
		if now := asRow(l.current.Row(key)); now != nil {
			splice.Text = now.text
		}
		if old := asRow(l.base.Row(key)); old != nil {
			splice.Span = export.Span{Start: old.offset, End: old.offset + int64(len(old.text))}
		} else if splice.Text != "" {
			splice.Start = l.placeFor(key)
			splice.End = splice.Start
		} else {
			continue
		}
		splices = append(splices, splice)
	}
	slices.SortStableFunc(splices, func(a, b export.Splice) int { return cmp.Or(cmp.Compare(a.Start, b.Start), cmp.Compare(a.End, b.End)) })
	return splices
}

// placeFor keeps RIDs in order: a new record goes before the next higher one.
func (l *loaded) placeFor(key store.Key) int64 {
	offset := l.text.Records.End
	for _, t := range l.model.tables {
		for _, r := range l.base.RowsFrom(t.Table, key.ID) {
			offset = min(offset, asRow(r).offset)
			break
		}
	}
	return offset
}

type counted struct {
	io.Writer
	done, total int64
	progress    store.Progress
}

func (c *counted) Write(p []byte) (int, error) {
	c.done += int64(len(p))
	c.progress.Report("folding", min(c.done, c.total), c.total)
	return c.Writer.Write(p)
}

// folded is the export with its edits in place. It is one gzip member, which is all that the
// importer reads.
func (l *loaded) folded(gzipped bool, progress store.Progress) backing.Content {
	rewrite := func(w io.Writer) error {
		return l.text.Rewrite(&counted{Writer: w, total: l.text.Size, progress: progress}, l.splices(), l.model.def.Exporter)
	}
	if !gzipped {
		return rewrite
	}
	return func(w io.Writer) error {
		packer := gzip.NewWriter(w)
		if err := rewrite(packer); err != nil {
			return err
		}
		return packer.Close()
	}
}

// Compact folds the journal: into the new file out, or with "" in place.
func Compact(ctx context.Context, file *backing.File, out string, opts store.Options) ([]store.Problem, error) {
	if out == "" {
		if why := lock(file); why != "" {
			return nil, errors.New(why)
		}
	}
	l, err := load(ctx, file, opts)
	switch {
	case err != nil:
		return nil, err
	case l.textIsHurt || out == "" && len(l.problems) > 0:
		return nil, fmt.Errorf("%s (%w)", l.whyReadOnly(), l.problems[0])
	case out != "":
		return l.problems, file.Create(ctx, out, l.folded(file.Gzipped, opts.Progress))
	case l.current.Txn == 0:
		return nil, nil
	}
	return nil, file.Replace(ctx, l.folded(file.Gzipped, opts.Progress))
}

// Repair drops the damaged entries of the journal, and later ones that no longer apply.
func Repair(ctx context.Context, file *backing.File, opts store.RepairOptions) (*store.RepairReport, error) {
	l, err := load(ctx, file, opts.Options)
	if err != nil {
		return nil, err
	}
	if l.textIsHurt {
		return nil, fmt.Errorf("repair mends an export's journal, not its text; correct that in an editor (%w)", l.problems[0])
	}
	report := &store.RepairReport{Kept: l.current.Txn}
	var kept []export.Entry
	for i, piece := range l.journal {
		if errors.Is(piece.Err, export.ErrNewerJournal) {
			return nil, piece.Err
		}
		if piece.Err == nil && len(report.Dropped) > 0 {
			if piece.Err = l.retry(piece.Entry); piece.Err == nil {
				report.Kept++
			}
		}
		if piece.Err != nil {
			report.Dropped = append(report.Dropped, l.journalProblem(i, piece.Err))
		} else {
			kept = append(kept, piece.Entry)
		}
	}
	if opts.DryRun || !report.Needed() {
		return report, nil
	}
	if why := lock(file); why != "" {
		return nil, errors.New(why)
	}
	journal, err := packJournal(file, true, kept...)
	if err == nil {
		report.Original, err = file.KeepOriginal(ctx)
	}
	if err != nil {
		return nil, err
	}
	l.edited = nil // the text is written as it is, with the journal after it
	return report, file.Replace(ctx, func(w io.Writer) error {
		if err := l.folded(file.Gzipped, opts.Progress)(w); err != nil {
			return err
		}
		return backing.Bytes(journal)(w)
	})
}

// retry applies an entry that follows a lost one, if it needs nothing more to be consistent.
func (l *loaded) retry(e export.Entry) error {
	d := l.redo(e)
	alone := d.Changes()
	if err := l.model.Settle(d); err != nil {
		return err
	}
	if !slices.Equal(alone, d.Changes()) {
		return errors.New("the entry depends on one that was lost")
	}
	l.record(d, e.Comment)
	return nil
}
