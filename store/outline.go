package store

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
)

// Tally counts a transaction's changes to one table.
type Tally struct {
	Table                      string
	Inserted, Changed, Deleted int
}

// TallyOf counts changes by table.
func TallyOf(changes []Change) (tallies []Tally) {
	for _, c := range changes {
		i := slices.IndexFunc(tallies, func(t Tally) bool { return t.Table == c.Table.Name })
		if i < 0 {
			i, tallies = len(tallies), append(tallies, Tally{Table: c.Table.Name})
		}
		switch {
		case c.Old == nil:
			tallies[i].Inserted++
		case c.New != nil:
			tallies[i].Changed++
		default:
			tallies[i].Deleted++
		}
	}
	return tallies
}

// Outline is a transaction without its rows.
type Outline struct {
	Txn           int
	Date          int64
	Comment, Note string
	// Tallies are shared by outlines, and must not be changed.
	Tallies []Tally
}

// Outliner is a History that has shortcuts. Each reports false, having visited nothing, if it does not apply.
type Outliner interface {
	Outlines(first, last int, visit func(Outline)) bool
	// Trace visits the transactions up to last that change some rows of a table: those with the ids, and
	// those that ever had a name that matches. The commits' states hold only these rows.
	Trace(ctx context.Context, last int, t *Table, ids []codec.ID, matches func(name string) bool, visit func(*Commit)) (bool, error)
}

// TxnNamed reads the number of a transaction that the history has, or a time.
func (s *Snapshot) TxnNamed(name string) (int, error) {
	if millis, err := fieldtext.ParseTime(name); err == nil && strings.Count(name, "-") >= 2 {
		return s.TxnAt(millis), nil
	}
	txn, err := strconv.Atoi(name)
	if first := s.History.First(); err != nil || strconv.Itoa(txn) != name || txn < first || txn > s.Txn {
		return 0, fmt.Errorf("%s is neither a transaction, which run from %d to %d, nor a time such as 2024-05-01T10:00:00Z", codec.Excerpt(name), first, s.Txn)
	}
	return txn, nil
}

// Portable is Rules that can write a state as a file of their format, without its history.
type Portable interface {
	Portable(s *Snapshot) []byte
}
