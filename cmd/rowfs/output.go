package main

import (
	"bytes"
	"io"
	"os"
	"os/signal"
	"strings"

	"rowfs/codec"
)

// printText writes a log or a diff. A pipe gets the bytes as they are, for patch.
func printText(text []byte) error {
	signal.Reset() // the reader may be slow, and Ctrl-C should not wait for it
	var out io.Writer = os.Stdout
	if isTerminal(os.Stdout) {
		out = &screen{out: out, coloured: os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"}
	}
	_, err := out.Write(text)
	return err
}

// plainOutput is standard output for lines that are no diff.
func plainOutput() io.Writer {
	if isTerminal(os.Stdout) {
		return &screen{out: os.Stdout}
	}
	return os.Stdout
}

// screen writes whole lines, in which no character of a value can control the terminal.
type screen struct {
	out      io.Writer
	coloured bool
	partial  []byte
}

func (s *screen) Write(text []byte) (int, error) {
	s.partial = append(s.partial, text...)
	end := bytes.LastIndexByte(s.partial, '\n') + 1
	var shown strings.Builder
	for line := range strings.Lines(string(s.partial[:end])) {
		cells := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		for i := range cells {
			cells[i] = codec.Printable(cells[i])
		}
		shown.WriteString(s.paint(strings.Join(cells, "\t")) + "\n")
	}
	s.partial = s.partial[end:]
	_, err := io.WriteString(s.out, shown.String())
	return len(text), err
}

const bold, red, green, yellow, cyan = "1", "31", "32", "33", "36"

// colours are by the start of a line; the first that fits counts.
var colours = [][2]string{
	{"--- a/", bold}, {"+++ b/", bold}, {"--- /dev/null", bold}, {"+++ /dev/null", bold}, {"@@", cyan},
	{"-", red}, {"+", green}, {"schema -", red}, {"schema +", green}, {"insert ", yellow}, {"change ", yellow}, {"delete ", yellow},
}

func (s *screen) paint(line string) string {
	for _, colour := range colours {
		if s.coloured && strings.HasPrefix(line, colour[0]) {
			return "\x1b[" + colour[1] + "m" + line + "\x1b[0m"
		}
	}
	return line
}
