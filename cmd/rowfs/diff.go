package main

import (
	"context"
	"errors"
	"os/signal"
	"slices"

	"github.com/urfave/cli/v2"

	"rowfs/store/changelog"
)

func diffCommand() *cli.Command {
	return &cli.Command{
		Name:      "diff",
		Usage:     "compare two databases, or two states of one",
		UsageText: "rowfs diff A B [PATH] [--names] [--stat]",
		Description: `Each side is a file, a server, a mount or a past tree. FILE@N and FILE@TIME name
a past state. Exits with 0 if they are equal, 1 if they differ, and 2 for trouble.

Examples:
  rowfs diff conf.db@2024-05-01T18:00:00Z conf.db
  rowfs diff --names host1/conf.db host2/conf.db Port`,
		Flags: readingFlags(&cli.BoolFlag{Name: "stat", Usage: "only count the rows that differ, by table"}),
		Action: func(c *cli.Context) error {
			text, err := compareSides(c)
			if err == nil {
				err = printText(text)
			}
			switch {
			case errors.Is(err, context.Canceled):
				return err
			case err != nil:
				return usageError{err.Error()} // whose exit code is diff's for trouble
			case len(text) > 0:
				return quietExit(exitFailure)
			}
			return nil
		},
	}
}

func compareSides(c *cli.Context) ([]byte, error) {
	if err := wantArgs(c, 2, 3); err != nil {
		return nil, err
	}
	a, errA := parseSide(c.Args().Get(0))
	b, errB := parseSide(c.Args().Get(1))
	if errA != nil || errB != nil {
		return nil, errors.Join(errA, errB)
	} else if !slices.Equal(a.path, b.path) {
		return nil, errors.New("name two whole trees, and after them the PATH to compare")
	}
	comparison := changelog.Comparison{Path: slices.Concat(a.path, splitPath(c.Args().Get(2))), Names: c.Bool("names"), Stat: c.Bool("stat")}
	if a.isMount && a.source == b.source {
		query := a.query()
		query.Trees, query.Diff = append(query.Trees, b.tree), &comparison
		signal.Reset() // there is nothing to clean up
		reply, err := query.Ask(a.source)
		return reply.Text, err
	}
	r := newReader(c)
	defer r.close()
	before, err := r.state(a)
	if err != nil {
		return nil, err
	}
	after, err := r.state(b)
	if err != nil {
		return nil, err
	}
	signal.Reset()
	return comparison.Diff(before, after)
}
