package main

import (
	"github.com/urfave/cli/v2"

	"rowfs/store"
	"rowfs/store/source"
)

func compactCommand() *cli.Command {
	return &cli.Command{
		Name:      "compact",
		Usage:     "rewrite a file as its current state, atomically",
		UsageText: "rowfs compact FILE [-o OUT] [--normalize]",
		Description: `A log loses its history; an export gets its journal folded in. Owner, mode and
symlinks stay. With -o, FILE is left alone, and a clustered or gzipped log
becomes an editable standalone one.

Examples:
  rowfs compact export.json.gz
  rowfs compact --normalize export.json.gz -o strict.json.gz
  rowfs compact ovnnb_db.db -o standalone.db`,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "output", Aliases: []string{"o"}, Usage: "write the new file `OUT`, which must not exist"},
			&cli.BoolFlag{Name: "normalize", Usage: "for an export: write strict JSON, with keys in the importer's order"},
			maxSizeFlag(),
		},
		Action: func(c *cli.Context) error {
			problems, err := onFile(c, func(file string, opts store.Options) ([]store.Problem, error) {
				return source.Compact(c.Context, file, c.String("output"), opts)
			})
			warn(problems)
			return err
		},
	}
}
