// Package source tells what a source is, and hands it to its backend.
package source

import (
	"context"
	"errors"
	"fmt"
	"os"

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
	survey  func(context.Context, *backing.File, store.Options) store.Survey
}

var (
	ovsdbLog     = &format{ovsfile.Open, ovsfile.Check, ovsfile.Compact, ovsfile.Repair, ovsfile.Survey}
	orientExport = &format{orient.Open, orient.Check, orient.Compact, orient.Repair, orient.Survey}
)

// IsServer reports whether a source names a server and not a file.
func IsServer(source string) bool { return ovsserver.IsRemote(source) }

// withFile runs one job on a file.
func withFile[T any](ctx context.Context, path string, opts store.Options, job func(*backing.File, *format) (T, error)) (result T, err error) {
	file, f, err := openFile(ctx, path, opts)
	if err != nil {
		return result, err
	}
	defer file.Close()
	if result, err = job(file, f); err != nil {
		err = fmt.Errorf("%s: %w", describe(path), err)
	}
	return result, err
}

// Open opens a file or connects to a server.
func Open(ctx context.Context, source string, opts store.Options) (*store.DB, error) {
	if IsServer(source) {
		return ovsserver.Open(ctx, source, opts)
	}
	file, f, err := openFile(ctx, source, opts)
	if err != nil {
		return nil, err
	}
	db, err := f.open(ctx, file, opts)
	if err != nil {
		file.Close()
		return nil, fmt.Errorf("%s: %w", describe(source), err)
	}
	return db, nil
}

// Check describes a file, and everything that is wrong in it.
func Check(ctx context.Context, path string, opts store.Options) (store.Status, error) {
	return withFile(ctx, path, opts, func(file *backing.File, f *format) (store.Status, error) {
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

var errNotInPlace = errors.New("this cannot be rewritten in place; name a new file with -o OUT")

// Compact rewrites a file as its current state: to the new file out, or with "" in place. It
// returns the damage that the result goes without.
func Compact(ctx context.Context, path, out string, opts store.Options) ([]store.Problem, error) {
	from, fromErr := os.Stat(path)
	if to, err := os.Stat(out); path != Stdin && out != Stdin && errors.Join(err, fromErr) == nil && os.SameFile(from, to) {
		out = ""
	}
	return withFile(ctx, path, opts, func(file *backing.File, f *format) ([]store.Problem, error) {
		if err := f.checkOptions(opts); err != nil {
			return nil, err
		}
		if out == "" && file.Copy != nil {
			return nil, errNotInPlace
		}
		return f.compact(ctx, file, out, opts)
	})
}

// Repair makes a damaged file loadable, keeping the original beside it.
func Repair(ctx context.Context, path string, opts store.RepairOptions) (*store.RepairReport, error) {
	return withFile(ctx, path, opts.Options, func(file *backing.File, f *format) (*store.RepairReport, error) {
		if err := f.checkOptions(opts.Options); err != nil {
			return nil, err
		}
		if opts.Output == "" && !opts.DryRun && file.Copy != nil {
			return nil, errNotInPlace
		}
		return f.repair(ctx, file, opts)
	})
}
