package main

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"rowfs/codec"
	"rowfs/store"
	"rowfs/store/source"
)

func repairCommand() *cli.Command {
	return &cli.Command{
		Name:      "repair",
		Usage:     "make a damaged file loadable, keeping the original beside it",
		UsageText: "rowfs repair FILE [--dry-run] [--rehash]",
		Description: `Keeps every record that still applies, also after a damaged one, and reports
each one that it drops. The original stays as FILE.before-repair. The text of an
export's malformed records is kept in FILE.dropped, and the links that then
dangle are named.

Examples:
  rowfs repair --dry-run conf.db
  rowfs repair --rehash conf.db`,
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "dry-run", Aliases: []string{"n"}, Usage: "only say what would be done"},
			&cli.BoolFlag{Name: "rehash", Usage: "accept records that were changed in a text editor, and undo CRLF line ends"},
			maxSizeFlag(),
		},
		Action: runRepair,
	}
}

func runRepair(c *cli.Context) error {
	report, err := onFile(c, func(file string, opts store.Options) (*store.RepairReport, error) {
		return source.Repair(c.Context, file, store.RepairOptions{Options: opts, DryRun: c.Bool("dry-run"), Rehash: c.Bool("rehash")})
	})
	if err != nil {
		return err
	}
	for _, problem := range report.Mended {
		fmt.Println("mended:", problem)
	}
	for _, problem := range report.Dropped {
		fmt.Println("dropped:", problem)
	}
	for _, problem := range report.Left {
		fmt.Println("left:", problem)
	}
	outcome := "nothing to repair"
	if counts := fmt.Sprintf("%d record(s) kept, %d dropped", report.Kept, len(report.Dropped)); report.Original != "" {
		outcome = counts + "; the original is " + report.Original
	} else if report.Needed() {
		outcome = counts + "; a dry run, so nothing was written"
	}
	if report.DroppedText != "" {
		outcome += ", and the dropped text is in " + report.DroppedText
	}
	fmt.Println(codec.Printable(c.Args().First() + ": " + outcome))
	return nil
}
