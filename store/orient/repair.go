package orient

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/store"
	"rowfs/store/backing"
)

// Repair drops malformed records, the damaged entries of the journal, and later ones that no longer apply.
func Repair(ctx context.Context, file *backing.File, opts store.RepairOptions) (*store.RepairReport, error) {
	l, err := load(ctx, file, opts.Options)
	if err != nil {
		return nil, err
	}
	original, report := l.original, &store.RepairReport{}
	drops, err := l.planDrops(report)
	if err != nil {
		return nil, err
	}
	kept, err := l.salvageJournal(report)
	if err != nil {
		return nil, err
	}
	if len(drops) > 0 {
		l.reportDangling(report)
	}
	if opts.DryRun || !report.Needed() && opts.Output == "" {
		return report, nil
	}
	journal, err := packJournal(file, true, kept...)
	if err != nil {
		return nil, err
	}
	text := l.packed(file.Gzipped, opts.Progress, func(w io.Writer) error { return original.Rewrite(w, drops, l.model().def.Exporter) })
	content := func(w io.Writer) error {
		if err := text(w); err != nil {
			return err
		}
		return backing.Bytes(journal)(w)
	}
	if opts.Output != "" {
		return report, file.Create(ctx, opts.Output, content)
	}
	if err := (store.Losses{RowsKept: report.Kept, RowsLost: len(drops)}).CheckMost(); err != nil && !opts.Force {
		return report, err
	}
	if why := lock(file); why != "" {
		return nil, errors.New(why)
	}
	if report.Original, err = file.KeepOriginal(ctx); err == nil && len(drops) > 0 {
		report.DroppedText, err = keepText(ctx, file, original, drops)
	}
	if err != nil {
		return nil, err
	}
	return report, file.Replace(ctx, content)
}

func isBadPacking(p store.Problem) bool { return p.Rule == badGzip || p.Rule == backing.UnpackingRule }

// planDrops returns the splices that take malformed records out of the text.
func (l *loaded) planDrops(report *store.RepairReport) (drops []export.Splice, err error) {
	text := l.original
	for _, damage := range text.Damage {
		if damage.Lost == (export.Span{}) {
			return nil, fmt.Errorf("the damage is outside the records, and repair drops only those; correct it in an editor (%w)", damageProblem(damage))
		}
		drops = append(drops, export.Splice{Span: damage.Lost})
		report.Dropped = append(report.Dropped, damageProblem(damage))
	}
	for _, problem := range l.problems {
		if problem.Rule == repeatedRID || isBadPacking(problem) && !text.IsCut {
			report.Left = append(report.Left, problem)
		}
	}
	if len(drops) == 0 && len(report.Left) > 0 || slices.ContainsFunc(report.Left, isBadPacking) {
		return nil, fmt.Errorf("repair cannot tell what is right here; unpack the file and correct it in an editor (%w)", report.Left[0])
	}
	if text.IsCut {
		report.Left = append(report.Left, problemAt(text.Size, invalid("cut off", "the file ends inside its records; later records, and all indexes, are lost")))
	}
	for _, t := range l.base.Schema.Tables {
		if len(drops) > 0 {
			report.Kept += l.base.Count(t)
		}
	}
	return drops, nil
}

// salvageJournal returns the entries to keep.
func (l *loaded) salvageJournal(report *store.RepairReport) (kept []export.Entry, err error) {
	applied := l.current.Txn
	for i, piece := range l.journal {
		if errors.Is(piece.Err, export.ErrNewerJournal) {
			return nil, piece.Err
		}
		if piece.Err == nil && i >= applied {
			piece.Err = l.retry(piece.Entry, l.journal[i+1:])
		}
		if piece.Err != nil {
			report.Dropped = append(report.Dropped, l.journalProblem(i, piece.Err))
		} else {
			kept = append(kept, piece.Entry)
		}
	}
	report.Kept += len(kept)
	return kept, nil
}

// retry applies an entry that follows a lost one, if it needs nothing more to be consistent.
func (l *loaded) retry(e export.Entry, later []export.JournalPiece) error {
	if len(e.Sections) > 0 {
		next, err := evolve(l.text, l.current, e.Sections, later)
		if err == nil {
			err = l.checkEvolution(evolution{l.text, l.current}, next)
		}
		if err == nil {
			l.enter(next, e)
		}
		return err
	}
	d, err := l.redo(e)
	if err != nil {
		return err
	}
	alone := d.Changes()
	if err := l.model().Settle(d); err != nil {
		return err
	}
	if !slices.Equal(alone, d.Changes()) {
		return errors.New("the entry depends on one that was lost")
	}
	l.record(d, e.Comment)
	return nil
}

// reportDangling names the links that lead nowhere. An import may make them lead to another record.
func (l *loaded) reportDangling(report *store.RepairReport) {
	a, missing := l.auditorOf(l.text, l.current), map[codec.ID]bool{}
	for _, t := range a.tables {
		for _, r := range l.current.Rows(t.Table) {
			for id := range export.LinksIn(asRow(r).text) {
				if _, target := l.current.Locate(nil, id); target == nil && int64(id.Hi) >= 0 {
					missing[id] = true
				}
			}
		}
	}
	for link := range a.linksTo(l.current, missing) {
		a.report(link.from, link.field.Name, a.checkLink(a.draft, link.field.Type, link.target))
	}
	report.Left = append(report.Left, a.problems...)
}

// keepText writes what is dropped to an unused name beside the file, and returns that.
func keepText(ctx context.Context, file *backing.File, text *export.File, drops []export.Splice) (string, error) {
	var dropped []byte
	for _, drop := range drops {
		dropped = append(dropped, strings.TrimRight(text.Text(drop.Span), ", \t\r\n")+"\n"...)
	}
	for n := 0; ; n++ {
		path := file.Path + ".dropped"
		if n > 0 {
			path += "." + strconv.Itoa(n)
		}
		if err := file.Create(ctx, path, backing.Bytes(dropped)); !errors.Is(err, fs.ErrExist) {
			return path, err
		}
	}
}
