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
		UsageText: "rowfs check FILE [--json]",
		Description: `Changes nothing. Exits with 1 if there is any problem.

Examples:
  rowfs check conf.db
  rowfs check --json export.json.gz | jq -r '.problems[].rule'`,
		Flags:  []cli.Flag{&cli.BoolFlag{Name: "json", Usage: "print one JSON object"}, maxSizeFlag()},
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
	problems, err := onFile(c, func(file string, opts store.Options) ([]store.Problem, error) {
		return source.Check(c.Context, file, opts)
	})
	if err != nil {
		return err
	}
	if file := c.Args().First(); c.Bool("json") {
		encoder := json.NewEncoder(os.Stdout)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		err = encoder.Encode(struct {
			File     string          `json:"file"`
			OK       bool            `json:"ok"`
			Problems []store.Problem `json:"problems"`
		}{file, len(problems) == 0, append([]store.Problem{}, problems...)})
	} else {
		for _, problem := range problems {
			fmt.Println(problem)
		}
		fmt.Printf("%s: %d problem(s)\n", codec.Printable(file), len(problems))
	}
	if err == nil && len(problems) > 0 {
		return quietExit(exitFailure)
	}
	return err
}
