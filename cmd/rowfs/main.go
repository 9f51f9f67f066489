// Command rowfs mounts an Open vSwitch database or an OrientDB export as a tree of files.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/urfave/cli/v2"

	"rowfs/codec"
	"rowfs/store"
)

// version is set by the Makefile.
var version = "devel"

// The exit codes, which scripts may rely on.
const (
	exitFailure     = 1
	exitUsage       = 2
	exitInterrupted = 130
)

const about = `rowfs shows a database as a directory per table, a directory per row and a file
per field. Browse it with ls, cat, grep and diff, and change it with any editor.
Each save is checked as the real engine would check it, and appended to the
backing file as one checksummed record. In a mount, read .rowfs/help.

Examples:
  rowfs demo m
  rowfs mount conf.db m && grep -r 10.0.0.5 m`

const exitCodes = `0    success
1    failure or refusal; for check, problems were found
2    wrong usage
130  interrupted
rowfs txn exits with its command's status when that is not 0. rowfs diff exits
with 1 for a difference and 2 for trouble.`

func newApp() *cli.App {
	app := &cli.App{
		Name:        "rowfs",
		Usage:       "mount an Open vSwitch database or an OrientDB export as files",
		UsageText:   "rowfs COMMAND [ARGUMENTS] [OPTIONS]",
		Version:     version,
		Description: about + "\n\nExit codes:\n" + exitCodes,
		Commands: []*cli.Command{
			mountCommand(), unmountCommand(), demoCommand(), txnCommand(), logCommand(), diffCommand(), dumpCommand(), revertCommand(), restoreCommand(),
			checkCommand(), repairCommand(), compactCommand(), completionCommand(), manCommand(),
		},
		Action: func(c *cli.Context) error {
			if c.NArg() > 0 {
				return usageError{fmt.Sprintf("there is no command %q; see rowfs --help", c.Args().First())}
			}
			return errors.Join(cli.ShowAppHelp(c), quietExit(exitUsage))
		},
		OnUsageError:   onUsageError,
		ExitErrHandler: func(*cli.Context, error) {},
	}
	for _, command := range app.Commands {
		command.OnUsageError, command.HideHelpCommand = onUsageError, true
	}
	return app
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	app := newApp()
	args, err := fromMountHelper(app, os.Args)
	if err == nil {
		err = app.RunContext(ctx, flagsFirst(app, args))
	}
	stop()
	os.Exit(report(err))
}

// quietExit is an exit code whose reason has been printed.
type quietExit int

func (code quietExit) Error() string { return fmt.Sprintf("exit status %d", int(code)) }

type usageError struct{ text string }

func (e usageError) Error() string { return e.text }

func report(err error) int {
	if err == nil {
		return 0
	}
	if code, ok := errors.AsType[quietExit](err); ok {
		return int(code)
	}
	if errors.Is(err, context.Canceled) {
		say("%s", strings.ReplaceAll(err.Error(), context.Canceled.Error(), "interrupted"))
		return exitInterrupted
	}
	say("%v", err)
	if advice, ok := errors.AsType[*store.Advice](err); ok {
		for _, line := range advice.Lines {
			fmt.Fprintln(os.Stderr, codec.Printable(line))
		}
	}
	_, wrongUsage := errors.AsType[usageError](err)
	if _, noSuchTopic := err.(cli.ExitCoder); wrongUsage || noSuchTopic { //nolint:errorlint // a wrapped one is some child's
		return exitUsage
	}
	return exitFailure
}

// say prints one line for the user. Whatever it quotes stays text.
func say(format string, args ...any) {
	fmt.Fprintln(os.Stderr, "rowfs: "+codec.Printable(fmt.Sprintf(format, args...)))
}
