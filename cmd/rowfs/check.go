package main

import (
	"encoding/json"
	"fmt"
	"os"

	"github.com/urfave/cli/v2"

	"rowfs/codec"
	"rowfs/store"
	"rowfs/store/source"
)

func checkCommand() *cli.Command {
	return &cli.Command{
		Name:      "check",
		Usage:     "report a file's damage and broken constraints",
		UsageText: "rowfs check FILE [--json] [--timezone ZONE]",
		Description: `Changes nothing. Exits with 1 if there is any problem; a note is none.

Examples:
  rowfs check conf.db
  rowfs check --json export.json.gz | jq -r '.problems[].rule'`,
		Flags:  []cli.Flag{&cli.BoolFlag{Name: "json", Usage: "print one JSON object"}, timezoneFlag(), maxSizeFlag()},
		Action: runCheck,
	}
}

// onFile runs a command that takes one file, with a progress bar.
func onFile[T any](c *cli.Context, job func(file string, opts store.Options) (T, error)) (result T, err error) {
	if err := wantArgs(c, 1, 1); err != nil {
		return result, err
	}
	opts, err := storeOptions(c)
	if err != nil {
		return result, err
	}
	progress, erase := newProgress()
	defer erase()
	opts.Progress = progress
	return job(c.Args().First(), opts)
}

func warn(problems []store.Problem) {
	for _, problem := range problems {
		say("warning: %s", problem)
	}
}

func runCheck(c *cli.Context) error {
	status, err := onFile(c, func(file string, opts store.Options) (store.Status, error) {
		status, err := source.Check(c.Context, file, opts)
		if err != nil && c.Err() == nil && c.Bool("json") { // a script gets JSON whatever the file is
			return store.Status{Problems: []store.Problem{{Record: -1, Violation: store.Violate(store.Invalid, "unreadable", "%v", err)}}}, nil
		}
		return status, err
	})
	if err != nil {
		return err
	}
	if file := c.Args().First(); c.Bool("json") {
		err = printCheckJSON(file, status)
	} else {
		for _, detail := range append([]store.Detail{{Key: "format", Value: status.Format}}, status.Details...) {
			fmt.Printf("%s: %s\n", detail.Key, codec.Printable(detail.Value))
		}
		for _, note := range status.Notes {
			fmt.Println("note:", note)
		}
		for _, problem := range status.Problems {
			fmt.Println(problem)
		}
		fmt.Printf("%s: %d problem(s)\n", codec.Printable(file), len(status.Problems))
	}
	if err == nil && len(status.Problems) > 0 {
		return quietExit(exitFailure)
	}
	return err
}

func printCheckJSON(file string, status store.Status) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(struct {
		File     string          `json:"file"`
		OK       bool            `json:"ok"`
		Format   string          `json:"format"`
		Details  []store.Detail  `json:"details"`
		Problems []store.Problem `json:"problems"`
		Notes    []store.Problem `json:"notes"`
	}{file, len(status.Problems) == 0, status.Format, append([]store.Detail{}, status.Details...), append([]store.Problem{}, status.Problems...),
		append([]store.Problem{}, status.Notes...)})
}
