package main

import (
	"fmt"
	"strconv"

	"github.com/urfave/cli/v2"
)

func revertCommand() *cli.Command {
	return &cli.Command{
		Name:      "revert",
		Usage:     "undo a transaction by appending its inverse",
		UsageText: "rowfs revert DIR N",
		Description: `Deleted and collected rows come back under their old ids. If a later
transaction changed the same value, nothing is written and the field is named.

Examples:
  rowfs log m -n 5
  rowfs revert m 41`,
		Action: sourceFirst(runRevert),
	}
}

func runRevert(c *cli.Context) error {
	if err := wantArgs(c, 2, 2); err != nil {
		return err
	}
	txn, err := strconv.Atoi(c.Args().Get(1))
	if err != nil {
		return usageError{fmt.Sprintf("%q is not the number of a transaction; rowfs log lists them", c.Args().Get(1))}
	}
	client, err := connect(c.Args().First())
	if err != nil {
		return err
	}
	defer client.Close()
	reply, err := client.Revert(txn)
	if err != nil {
		return fmt.Errorf("not reverted: %w", err)
	}
	sayCommitted(reply)
	return nil
}
