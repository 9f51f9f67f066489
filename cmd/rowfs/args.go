package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"rowfs/store"
)

func onUsageError(c *cli.Context, err error, _ bool) error {
	return usageError{fmt.Sprintf("%v; see %s --help", err, c.Command.HelpName)}
}

// wantArgs checks the number of arguments.
func wantArgs(c *cli.Context, least, most int) error {
	if c.NArg() < least || c.NArg() > most {
		return usageError{"usage: " + c.Command.UsageText}
	}
	return nil
}

func flagNamed(command *cli.Command, name string) cli.DocGenerationFlag {
	for _, flag := range command.Flags {
		if documented, ok := flag.(cli.DocGenerationFlag); ok && slices.Contains(flag.Names(), name) {
			return documented
		}
	}
	return nil
}

// unbundled takes apart short options that are written together, as in -pn1. A long option may have a single
// dash too, so an argument that is one, or that has an unknown letter, stays as it is.
func unbundled(command *cli.Command, arg string) []string {
	name, _, _ := strings.Cut(arg[1:], "=")
	if arg[1] == '-' || name == "help" || flagNamed(command, name) != nil {
		return []string{arg}
	}
	var options []string
	for i := 1; i < len(arg); i++ {
		letter := arg[i : i+1]
		flag := flagNamed(command, letter)
		if flag == nil && letter != "h" {
			return []string{arg}
		}
		options = append(options, "-"+letter)
		if flag != nil && flag.TakesValue() && i+1 < len(arg) {
			return append(options, arg[i+1:])
		}
	}
	return options
}

// flagsFirst lets flags follow arguments, which the flag package does not.
func flagsFirst(app *cli.App, args []string) []string {
	if len(args) < 3 || app.Command(args[1]) == nil {
		return args
	}
	command, flags, rest := app.Command(args[1]), slices.Clone(args[:2]), []string{"--"}
	wantsValue := false
	for i, arg := range args[2:] {
		switch {
		case wantsValue:
			flags, wantsValue = append(flags, arg), false
			continue
		case arg == "--":
			return slices.Concat(flags, rest, args[2+i+1:])
		case len(arg) < 2 || arg[0] != '-' || strings.HasPrefix(arg, "-@"): // the last is a past state of standard input
			rest = append(rest, arg)
			continue
		}
		for _, word := range unbundled(command, arg) {
			if !wantsValue && (word == "-h" || word == "--help") {
				return append(flags[:2], word)
			}
			flag := flagNamed(command, strings.TrimLeft(word, "-"))
			flags, wantsValue = append(flags, word), !wantsValue && flag != nil && flag.TakesValue()
		}
	}
	if wantsValue {
		return flags // and the parser says that the value is missing
	}
	return append(flags, rest...)
}

// Options that mount(8) passes on, and that mean nothing more here.
var genericMountOptions = []string{
	"", "rw", "defaults", "auto", "noauto", "user", "users", "nouser", "owner", "nofail", "_netdev",
	"dev", "nodev", "suid", "nosuid", "exec", "noexec", "atime", "noatime", "relatime", "async", "sync",
}

// fromMountHelper translates "rowfs SOURCE DIR -o OPTIONS", which is how mount -t fuse.rowfs calls.
func fromMountHelper(app *cli.App, args []string) ([]string, error) {
	if len(args) != 5 || args[3] != "-o" || app.Command(args[1]) != nil {
		return args, nil
	}
	translated := []string{args[0], "mount"}
	for option := range strings.SplitSeq(args[4], ",") {
		name, value, hasValue := strings.Cut(option, "=")
		if slices.Contains(genericMountOptions, name) || strings.HasPrefix(name, "x-") {
			continue
		}
		if name = strings.ReplaceAll(name, "_", "-"); name == "ro" {
			name = "read-only"
		}
		if flagNamed(app.Command("mount"), name) == nil {
			return nil, usageError{fmt.Sprintf("unknown mount option %q", option)}
		}
		if hasValue {
			name += "=" + value
		}
		translated = append(translated, "--"+name)
	}
	return append(translated, "--", args[1], args[2]), nil
}

func maxSizeFlag() cli.Flag {
	return &cli.StringFlag{Name: "max-size", Value: "8G", Usage: "refuse a source that unpacks to more than `SIZE` (bytes, or K, M, G, T)"}
}

// storeOptions reads the flags that every command on a source has.
func storeOptions(c *cli.Context) (store.Options, error) {
	size, err := sizeOption(c, "max-size")
	if err != nil {
		return store.Options{}, err
	}
	zone, err := zoneNamed(c.String("timezone"))
	return store.Options{
		MaxSize: size, Zone: zone, Schema: c.String("schema"), Force: c.Bool("force"), Database: c.String("database"),
		PrivateKey: c.String("private-key"), Certificate: c.String("certificate"), CACert: c.String("ca-cert"),
	}, err
}

func sizeOption(c *cli.Context, name string) (int64, error) {
	text, shift := strings.TrimSuffix(strings.TrimSuffix(strings.ToUpper(c.String(name)), "B"), "I"), 0
	if i := strings.IndexAny(text, "KMGT"); i >= 0 && i == len(text)-1 {
		text, shift = text[:i], 10*(1+strings.IndexByte("KMGT", text[i]))
	}
	size, err := strconv.ParseInt(text, 10, 64)
	if err != nil || size <= 0 || size > math.MaxInt64>>shift {
		return 0, usageError{fmt.Sprintf("--%s %s is not a size such as 500M or 16G", name, c.String(name))}
	}
	return size << shift, nil
}

func timezoneFlag() cli.Flag {
	return &cli.StringFlag{Name: "timezone", Usage: "for an export: its database's time `ZONE`, such as America/New_York"}
}

// zoneNamed returns nil for no name.
func zoneNamed(name string) (*time.Location, error) {
	if name == "" {
		return nil, nil
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return nil, usageError{fmt.Sprintf("--timezone %s is not an IANA name such as America/New_York, Asia/Kolkata or UTC", name)}
	}
	return zone, nil
}
