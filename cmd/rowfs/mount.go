package main

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/urfave/cli/v2"

	"rowfs/fusefs"
	"rowfs/mount"
	"rowfs/store"
	"rowfs/store/source"
)

func foregroundFlag() cli.Flag {
	return &cli.BoolFlag{Name: "foreground", Aliases: []string{"f"}, Usage: "stay in the foreground; Ctrl-C unmounts"}
}

func mountCommand() *cli.Command {
	return &cli.Command{
		Name:      "mount",
		Usage:     "mount a database file, a support bundle or a running ovsdb-server",
		UsageText: "rowfs mount SOURCE DIR [OPTIONS]",
		Description: `SOURCE is an OVSDB log, an OrientDB export, a server's socket, or unix:PATH,
tcp:HOST:PORT or ssl:HOST:PORT, comma-separated for a cluster. DIR is created
if it is missing.
A file that is in use, clustered, damaged or not writable is mounted read-only,
and followed as it changes. - is standard input.
A directory, or a tar or zip archive, is a bundle: each database in it is shown,
read-only, at its own path, and DIR/.rowfs/databases lists them.

Examples:
  rowfs mount conf.db m
  rowfs mount --read-only --names ovnnb_db.db.gz m
  rowfs mount --names sosreport.tar.xz m
  rowfs mount --careful unix:/run/openvswitch/db.sock m`,
		Flags: append([]cli.Flag{
			&cli.BoolFlag{Name: "read-only", Aliases: []string{"r"}, Usage: "take no lock and write nothing; the fastest way to read"},
			&cli.BoolFlag{Name: "names", Usage: "list rows, and print references, by name"},
			&cli.BoolFlag{Name: "careful", Usage: "outside rowfs txn, refuse a save that empties a file, and a save or rm that would delete rows"},
			foregroundFlag(),
			&cli.BoolFlag{Name: "allow-other", Usage: "let other users in, as far as the file's own mode does"},
			&cli.StringFlag{Name: "log", Usage: "append the daemon's messages to `FILE`"},
			&cli.BoolFlag{Name: "keep-journal", Usage: "do not fold an export's journal at unmount"},
			timezoneFlag(),
			maxSizeFlag(),
			&cli.StringFlag{Name: "memory", Value: fmt.Sprint(fusefs.DefaultBudget>>20, "M"), Usage: "for a bundle: let idle databases go to stay within `SIZE` of memory"},
			&cli.StringFlag{Name: "history-size", Usage: "for a server: keep up to `SIZE` of history; by default 64M, or the database's size if that is more"},
		}, serverFlags()...),
		Action: runMount,
	}
}

func runMount(c *cli.Context) error {
	if err := wantArgs(c, 2, 2); err != nil {
		return err
	}
	if err := checkMountOrder(c); err != nil {
		return err
	}
	opts, err := storeOptions(c)
	if err != nil {
		return err
	}
	opts.ReadOnly, opts.KeepJournal = c.Bool("read-only"), c.Bool("keep-journal")
	if c.IsSet("history-size") {
		if opts.HistorySize, err = sizeOption(c, "history-size"); err != nil {
			return err
		}
	}
	cfg := mount.Config{Source: c.Args().Get(0), Dir: c.Args().Get(1), Store: opts}
	cfg.Names, cfg.AllowOther, cfg.Careful = c.Bool("names"), c.Bool("allow-other"), c.Bool("careful")
	if cfg.MemoryBudget, err = sizeOption(c, "memory"); err != nil {
		return err
	}
	return launch(c, cfg, func(cfg mount.Config, ready func(mount.Ready)) error { return mount.Serve(c.Context, cfg, ready) },
		func(r mount.Ready) { announceMount(cfg, r) })
}

func announceMount(cfg mount.Config, r mount.Ready) {
	for _, warning := range r.Warnings {
		say("warning: %s", warning)
	}
	if r.IsBundle {
		say("mounted on %s (%s, read-only); see %s", cfg.Dir, r.Format, filepath.Join(cfg.Dir, ".rowfs/databases"))
		return
	}
	say("mounted on %s (%s); see %s", cfg.Dir, r.Format, filepath.Join(cfg.Dir, ".rowfs/help"))
	if r.Mode != "read-write" && !cfg.Store.ReadOnly {
		say("%s", r.Mode)
	}
}

// launch runs serve here with --foreground, and otherwise in a daemon. Either way announce runs
// where the user is.
func launch(c *cli.Context, cfg mount.Config, serve func(mount.Config, func(mount.Ready)) error, announce func(mount.Ready)) error {
	cfg.Log = slog.New(slog.NewTextHandler(os.Stderr, nil))
	if mount.IsDaemon() {
		return mount.RunDaemon(func(progress store.Progress, ready func(mount.Ready)) error {
			cfg.Store.Progress = progress
			return serve(cfg, ready)
		})
	}
	var log *os.File
	if path := c.String("log"); path != "" {
		var err error
		// Refusals quote values, so the log is private.
		if log, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600); err != nil {
			return err
		}
		defer func() { _ = log.Close() }()
		cfg.Log = slog.New(slog.NewTextHandler(log, nil))
	}
	progress, erase := newProgress()
	defer erase()
	ready := func(r mount.Ready) {
		erase()
		announce(r)
	}
	if cfg.Store.Progress = progress; c.Bool("foreground") {
		return serve(cfg, ready)
	}
	var input *os.File
	if cfg.Source == source.Stdin {
		input = os.Stdin
	}
	r, err := mount.SpawnReading(c.Context, input, log, progress)
	if r != nil {
		ready(*r)
	}
	return err
}
