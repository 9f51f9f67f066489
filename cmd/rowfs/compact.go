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
		UsageText: "rowfs compact FILE [-o OUT] [OPTIONS]",
		Description: `A log loses its history; an export gets its journal folded in. Owner, mode and
symlinks stay. With -o, FILE is left alone, and a clustered or gzipped log
becomes an editable standalone one.

Examples:
  rowfs compact export.json.gz
  rowfs compact --normalize export.json.gz -o strict.json.gz
  rowfs compact ovnnb_db.db -o standalone.db
  rowfs compact ovnnb_db.db --salvage -o standalone.db
  rowfs compact conf.db --at 2024-05-01T18:00:00Z -o - | gzip > then.db.gz
  rowfs compact conf.db --schema vswitch.ovsschema`,
		Flags: []cli.Flag{
			outputFlag(),
			&cli.StringFlag{Name: "at", Usage: "with -o: write the state after the transaction, or at the time, `N|TIME`"},
			&cli.BoolFlag{Name: "salvage", Usage: "with -o: carry on past damage, and name each loss"},
			&cli.BoolFlag{Name: "rehash", Usage: "with --salvage: accept records that were changed in a text editor"},
			&cli.StringFlag{Name: "schema", Usage: "convert to the schema in `FILE`"},
			forceFlag(),
			&cli.BoolFlag{Name: "normalize", Usage: "for an export: write strict JSON, with keys in the importer's order"},
			maxSizeFlag(),
		},
		Action: func(c *cli.Context) error {
			problems, err := onFile(c, func(file string, opts store.Options) ([]store.Problem, error) {
				opts.Normalize, opts.At, opts.Salvage, opts.SalvageEdits = c.Bool("normalize"), c.String("at"), c.Bool("salvage"), c.Bool("rehash")
				if opts.SalvageEdits && !opts.Salvage {
					return nil, usageError{"--rehash goes with --salvage"}
				}
				return source.Compact(c.Context, file, c.String("output"), opts)
			})
			warn(problems)
			return err
		},
	}
}

func outputFlag() cli.Flag {
	return &cli.StringFlag{Name: "output", Aliases: []string{"o"}, Usage: "leave FILE alone, and write the new file `OUT`; - is standard output"}
}

func forceFlag() cli.Flag {
	return &cli.BoolFlag{Name: "force", Usage: "replace FILE even if most of its rows are lost"}
}
