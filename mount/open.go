package mount

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"rowfs/fusefs"
	"rowfs/store"
	"rowfs/store/source"
)

// shownWarnings bounds what a mount says when it starts.
const shownWarnings = 5

// opened is a database or a bundle, ready to be mounted.
type opened struct {
	tree *fusefs.FS
	// name is what the mount table shows.
	name string
	// readOnly has the kernel refuse writes, and noOpens keep quiet about opens.
	readOnly, noOpens bool
	// start is called once the kernel has the tree.
	start func() Ready
	close func(context.Context, store.Progress) error
}

func open(ctx context.Context, cfg Config, dir string, daemon fusefs.Daemon) (opened, error) {
	opts := fusefs.Options{Names: cfg.Names, Shared: cfg.AllowOther, Careful: cfg.Careful, Daemon: daemon, Log: cfg.Log}
	if source.IsBundle(ctx, cfg.Source, cfg.Store) {
		return openBundle(ctx, cfg, dir, opts)
	}
	db, err := source.Open(ctx, cfg.Source, cfg.Store)
	if err != nil {
		return opened{}, err
	}
	return openedDatabase(db, cfg, opts), nil
}

func openedDatabase(db *store.DB, cfg Config, opts fusefs.Options) opened {
	v, refused := errors.AsType[*store.Violation](db.Refusal())
	// A backup server can be made the active one, so the kernel must not be the one to refuse.
	opts.ReadOnly = refused && v.Cause == store.ReadOnly && (cfg.Store.ReadOnly || !source.IsServer(cfg.Source))
	start := func() Ready {
		db.Start()
		return describe(db)
	}
	return opened{fusefs.New(db, opts), db.Status().Source, opts.ReadOnly, opts.ReadOnly, start, db.Close}
}

func describe(db *store.DB) Ready {
	status := db.Status()
	r := Ready{Source: status.Source, Format: status.Format, Mode: fusefs.Mode(db)}
	for _, problem := range status.Problems[:min(len(status.Problems), shownWarnings)] {
		r.Warnings = append(r.Warnings, problem.Error())
	}
	if more := len(status.Problems) - shownWarnings; more > 0 {
		r.Warnings = append(r.Warnings, fmt.Sprintf("%d more problem(s); rowfs check lists them all", more))
	}
	return r
}

func openBundle(ctx context.Context, cfg Config, dir string, opts fusefs.Options) (opened, error) {
	avoid, err := OutOfBounds(cfg.Source)
	if err != nil {
		return opened{}, err
	}
	b, err := source.OpenBundle(ctx, cfg.Source, append(avoid, dir), cfg.Store)
	if err != nil {
		return opened{}, err
	}
	return opened{
		tree: fusefs.NewBundle(b, cfg.MemoryBudget, opts), name: b.Source, readOnly: true,
		start: func() Ready { return describeBundle(b, cfg.Dir) },
		close: func(context.Context, store.Progress) error {
			b.Close()
			return nil
		},
	}, nil
}

func describeBundle(b *store.Bundle, dir string) Ready {
	databases := slices.DeleteFunc(slices.Clone(b.Members), func(m *store.Member) bool { return !m.Opens })
	damaged := slices.DeleteFunc(slices.Clone(b.Members), func(m *store.Member) bool { return m.Damage == nil })
	r := Ready{Source: b.Source, Format: fmt.Sprintf("bundle of %d database(s)", len(databases)), Mode: fusefs.BundleMode, IsBundle: true}
	for _, m := range damaged[:min(len(damaged), shownWarnings)] {
		r.Warnings = append(r.Warnings, fmt.Sprintf("%s: %v", filepath.Join(filepath.Base(b.Source), m.Path), m.Damage))
	}
	if more := len(damaged) - shownWarnings; more > 0 {
		r.Warnings = append(r.Warnings, fmt.Sprintf("%d more problem(s); %s lists them all", more, filepath.Join(dir, fusefs.MetaDir, "databases")))
	}
	return r
}

// OutOfBounds returns the mount points of rowfs, which a search for databases must not enter: a tree has
// millions of files, and none is a database. It fails if one of the given directories is in such a tree.
func OutOfBounds(sources ...string) (dirs []string, err error) {
	for _, path := range sources {
		info, statErr := os.Stat(path)
		if e, err := enclosing(resolve(path)); err == nil && statErr == nil && info.IsDir() {
			return nil, fmt.Errorf("%s is in the rowfs mount on %s; name the file or the bundle itself", path, e.dir)
		}
	}
	entries, _ := mounts("self") // without /proc, none is known
	for _, e := range entries {
		dirs = append(dirs, e.dir)
	}
	return dirs, nil
}
