package main

import (
	"errors"
	"fmt"
	"math"
	"path"

	"github.com/urfave/cli/v2"

	"rowfs/fusefs"
	"rowfs/mount"
)

func restoreCommand() *cli.Command {
	return &cli.Command{
		Name:      "restore",
		Usage:     "bring fields, rows or tables back as they were",
		UsageText: "rowfs restore DIR N|TIME PATH... [--dry-run]",
		Description: `Makes each PATH as it was after transaction N, or at an RFC 3339 time, with its
types and ids, in one record. PATH is TABLE, TABLE/ROW or TABLE/ROW/FIELD, or "."
for everything. What did not exist then is removed. Rows that the restored values
refer to come back too, and a row that needs another to hold it is put back there.

cp -r from .rowfs/at/N cannot bring back a row: mkdir makes the row's fields, and
cp then fails to create them.

Examples:
  rowfs restore m 41 Port/eth0
  rowfs restore m 2024-05-02T18:00:00Z Bridge/br0/ports --dry-run`,
		Flags:  []cli.Flag{&cli.BoolFlag{Name: "dry-run", Aliases: []string{"n"}, Usage: "print the diff, consequences included, and commit nothing"}},
		Action: sourceFirst(runRestore),
	}
}

func runRestore(c *cli.Context) error {
	if err := wantArgs(c, 3, math.MaxInt); err != nil {
		return err
	}
	dirArg := c.Args().First()
	mountPoint, below, err := mount.Locate(dirArg)
	if err != nil {
		return err
	}
	if len(below) >= 3 && below[0] == fusefs.MetaDir && below[1] == "txn" {
		return errors.New("restore commits by itself, so it cannot be part of a transaction; name the mount point")
	}
	request := fusefs.Restoration{At: c.Args().Get(1), DryRun: c.Bool("dry-run")}
	for _, arg := range c.Args().Slice()[2:] {
		names := pathInTree(dirArg, mountPoint, below, arg)
		// An unset variable or a stray ".." must not turn the whole database back.
		if arg == "" || len(names) == 0 && path.Clean(arg) != "." {
			return usageError{fmt.Sprintf("%q names no table, row or field; \".\" is everything", arg)}
		}
		request.Paths = append(request.Paths, names)
	}
	client, err := fusefs.Connect(mountPoint)
	if err != nil {
		return err
	}
	defer client.Close()
	reply, err := client.Restore(request)
	if err != nil {
		return fmt.Errorf("not restored: %w", err)
	}
	return conclude(c, reply, nil)
}
