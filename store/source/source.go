// Package source tells what a source is, and hands it to its backend.
package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"rowfs/codec/gunzip"
	"rowfs/store"
	"rowfs/store/backing"
	"rowfs/store/orient"
	"rowfs/store/ovsfile"
	"rowfs/store/ovsserver"
)

// format is what a file backend can do.
type format struct {
	open    func(context.Context, *backing.File, store.Options) (*store.DB, error)
	check   func(context.Context, *backing.File, store.Options) (store.Status, error)
	compact func(context.Context, *backing.File, string, store.Options) ([]store.Problem, error)
	repair  func(context.Context, *backing.File, store.RepairOptions) (*store.RepairReport, error)
}

var (
	ovsdbLog     = &format{ovsfile.Open, ovsfile.Check, ovsfile.Compact, ovsfile.Repair}
	orientExport = &format{orient.Open, orient.Check, orient.Compact, orient.Repair}
)

// IsServer reports whether a source names a server and not a file.
func IsServer(source string) bool { return ovsserver.IsRemote(source) }

func openFile(path string) (*backing.File, *format, error) {
	if IsServer(path) {
		return nil, nil, fmt.Errorf("%s is a server; this command takes a file", path)
	}
	file, err := backing.Open(path)
	if err != nil {
		return nil, nil, err
	}
	var r io.Reader = io.NewSectionReader(file, 0, file.Size())
	if file.Gzipped {
		r = gunzip.NewReader(file, file.Size(), store.DefaultMaxSize)
	}
	head, err := io.ReadAll(io.LimitReader(r, sniffSize))
	if len(head) == 0 && err != nil {
		file.Close()
		return nil, nil, fmt.Errorf("%s cannot be read: %w", path, err)
	}
	f, instead := detect(string(head))
	if f == nil && foreignFormat(string(head)) == "" {
		more, _ := io.ReadAll(io.LimitReader(r, searchSize)) // what can be read will do
		if ovsfile.IsPartOfLog(string(append(head, more...))) {
			f = ovsdbLog
		}
	}
	if f == nil {
		file.Close()
		return nil, nil, fmt.Errorf("%s is %s", path, instead)
	}
	return file, f, nil
}

// withFile runs one job on a file.
func withFile[T any](path string, job func(*backing.File, *format) (T, error)) (result T, err error) {
	file, f, err := openFile(path)
	if err != nil {
		return result, err
	}
	defer file.Close()
	if result, err = job(file, f); err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return result, err
}

// Open opens a file or connects to a server.
func Open(ctx context.Context, source string, opts store.Options) (*store.DB, error) {
	if IsServer(source) {
		return ovsserver.Open(ctx, source, opts)
	}
	file, f, err := openFile(source)
	if err != nil {
		return nil, err
	}
	db, err := f.open(ctx, file, opts)
	if err != nil {
		file.Close()
		return nil, fmt.Errorf("%s: %w", source, err)
	}
	return db, nil
}

// Check describes a file, and everything that is wrong in it.
func Check(ctx context.Context, path string, opts store.Options) (store.Status, error) {
	return withFile(path, func(file *backing.File, f *format) (store.Status, error) {
		if err := f.checkOptions(opts); err != nil {
			return store.Status{}, err
		}
		return f.check(ctx, file, opts)
	})
}

// checkOptions refuses those that would otherwise be passed over in silence.
func (f *format) checkOptions(opts store.Options) error {
	switch {
	case f == ovsdbLog && opts.Normalize:
		return errors.New("--normalize is for OrientDB exports")
	case f == orientExport && (opts.Schema != "" || opts.At != "" || opts.Salvage):
		return errors.New("--schema, --at and --salvage are for OVSDB files")
	}
	return nil
}

// CheckSeveral checks each file, and then compares those that are members of a cluster.
func CheckSeveral(ctx context.Context, paths []string, opts store.Options) ([]store.Status, store.Comparison, error) {
	var members ovsfile.Members
	statuses := make([]store.Status, len(paths))
	for i, path := range paths {
		status, err := Check(ctx, path, opts)
		if errors.Is(err, ovsfile.ErrJoinOnly) {
			status, err = store.Status{Format: "OVSDB clustered log, join-only"}, nil
		}
		if err == nil {
			_, err = withFile(path, func(file *backing.File, _ *format) (struct{}, error) {
				return struct{}{}, members.Add(path, file, len(status.Problems), opts)
			})
		}
		if ctx.Err() != nil {
			return nil, store.Comparison{}, ctx.Err()
		} else if err != nil {
			status = Unreadable(err)
		}
		statuses[i] = status
	}
	return statuses, members.Compare(), nil
}

// Unreadable is the status of a file that Check fails on.
func Unreadable(err error) store.Status {
	return store.Status{Problems: []store.Problem{{Record: -1, Violation: store.Violate(store.Invalid, "unreadable", "%v", err)}}}
}

// Compact rewrites a file as its current state: to the new file out, or with "" in place. It
// returns the damage that the result goes without.
func Compact(ctx context.Context, path, out string, opts store.Options) ([]store.Problem, error) {
	from, fromErr := os.Stat(path)
	if to, err := os.Stat(out); errors.Join(err, fromErr) == nil && os.SameFile(from, to) {
		out = ""
	}
	return withFile(path, func(file *backing.File, f *format) ([]store.Problem, error) {
		if err := f.checkOptions(opts); err != nil {
			return nil, err
		}
		return f.compact(ctx, file, out, opts)
	})
}

// Repair makes a damaged file loadable, keeping the original beside it.
func Repair(ctx context.Context, path string, opts store.RepairOptions) (*store.RepairReport, error) {
	return withFile(path, func(file *backing.File, f *format) (*store.RepairReport, error) {
		if err := f.checkOptions(opts.Options); err != nil {
			return nil, err
		}
		return f.repair(ctx, file, opts)
	})
}
