package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/urfave/cli/v2"

	"rowfs/fusefs"
	"rowfs/mount"
)

func txnCommand() *cli.Command {
	return &cli.Command{
		Name:      "txn",
		Usage:     "make several changes as one transaction",
		UsageText: "rowfs txn DIR [-m TEXT] [--dry-run] [-- CMD...]",
		Description: `Runs CMD, or $SHELL, in a private copy of the tree. If it exits with 0, its
changes are checked together and committed as one record; otherwise they are
discarded, and printed as a diff. A shell on a terminal asks first, and you are
back in it when a commit fails.

Examples:
  rowfs txn m -m 'add port' -- sh -c 'mkdir Interface/d Port/d &&
      echo d > Port/d/interfaces && echo d >> Bridge/br0/ports'
  rowfs txn m --dry-run -- sh -c ': > Bridge/br0/ports'`,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "message", Aliases: []string{"m"}, Value: "transaction", Usage: "the `TEXT` for the log"},
			&cli.BoolFlag{Name: "dry-run", Aliases: []string{"n"}, Usage: "print the diff, consequences included, and commit nothing"},
		},
		Action: runTxn,
	}
}

// connect reaches the mount that a path is in.
func connect(path string) (*fusefs.Client, error) {
	dir, _, err := mount.Locate(path)
	if err != nil {
		return nil, err
	}
	return fusefs.Connect(dir)
}

func runTxn(c *cli.Context) error {
	const longestMessage = 8 << 10
	if err := wantArgs(c, 1, math.MaxInt); err != nil {
		return err
	} else if len(c.String("message")) > longestMessage {
		return usageError{"the message is longer than 8 KiB"}
	}
	client, err := connect(c.Args().First())
	if err != nil {
		return err
	}
	defer client.Close()
	dir, err := client.Begin()
	if err != nil {
		return err
	}
	command := c.Args().Tail()
	if len(command) == 0 {
		command = []string{cmp.Or(os.Getenv("SHELL"), "/bin/sh")}
	}
	interactive := len(command) == 1 && isTerminal(os.Stdin) && (c.NArg() == 1 || isShell(command[0]))
	if interactive {
		say("this shell is in a transaction: `exit 0` commits it, `exit 1` discards it")
	}
	if c.Bool("dry-run") {
		defer warnOfLiveChanges(client, c.Args().First())
	}
	for {
		again, err := runOnce(c, client, dir, command, interactive)
		if !again {
			return err
		}
		say("you are back in the transaction: `exit 0` commits it, `exit 1` discards it")
	}
}

func warnOfLiveChanges(client *fusefs.Client, dir string) {
	if what := client.Meanwhile(); what != "" {
		say("warning: the live tree changed while the command ran (%s), and that is no dry run; a path into %s leads out of the "+
			"transaction, so use relative paths or $ROWFS_TXN. rowfs log shows who wrote, and rowfs revert undoes it", what, dir)
	}
}

// runOnce runs the command, and commits or discards what it did, unless the user is to have another go.
func runOnce(c *cli.Context, client *fusefs.Client, dir string, command []string, interactive bool) (again bool, err error) {
	terminated, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	err = runIn(terminated, dir, command)
	if exit, failed := errors.AsType[*exec.ExitError](err); failed {
		return discard(client, command[0], exit, interactive && terminated.Err() == nil)
	} else if err != nil {
		return false, err
	}
	reply, err := finishTxn(c, client)
	if err != nil && interactive {
		say("not committed: %v", err)
		return true, nil
	}
	return false, conclude(c, reply, err)
}

// discard prints what is lost. A shell ends with the status of its last command, which may be an
// accident, so with ask the user gets to keep the changes.
func discard(client *fusefs.Client, command string, exit *exec.ExitError, ask bool) (kept bool, err error) {
	reply, err := client.Changes()
	if err != nil {
		return false, err
	}
	question := fmt.Sprintf("%s ended with %v; discard the changes (%s)?", command, exit, reply.Summary)
	if ask && reply.Summary != "" && !confirm(question) {
		return true, nil
	}
	if err := printText(reply.Text); err != nil {
		return false, err
	}
	say("discarded: %s ended with %v", command, exit)
	if status, _ := exit.Sys().(syscall.WaitStatus); status.Signaled() {
		return false, quietExit(128 + int(status.Signal()))
	}
	return false, quietExit(exit.ExitCode())
}

func isShell(command string) bool {
	switch filepath.Base(command) {
	case "sh", "bash", "dash", "zsh", "ksh", "fish", filepath.Base(os.Getenv("SHELL")):
		return true
	}
	return false
}

func finishTxn(c *cli.Context, client *fusefs.Client) (fusefs.Reply, error) {
	if c.Bool("dry-run") {
		return client.Preview()
	}
	return client.Commit(c.String("message"))
}

func conclude(c *cli.Context, reply fusefs.Reply, failure error) error {
	// These failed a call that the command could see, and it went on.
	for _, refused := range reply.Refused {
		say("warning: the transaction goes without a refused save: %s", refused)
	}
	for _, note := range reply.Notes {
		say("warning: %s", note)
	}
	if err := printText(reply.Text); err != nil {
		return errors.Join(failure, err)
	}
	if failure != nil {
		say("not committed: %v", failure)
		return quietExit(exitFailure)
	} else if !c.Bool("dry-run") {
		sayCommitted(reply)
	}
	return nil
}

func sayCommitted(reply fusefs.Reply) {
	if reply.Summary == "" {
		say("nothing changed")
	} else {
		say("committed: %s", reply.Summary)
	}
}

// runIn runs a command in the transaction's directory. Ctrl-C is the command's business.
func runIn(terminated context.Context, dir string, command []string) error {
	path, err := exec.LookPath(command[0])
	if err == nil {
		path, err = filepath.Abs(path)
	}
	if err != nil {
		return err
	}
	child := exec.CommandContext(terminated, path, command[1:]...)
	child.Cancel = func() error { return child.Process.Signal(syscall.SIGTERM) }
	child.Args[0], child.Dir, child.Stdin, child.Stdout, child.Stderr = command[0], dir, os.Stdin, os.Stdout, os.Stderr
	child.Env = append(child.Environ(), "ROWFS_TXN="+dir)
	return child.Run()
}
