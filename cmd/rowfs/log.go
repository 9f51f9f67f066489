package main

import (
	"fmt"
	"os/signal"
	"time"

	"github.com/urfave/cli/v2"

	"rowfs/codec/fieldtext"
	"rowfs/fusefs"
	"rowfs/store/changelog"
	"rowfs/store/source"
)

// followPause is how long --follow waits between looks.
const followPause = 100 * time.Millisecond

func logCommand() *cli.Command {
	return &cli.Command{
		Name:      "log",
		Usage:     "list transactions, newest first",
		UsageText: "rowfs log SOURCE [PATH] [-p] [-n COUNT] [OPTIONS]",
		Description: `Prints number, time, rows changed and comment, separated by tabs. PATH is
TABLE, TABLE/ROW or TABLE/ROW/FIELD; the row may have been deleted since. SOURCE is
a file or a mount, and with --follow also a server.

Examples:
  rowfs log conf.db
  rowfs log m -p Port/eth0/tag
  rowfs log conf.db --since 2h
  rowfs log --follow -p unix:/run/openvswitch/db.sock`,
		Flags: readingFlags(
			&cli.BoolFlag{Name: "patch", Aliases: []string{"p"}, Usage: "show each transaction as a diff"},
			&cli.UintFlag{Name: "max-count", Aliases: []string{"n"}, Usage: "show only the newest `COUNT`", DefaultText: "all"},
			&cli.BoolFlag{Name: "follow", Aliases: []string{"f"}, Usage: "go on with new transactions until interrupted; the oldest comes first"},
			&cli.StringFlag{Name: "since", Usage: "leave out what is older than `TIME`, which may be a span such as 90m"},
			&cli.StringFlag{Name: "until", Usage: "leave out what is newer than `TIME`"},
		),
		Action: sourceFirst(runLog),
	}
}

// timeOption returns milliseconds since 1970, or 0 if the option is not given.
func timeOption(c *cli.Context, name string) (int64, error) {
	text := c.String(name)
	if span, err := time.ParseDuration(text); err == nil {
		return time.Now().Add(-span).UnixMilli(), nil
	}
	millis, err := fieldtext.ParseTime(text)
	if err != nil && text != "" {
		return 0, usageError{fmt.Sprintf("--%s %s is neither a time such as 2024-05-01T10:00:00Z nor a span such as 90m", name, text)}
	} else if err != nil {
		millis = 0
	}
	return millis, nil
}

func logQuery(c *cli.Context) (query changelog.Query, err error) {
	query = changelog.Query{Patch: c.Bool("patch"), Names: c.Bool("names"), Limit: int(c.Uint("max-count")), OldestFirst: c.Bool("follow")}
	query.Path = splitPath(c.Args().Get(1))
	if query.Since, err = timeOption(c, "since"); err == nil {
		query.Until, err = timeOption(c, "until")
	}
	return query, err
}

// historian answers queries from a mount, or from a source of its own.
type historian func(changelog.Query) (changelog.Answer, error)

func runLog(c *cli.Context) error {
	if err := wantArgs(c, 1, 2); err != nil {
		return err
	}
	query, err := logQuery(c)
	if err != nil {
		return err
	}
	from, err := parseSide(c.Args().First())
	switch {
	case err != nil:
		return err
	case from.at != "":
		return usageError{"a log is of the whole history; --until limits it"}
	case from.isMount:
		query.Path = pathInTree(c.Args().First(), from.source, append(from.tree, from.path...), c.Args().Get(1))
		signal.Reset() // there is nothing to clean up
		return printLog(c, query, func(q changelog.Query) (changelog.Answer, error) {
			reply, err := fusefs.Query{Log: &q}.Ask(from.source)
			return changelog.Answer{Text: reply.Text, End: reply.End, Gap: reply.Gap}, err
		})
	case source.IsServer(from.source) && !c.Bool("follow"):
		return errNoServerHistory
	}
	r := newReader(c)
	defer r.close()
	db, err := r.database(from.source)
	if err != nil {
		return err
	}
	if c.Bool("follow") {
		db.Start()
	}
	return printLog(c, query, func(q changelog.Query) (changelog.Answer, error) { return q.Answer(c.Context, db) })
}

func printLog(c *cli.Context, query changelog.Query, ask historian) error {
	for {
		isOver := query.Until != 0 && time.Now().Add(-time.Second).UnixMilli() > query.Until
		answer, err := ask(query)
		if err != nil {
			return err
		} else if answer.Gap {
			say("the history starts anew, as after a compaction; some transactions may not be shown")
		}
		if err := printText(answer.Text); err != nil || !c.Bool("follow") || isOver {
			return err
		}
		query.After, query.Limit = &answer.End, 0
		time.Sleep(followPause)
	}
}
