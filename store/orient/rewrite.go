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

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/store"
	"rowfs/store/backing"
)

// splices says where each edit goes in the export's text.
func (l *loaded) splices() []export.Splice {
	var splices []export.Splice
	for _, id := range slices.SortedFunc(maps.Keys(l.edited), codec.ID.Compare) {
		splice := export.Splice{Span: l.spanOf(id)}
		if _, now := l.current.Locate(nil, id); now != nil {
			splice.Text = asRow(now).text
		}
		if splice.Text != "" || splice.Start < splice.End {
			splices = append(splices, splice)
		}
	}
	slices.SortStableFunc(splices, func(a, b export.Splice) int { return cmp.Or(cmp.Compare(a.Start, b.Start), cmp.Compare(a.End, b.End)) })
	return splices
}

// spanOf returns where a record stands in the export. That of a new one is empty, and before the next
// higher RID, which keeps them in order.
func (l *loaded) spanOf(id codec.ID) export.Span {
	if _, old := l.base.Locate(nil, id); old != nil {
		return export.Span{Start: asRow(old).offset, End: asRow(old).offset + int64(len(asRow(old).text))}
	}
	offset := l.text.Records.End
	for _, t := range l.base.Schema.Tables {
		for _, r := range l.base.RowsFrom(t, id) {
			offset = min(offset, asRow(r).offset)
			break
		}
	}
	return export.Span{Start: offset, End: offset}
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

// folded is the export with its edits in place.
func (l *loaded) folded(gzipped bool, progress store.Progress) backing.Content {
	return l.packed(gzipped, progress, func(w io.Writer) error { return l.text.Rewrite(w, l.splices(), l.model().def.Exporter) })
}

// packed makes a file of a text. If gzipped it is one member, which is all that the importer reads.
func (l *loaded) packed(gzipped bool, progress store.Progress, text backing.Content) backing.Content {
	rewrite := func(w io.Writer) error { return text(&counted{Writer: w, total: l.text.Size, progress: progress}) }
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
	if err != nil {
		return nil, err
	}
	content := l.folded(file.Gzipped, opts.Progress)
	if opts.Normalize {
		content = l.packed(file.Gzipped, opts.Progress, l.normalized)
	}
	switch {
	case l.textIsHurt || out == "" && len(l.problems) > 0:
		return nil, fmt.Errorf("%s (%w)", l.whyReadOnly(), l.problems[0])
	case slices.ContainsFunc(l.journal, func(piece export.JournalPiece) bool { return errors.Is(piece.Err, export.ErrNewerJournal) }):
		return nil, export.ErrNewerJournal
	case out != "":
		return l.problems, file.Create(ctx, out, content)
	case l.current.Txn == 0 && !opts.Normalize:
		return nil, nil
	}
	return nil, file.Replace(ctx, content)
}
