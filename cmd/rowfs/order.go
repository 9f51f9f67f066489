package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"rowfs/store/source"
)

// isMissing reports whether an argument names no source, not even a past state of one.
func isMissing(arg string) bool {
	_, err := os.Lstat(arg)
	return errors.Is(err, fs.ErrNotExist) && arg != source.Stdin && !source.IsServer(arg) && !strings.Contains(arg, "@")
}

// swapped is the command with its first two arguments the other way round.
func swapped(c *cli.Context) string {
	words := []string{"rowfs", c.Command.Name}
	for _, arg := range append([]string{c.Args().Get(1), c.Args().Get(0)}, c.Args().Slice()[2:]...) {
		words = append(words, shellWord(arg))
	}
	return strings.Join(words, " ")
}

// sourceFirst adds to the error of a command whose source seems to stand second.
func sourceFirst(action cli.ActionFunc) cli.ActionFunc {
	return func(c *cli.Context) error {
		err := action(c)
		if err != nil && c.NArg() >= 2 && isMissing(c.Args().Get(0)) && !isMissing(c.Args().Get(1)) {
			order := strings.Join(strings.Fields(c.Command.UsageText)[2:4], " ")
			return fmt.Errorf("%w; the order is %s, so you may mean: %s", err, order, swapped(c))
		}
		return err
	}
}

// checkMountOrder comes before the mount, which would otherwise search a directory or make one.
func checkMountOrder(c *cli.Context) error {
	from, dir := c.Args().Get(0), c.Args().Get(1)
	info, err := os.Stat(dir)
	dirIsSource := err == nil && !info.IsDir() || err != nil && (source.IsServer(dir) || dir == source.Stdin)
	dirIsFull := err == nil && info.IsDir() && !isEmptyDirectory(dir)
	switch {
	case dirIsSource && (isMissing(from) || isDirectory(from)):
		return fmt.Errorf("%s is no directory to mount on; the order is SOURCE DIR, so you may mean: %s", dir, swapped(c))
	case dirIsFull && isEmptyDirectory(from):
		return fmt.Errorf("%s is an empty directory; the order is SOURCE DIR, so you may mean: %s", from, swapped(c))
	case dirIsFull && isMissing(from):
		return fmt.Errorf("%s: no such file or directory; the order is SOURCE DIR, so if %s is a bundle, run: %s", from, dir, swapped(c))
	}
	return nil
}

func isEmptyDirectory(path string) bool {
	if !isDirectory(path) {
		return false
	}
	entries, err := os.ReadDir(path)
	return err == nil && len(entries) == 0
}
