package ovsfile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/backing"
	"rowfs/store/ovsdb"
	"rowfs/store/ovsfile/internal/salvage"
)

// Compact writes the file's state as a standalone log of one transaction: to the new file out, or
// with "" in place. It returns the damage that the copy goes without.
func Compact(ctx context.Context, file *backing.File, out string, opts store.Options) ([]store.Problem, error) {
	if out == "" && (opts.At != "" || opts.Salvage) {
		return nil, errors.New("--at and --salvage leave the file as it is; name the new one with -o OUT")
	}
	s, problems, err := stateToCompact(ctx, file, opts)
	switch {
	case err != nil:
		return nil, err
	case out != "":
	case logOf(s).raft != nil || file.Gzipped:
		return nil, errors.New("a clustered or gzipped log is not rewritten in place; -o OUT writes an editable standalone copy")
	case len(problems) > 0:
		return nil, fmt.Errorf("compacting would lose the damaged records for good; run rowfs repair first (%w)", problems[0])
	}
	if opts.Schema != "" {
		var notes []store.Problem
		if s, notes, err = upgraded(ctx, s, opts, out == ""); err != nil {
			return nil, err
		}
		problems = append(problems, notes...)
	}
	content := func(w io.Writer) error {
		opts.Progress.Report("writing", 0, 1)
		_, err := w.Write(compacted(s))
		return err
	}
	if out != "" {
		return problems, file.Create(ctx, out, content)
	}
	return problems, locked(file, func() error { return file.Replace(ctx, content) })
}

func stateToCompact(ctx context.Context, file *backing.File, opts store.Options) (*store.Snapshot, []store.Problem, error) {
	if opts.Salvage {
		return salvagedState(ctx, file, opts)
	}
	s, err := load(ctx, file, opts)
	if err != nil {
		return nil, nil, err
	}
	problems := logOf(s).explainedProblems(s)
	if opts.At == "" {
		return s, problems, nil
	}
	txn, err := txnNamed(s, opts.At)
	if err != nil {
		return nil, nil, err
	}
	if txn < s.Txn { // what comes later does not matter
		problems = slices.DeleteFunc(logOf(s).allProblems(), func(p store.Problem) bool { return p.Record > txn })
	}
	past, err := s.History.Replay(ctx, nil, txn, nil)
	return past, problems, err
}

func txnNamed(s *store.Snapshot, name string) (int, error) {
	txn, err := s.TxnNamed(name)
	if err == nil && txn == 0 && name != "0" && s.Txn > 0 {
		err = fmt.Errorf("the log's history starts after %s; --at 0 gives the state that the file starts with", name)
	}
	return txn, err
}

func salvagedState(ctx context.Context, file *backing.File, opts store.Options) (*store.Snapshot, []store.Problem, error) {
	if opts.At != "" {
		return nil, nil, errors.New("--at does not go with --salvage")
	}
	damaged, err := openDamaged(ctx, file, opts, opts.SalvageEdits)
	if err != nil {
		return nil, nil, err
	}
	if damaged.IsClustered() {
		err = damaged.Committed(ctx)
	} else {
		_, err = damaged.Standalone(ctx)
	}
	if err != nil {
		return nil, nil, err
	}
	report := damaged.Report()
	problems := slices.Concat(report.Mended, report.Dropped, report.Lost, report.Left)
	if report.Losses != nil {
		problems = append(problems, store.Problem{Record: -1, Violation: store.Violate(store.Invalid, "salvage", "%s", report.Losses)})
	}
	return damaged.State(), problems, nil
}

func openDamaged(ctx context.Context, file *backing.File, opts store.Options, rehash bool) (*salvage.File, error) {
	text, err := wholeText(file, opts)
	if err != nil {
		return nil, err
	}
	rescue := salvage.Options{Rehash: rehash, Progress: opts.Progress}
	if opts.Schema != "" {
		if rescue.Schema, err = readSchema(ctx, opts); err != nil {
			return nil, err
		}
	}
	return salvage.Open(text, rescue), nil
}

func compacted(s *store.Snapshot) []byte {
	txn := ovsdb.Export(s, func(_ *ovslog.Table, c *ovslog.Column) bool { return c.Ephemeral })
	txn.Date, txn.Comment = time.Now().UnixMilli(), "rowfs: compacted"
	return ovsdb.ModelOf(s).AppendLog(nil, txn)
}
