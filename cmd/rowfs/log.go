package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"

	"github.com/urfave/cli/v2"

	"rowfs/fusefs"
	"rowfs/mount"
	"rowfs/store/changelog"
	"rowfs/store/source"
)

func logCommand() *cli.Command {
	return &cli.Command{
		Name:      "log",
		Usage:     "list transactions, newest first",
		UsageText: "rowfs log DIR|FILE [-p] [-n COUNT] [PATH]",
		Description: `Prints number, time, rows changed and comment, separated by tabs. PATH is
TABLE, TABLE/ROW or TABLE/ROW/FIELD; the row may have been deleted since.

Examples:
  rowfs log conf.db
  rowfs log m -p Port/eth0/tag`,
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "patch", Aliases: []string{"p"}, Usage: "show each transaction as a diff"},
			&cli.UintFlag{Name: "max-count", Aliases: []string{"n"}, Usage: "show only the newest `COUNT`", DefaultText: "all"},
			&cli.BoolFlag{Name: "names", Usage: "show rows and references by name"},
			maxSizeFlag(),
		},
		Action: runLog,
	}
}

func runLog(c *cli.Context) error {
	if err := wantArgs(c, 1, 2); err != nil {
		return err
	}
	query := changelog.Query{Patch: c.Bool("patch"), Names: c.Bool("names"), Limit: int(c.Uint("max-count"))}
	from, narrowing := c.Args().First(), c.Args().Get(1)
	query.Path = splitPath(narrowing)
	dir, below, err := mount.Locate(from)
	var text []byte
	if errors.Is(err, mount.ErrNotMounted) {
		text, err = logOfFile(c, from, query)
	} else if err == nil {
		query.Path = pathInTree(from, dir, below, narrowing)
		signal.Reset() // there is nothing to clean up
		text, err = fusefs.QueryLog(dir, query)
	}
	if err != nil {
		return err
	}
	return printText(text)
}

func logOfFile(c *cli.Context, file string, query changelog.Query) ([]byte, error) {
	if info, err := os.Stat(file); err == nil && info.IsDir() {
		return nil, fmt.Errorf("%s: %w", file, mount.ErrNotMounted)
	} else if source.IsServer(file) {
		return nil, errors.New("a server keeps no history for its clients; name its file, or a mount of it")
	}
	opts, err := storeOptions(c)
	if err != nil {
		return nil, err
	}
	progress, erase := newProgress()
	opts.ReadOnly, opts.Progress = true, progress
	db, err := source.Open(c.Context, file, opts)
	if erase(); err != nil {
		return nil, err
	}
	warn(db.Status().Problems)
	text, err := changelog.Log(c.Context, db, query)
	return text, errors.Join(err, db.Close(c.Context, nil))
}
