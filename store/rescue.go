package store

import (
	"fmt"
	"strings"
)

// Losses counts what a rescue of a damaged file goes without.
type Losses struct {
	// Following is the number of records after the first damage.
	Following          int
	RowsKept, RowsLost int
	// RowsUnseen estimates the rows whose text is illegible or cut off.
	RowsUnseen int
	// Values are those that were dropped from rows that are kept.
	Values int
}

// CheckMost refuses a result that has fewer than half of the rows.
func (l Losses) CheckMost() error {
	if l.RowsLost+l.RowsUnseen <= l.RowsKept {
		return nil
	}
	return fmt.Errorf("most of the file's rows would be lost, so it is left as it is (%s); -o OUT writes the result beside it, and --force in its place", l.rows())
}

func (l Losses) rows() string {
	text := fmt.Sprintf("%d row(s) lost, %d kept", l.RowsLost, l.RowsKept)
	if l.RowsUnseen > 0 {
		text += fmt.Sprintf(", and about %d more illegible or cut off", l.RowsUnseen)
	}
	return text
}

func (l Losses) String() string {
	return fmt.Sprintf("%d record(s) follow the damage; %d dropped value(s); %s", l.Following, l.Values, l.rows())
}

// Advice is an error that comes with lines to show, such as commands that would help.
type Advice struct {
	Err   error
	Lines []string
}

func (a *Advice) Error() string { return a.Err.Error() }

func (a *Advice) Unwrap() error { return a.Err }

// ShellWord quotes text for a command in an Advice.
func ShellWord(text string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_./:=@+-"
	if text != "" && strings.Trim(text, plain) == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// Comparison is what the files of a cluster's members say about each other.
type Comparison struct {
	// Findings are normal in a cluster. Conflicts cannot happen in a sound one.
	Findings, Conflicts []string
	// Best is the file to recover from; "" if they are not of one cluster.
	Best string
}
