package main

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/urfave/cli/v2"

	"rowfs/codec"
	"rowfs/codec/frame"
	"rowfs/codec/ovslog"
	"rowfs/mount"
	"rowfs/store"
)

var (
	//go:embed examples/switch.txt
	switchRecords []byte // separated by blank lines
	//go:embed examples/roads.json
	roadsExport []byte
)

type example struct {
	file    string
	content func() []byte
	toTry   string // with DIR for the mount point, and ROWFS for this program
}

var examples = map[string]example{
	"ovsdb": {"conf.db", switchLog, `ls DIR DIR/Port/eth0
grep -r 10.0.0.5 DIR
cat DIR/Bridge/br0.json
echo 42 > DIR/Port/eth0/tag
echo 5000 > DIR/Port/eth0/tag; cat DIR/.rowfs/errors
ROWFS txn DIR -m 'add port' -- sh -c 'mkdir Interface/d Port/d && echo d > Port/d/interfaces && echo d >> Bridge/br0/ports'
ROWFS log DIR -p Port/eth0/tag
ROWFS unmount DIR
`},
	"orientdb": {"roads.json", func() []byte { return roadsExport }, `ls DIR DIR/City/Avonlea
grep -r harbour DIR
cat DIR/City/Avonlea.json DIR/Road/11:0.csv
echo 48000 > DIR/City/Avonlea/people
echo 'Road@out:#10:0,in:#10:2,km:61.5d' > DIR/Road/bypass.csv
ls -l DIR/City/Avonlea/.refs/out_Road
ROWFS log DIR -p
ROWFS unmount DIR
`},
}

func switchLog() (log []byte) {
	for record := range bytes.SplitSeq(switchRecords, []byte("\n\n")) {
		line := bytes.Join(bytes.Fields(record), []byte(" "))
		log = frame.Append(log, ovslog.StandaloneMagic, append(line, '\n'))
	}
	return log
}

func demoCommand() *cli.Command {
	return &cli.Command{
		Name:      "demo",
		Usage:     "mount a built-in example, and print things to try",
		UsageText: "rowfs demo DIR [--format ovsdb|orientdb]",
		Description: `The example is a scratch copy, which unmounting removes.

Examples:
  rowfs demo m
  rowfs demo --format orientdb m`,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "format", Value: "ovsdb", Usage: "`FORMAT` ovsdb is a switch, orientdb a graph of roads"},
			foregroundFlag(),
		},
		Action: runDemo,
	}
}

func runDemo(c *cli.Context) error {
	if err := wantArgs(c, 1, 1); err != nil {
		return err
	}
	demo, known := examples[c.String("format")]
	if !known {
		return usageError{"--format is ovsdb or orientdb"}
	}
	dir := c.Args().First()
	serve := func(cfg mount.Config, ready func(mount.Ready)) error {
		scratch, err := os.MkdirTemp("", "rowfs-demo-")
		if err != nil {
			return err
		}
		cfg.Source = filepath.Join(scratch, demo.file)
		if err = os.WriteFile(cfg.Source, demo.content(), 0o644); err == nil {
			err = mount.Serve(c.Context, cfg, ready)
		}
		return errors.Join(err, os.RemoveAll(scratch))
	}
	return launch(c, mount.Config{Dir: dir, Store: store.Options{MaxSize: store.DefaultMaxSize}}, serve, func(r mount.Ready) {
		for _, warning := range r.Warnings {
			say("warning: %s", warning)
		}
		fmt.Printf("An example (%s) is mounted on %s. Try:\n\n", r.Format, codec.Printable(dir))
		for line := range strings.Lines(strings.NewReplacer("DIR", shellWord(dir), "ROWFS", shellWord(os.Args[0])).Replace(demo.toTry)) {
			fmt.Print("  " + line)
		}
		fmt.Printf("\nThe backing file is %s. There is a map in %s/.rowfs/help.\n", codec.Printable(r.Source), codec.Printable(dir))
	})
}

var plainWord = regexp.MustCompile(`^[\w./@%+:,-]+$`)

func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(codec.Printable(text), "'", `'\''`) + "'"
}
