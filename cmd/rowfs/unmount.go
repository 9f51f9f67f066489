package main

import (
	"github.com/urfave/cli/v2"

	"rowfs/mount"
)

func unmountCommand() *cli.Command {
	return &cli.Command{
		Name:      "unmount",
		Aliases:   []string{"umount"},
		Usage:     "unmount, and wait until all is on disk",
		UsageText: "rowfs unmount DIR",
		Description: `Returns when the daemon is gone, and an export's edits are folded into it.
Names the temporary files that go with the mount. Also clears a mount whose
daemon has died.

Examples:
  rowfs unmount m`,
		Action: func(c *cli.Context) error {
			if err := wantArgs(c, 1, 1); err != nil {
				return err
			}
			progress, erase := newProgress()
			defer erase()
			return mount.UnmountWith(c.Context, c.Args().First(), progress, func(message string) {
				erase()
				say("%s", message)
			})
		},
	}
}
