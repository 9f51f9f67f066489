package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"rowfs/codec"
	"rowfs/store"
	"rowfs/store/source"
)

func repairCommand() *cli.Command {
	return &cli.Command{
		Name:      "repair",
		Usage:     "make a damaged file loadable, keeping the original beside it",
		UsageText: "rowfs repair FILE [-o OUT] [OPTIONS]",
		Description: `Keeps all that still applies, also after a damaged record, and names each record,
row and value that it drops. The original stays as FILE.before-repair. A clustered
file loses only a torn tail; for other damage, the commands to rejoin or rebuild
are printed. The text of an export's malformed records is kept in FILE.dropped,
and the links that then dangle are named.

Examples:
  rowfs repair --dry-run conf.db
  rowfs repair --rehash conf.db
  rowfs repair --schema vswitch.ovsschema end-of-conf.db -o conf.db`,
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "dry-run", Aliases: []string{"n"}, Usage: "only say what would be done"},
			&cli.BoolFlag{Name: "rehash", Usage: "accept records that were changed in a text editor, and undo CRLF line ends"},
			&cli.StringFlag{Name: "schema", Usage: "for a log whose start is lost: the `FILE` with its schema, or another database that has it"},
			outputFlag(),
			forceFlag(),
			maxSizeFlag(),
		},
		Action: runRepair,
	}
}

func runRepair(c *cli.Context) error {
	repair := store.RepairOptions{DryRun: c.Bool("dry-run"), Rehash: c.Bool("rehash"), Output: c.String("output")}
	report, err := onFile(c, func(file string, opts store.Options) (*store.RepairReport, error) {
		repair.Options = opts
		return source.Repair(c.Context, file, repair)
	})
	if report == nil {
		return err
	}
	lines := findings(report)
	if err == nil {
		lines = append(lines, codec.Printable(c.Args().First()+": "+outcome(report, repair)))
	}
	out := os.Stdout
	if repair.Output == "-" {
		out = os.Stderr
	}
	_, printErr := io.WriteString(out, strings.Join(append(lines, ""), "\n"))
	return errors.Join(err, printErr)
}

func findings(report *store.RepairReport) (lines []string) {
	add := func(label string, problems []store.Problem) {
		for _, problem := range problems {
			lines = append(lines, label+": "+problem.Error())
		}
	}
	dropped := slices.Concat(report.Dropped, report.Lost)
	slices.SortStableFunc(dropped, func(a, b store.Problem) int { return cmp.Compare(a.Offset, b.Offset) })
	add("mended", report.Mended)
	add("dropped", dropped)
	add("left", report.Left)
	return lines
}

func outcome(report *store.RepairReport, repair store.RepairOptions) string {
	text := fmt.Sprintf("%d record(s) kept, %d dropped", report.Kept, len(report.Dropped))
	if report.Losses != nil {
		text += "; " + report.Losses.String()
	}
	switch {
	case !report.Needed() && (repair.DryRun || repair.Output == ""):
		return "nothing to repair"
	case repair.DryRun:
		return text + "; a dry run, so nothing was written"
	case repair.Output != "":
		return text + "; the result is in " + repair.Output
	case report.DroppedText != "":
		return text + "; the original is " + report.Original + ", and the dropped text is in " + report.DroppedText
	}
	return text + "; the original is " + report.Original
}
