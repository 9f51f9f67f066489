package main

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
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
		UsageText: "rowfs check FILE... [--json] [OPTIONS]",
		Description: `Changes nothing. Exits with 1 if there is any problem; a note is none. Several
files of a cluster are also compared, and the one to recover from is named. A FILE
can be a bundle: a directory or an archive, in which each database is checked.

Examples:
  rowfs check conf.db
  rowfs check conf.db --schema vswitch.ovsschema
  rowfs check node*/ovnnb_db.db
  rowfs check must-gather/
  rowfs check --json export.json.gz | jq -r '.problems[].rule'`,
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "json", Usage: "print one JSON object"},
			&cli.StringFlag{Name: "schema", Usage: "also name the rows that would block an upgrade to the schema in `FILE`"},
			timezoneFlag(),
			maxSizeFlag(),
		},
		Action: runCheck,
	}
}

// onFile runs a command that takes one file, with a progress bar.
func onFile[T any](c *cli.Context, job func(file string, opts store.Options) (T, error)) (result T, err error) {
	if err := wantArgs(c, 1, 1); err != nil {
		return result, err
	}
	return withProgress(c, func(opts store.Options) (T, error) { return job(c.Args().First(), opts) })
}

func withProgress[T any](c *cli.Context, job func(store.Options) (T, error)) (result T, err error) {
	opts, err := storeOptions(c)
	if err != nil {
		return result, err
	}
	progress, erase := newProgress()
	defer erase()
	opts.Progress = progress
	return job(opts)
}

func warn(problems []store.Problem) {
	for _, problem := range problems {
		say("warning: %s", problem)
	}
}

func runCheck(c *cli.Context) error {
	if err := wantArgs(c, 1, math.MaxInt); err != nil {
		return err
	}
	result, err := withProgress(c, func(opts store.Options) (checkResult, error) {
		result, err := check(c.Context, c.Args().Slice(), opts)
		if err != nil && c.Err() == nil && c.Bool("json") { // a script gets JSON whatever the file is
			return newCheckedFile(c.Args().First(), source.Unreadable(err)), nil
		}
		return result, err
	})
	if err != nil {
		return err
	}
	return printResult(c, result)
}

func check(ctx context.Context, paths []string, opts store.Options) (checkResult, error) {
	if len(paths) > 1 || source.IsBundle(ctx, paths[0], opts) {
		return checkSeveral(ctx, paths, opts)
	}
	status, err := source.Check(ctx, paths[0], opts)
	return newCheckedFile(paths[0], status), err
}

type checkResult interface {
	print()
	isOK() bool
}

// printResult prints a result in the form that was asked for.
func printResult(c *cli.Context, result checkResult) error {
	if c.Bool("json") {
		encoder := json.NewEncoder(os.Stdout)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		if err := encoder.Encode(result); err != nil {
			return err
		}
	} else {
		result.print()
	}
	if !result.isOK() {
		return quietExit(exitFailure)
	}
	return nil
}

type checkedFile struct {
	File     string          `json:"file"`
	OK       bool            `json:"ok"`
	Format   string          `json:"format"`
	Details  []store.Detail  `json:"details"`
	Problems []store.Problem `json:"problems"`
	Notes    []store.Problem `json:"notes"`
}

// notNil makes JSON have [] and not null.
func notNil[T any](list []T) []T { return append([]T{}, list...) }

func newCheckedFile(file string, status store.Status) checkedFile {
	return checkedFile{file, len(status.Problems) == 0, status.Format, notNil(status.Details), notNil(status.Problems), notNil(status.Notes)}
}

func (f checkedFile) isOK() bool { return f.OK }

func (f checkedFile) print() {
	for _, detail := range append([]store.Detail{{Key: "format", Value: f.Format}}, f.Details...) {
		fmt.Printf("%s: %s\n", detail.Key, codec.Printable(detail.Value))
	}
	for _, note := range f.Notes {
		fmt.Println("note:", note)
	}
	for _, problem := range f.Problems {
		fmt.Println(problem)
	}
	fmt.Printf("%s: %d problem(s)\n", codec.Printable(f.File), len(f.Problems))
}
