package ovsfile

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"rowfs/codec"
	"rowfs/codec/frame"
	"rowfs/codec/gunzip"
	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/backing"
	"rowfs/store/ovsdb"
)

// locked runs f under OVS's lock on a writable file.
func locked(file *backing.File, f func() error) error {
	if why := file.OpenForWriting(); why != "" {
		return errors.New(why)
	}
	defer file.StopWriting()
	if err := takeLock(file); err != nil {
		return err
	}
	return f()
}

// Compact writes the file's state as a standalone log of one transaction: to the new file out, or
// with "" in place. It returns the damage that the copy goes without.
func Compact(ctx context.Context, file *backing.File, out string, opts store.Options) ([]store.Problem, error) {
	s, err := load(ctx, file, opts)
	if err != nil {
		return nil, err
	}
	problems := logOf(s).allProblems()
	content := func(w io.Writer) error {
		opts.Progress.Report("writing", 0, 1)
		_, err := w.Write(compacted(s))
		return err
	}
	switch {
	case out != "":
		return problems, file.Create(ctx, out, content)
	case logOf(s).raft != nil || file.Gzipped:
		return nil, errors.New("a clustered or gzipped log is not rewritten in place; -o OUT writes an editable standalone copy")
	case len(problems) > 0:
		return nil, fmt.Errorf("compacting would lose the damaged records for good; run rowfs repair first (%w)", problems[0])
	}
	return nil, locked(file, func() error { return file.Replace(ctx, content) })
}

func compacted(s *store.Snapshot) []byte {
	txn := ovsdb.Export(s, func(_ *ovslog.Table, c *ovslog.Column) bool { return c.Ephemeral })
	txn.Date, txn.Comment = time.Now().UnixMilli(), "rowfs: compacted"
	schema := strings.TrimSpace(ovsdb.ModelOf(s).Def.Text) + "\n"
	return frame.Append(frame.Append(nil, ovslog.StandaloneMagic, []byte(schema)), ovslog.StandaloneMagic, ovslog.AppendTxn(nil, txn))
}

// Repair rewrites a standalone log with the records that still apply.
func Repair(ctx context.Context, file *backing.File, opts store.RepairOptions) (*store.RepairReport, error) {
	if file.Size() > opts.MaxSize {
		return nil, gunzip.TooLarge(opts.MaxSize)
	}
	text := make([]byte, file.Size())
	if _, err := file.ReadAt(text, 0); err != nil {
		return nil, err
	}
	if file.Gzipped {
		return nil, errors.New("the log is gzipped; unpack it with gunzip, and repair that")
	}
	if bytes.HasPrefix(text, []byte(ovslog.ClusterMagic)) {
		return nil, errors.New("a clustered file is repaired by rejoining its cluster; rowfs compact FILE -o OUT writes its last consistent state as a standalone log")
	}
	repaired, report, err := salvage(ctx, text, opts)
	if err != nil || opts.DryRun || !report.Needed() {
		return report, err
	}
	return report, locked(file, func() (err error) {
		if report.Original, err = file.KeepOriginal(ctx); err != nil {
			return err
		}
		return file.Replace(ctx, backing.Bytes(repaired))
	})
}

// undoEditor takes back what a text editor does to a whole file. A sound record has no raw CR.
func undoEditor(text []byte, report *store.RepairReport) []byte {
	mended := func(detail string) {
		report.Mended = append(report.Mended, store.Problem{Record: -1, Violation: store.Violate(store.Invalid, "encoding", "%s", detail)})
	}
	if codec.IsUTF16(codec.Frozen(text)) {
		if decoded, err := codec.DecodeText(codec.Frozen(text)); err == nil {
			text = []byte(decoded)
			mended("converted UTF-16 back to UTF-8")
		}
	}
	if rest, marked := bytes.CutPrefix(text, []byte(codec.BOM)); marked {
		text = rest
		mended("removed a byte-order mark")
	}
	if header, _, _ := bytes.Cut(text, []byte("\n")); bytes.HasSuffix(header, []byte("\r")) {
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
		mended("converted CRLF line ends back to LF")
	}
	return text
}

func salvage(ctx context.Context, text []byte, opts store.RepairOptions) ([]byte, *store.RepairReport, error) {
	report := &store.RepairReport{}
	if opts.Rehash {
		text = undoEditor(text, report)
	}
	var s salvager
	repaired, number := make([]byte, 0, len(text)), 0
	for _, piece := range frame.Salvage(text, ovslog.StandaloneMagic) {
		if err := ctx.Err(); err != nil {
			return nil, nil, err
		}
		opts.Progress.Report("reading", piece.Offset, int64(len(text)))
		problem, body := store.Problem{Record: number, Offset: piece.Offset}, piece.Body
		if piece.Err != nil {
			if len(bytes.TrimSpace(body)) == 0 && bytes.IndexAny(text[piece.Offset:][:1], " \r\n") == 0 {
				problem.Record, problem.Violation = -1, store.Violate(store.Invalid, "framing", "removed blank lines")
				report.Mended = append(report.Mended, problem)
				continue
			}
			problem.Violation = framingViolation(piece.Err)
			if body = []byte(string(bytes.TrimSpace(body)) + "\n"); ovslog.CheckJSON(codec.Frozen(body)) == nil {
				if opts.Rehash {
					problem.Violation = nil
				} else {
					problem.Detail += rehashHint
				}
			}
		}
		if problem.Violation == nil {
			problem.Violation = s.apply(codec.Frozen(body))
		}
		switch {
		case problem.Violation != nil && s.draft == nil:
			return nil, nil, &damagedStart{problem}
		case problem.Violation != nil:
			report.Dropped = append(report.Dropped, problem)
		default:
			if piece.Err != nil {
				problem.Violation = store.Violate(store.Invalid, "checksum", "recomputed the length and the checksum")
				report.Mended = append(report.Mended, problem)
			}
			repaired = frame.Append(repaired, ovslog.StandaloneMagic, body)
			report.Kept++
		}
		number++
	}
	return repaired, report, nil
}

// salvager tries records against the state that those kept so far give.
type salvager struct {
	draft    *store.Draft
	decoder  ovslog.Decoder
	replayer ovsdb.Replayer
}

func (s *salvager) apply(body string) *store.Violation {
	if s.draft == nil {
		model, err := ovsdb.NewModel(body, ovsdb.File)
		if err != nil {
			return store.Violate(store.Invalid, "schema", "%v", err)
		}
		s.draft = store.NewSnapshot(model.Schema, nil).Draft(0)
		return nil
	}
	txn, err := s.decoder.Txn(ovsdb.ModelOf(&s.draft.Snapshot).Def, body)
	if err != nil {
		return ovsdb.DecodeViolation(err)
	}
	defer s.draft.Advance(0)
	return s.replayer.Apply(s.draft, txn)
}
