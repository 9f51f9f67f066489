package main

import (
	"io"
	"os"
	"os/signal"
	"slices"

	"github.com/urfave/cli/v2"

	"rowfs/fusefs"
)

func dumpCommand() *cli.Command {
	return &cli.Command{
		Name:      "dump",
		Usage:     "print every value on a line with its path, for grep",
		UsageText: "rowfs dump SOURCE [PATH] [--names] [--jsonl]",
		Description: `SOURCE is a file, a server, a mount or a past tree; FILE@N and FILE@TIME name a
past state. PATH is TABLE, TABLE/ROW or TABLE/ROW/FIELD.

Examples:
  rowfs dump --names conf.db | grep 10.0.0.5
  rowfs dump conf.db Port --jsonl | jq .tag`,
		Flags:  readingFlags(&cli.BoolFlag{Name: "jsonl", Usage: "print a table's rows as JSON, one on each line"}),
		Action: sourceFirst(runDump),
	}
}

func runDump(c *cli.Context) error {
	if err := wantArgs(c, 1, 2); err != nil {
		return err
	}
	from, err := parseSide(c.Args().First())
	if err != nil {
		return err
	}
	dump := fusefs.Dump{Path: slices.Concat(from.path, splitPath(c.Args().Get(1))), Names: c.Bool("names"), JSONL: c.Bool("jsonl")}
	if from.isMount {
		return dumpMount(from, dump)
	}
	r := newReader(c)
	defer r.close()
	state, err := r.state(from)
	if err != nil {
		return err
	}
	signal.Reset() // the reader may be slow, and Ctrl-C should not wait for it
	return fusefs.WriteDump(plainOutput(), state, dump)
}

func dumpMount(from side, dump fusefs.Dump) error {
	signal.Reset()
	query := from.query()
	query.Dump = &dump
	path, err := query.File(from.source)
	if err != nil {
		return err
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	_, err = io.Copy(plainOutput(), file)
	return err
}
