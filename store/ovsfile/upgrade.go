package ovsfile

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"

	"rowfs/codec"
	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/backing"
	"rowfs/store/ovsdb"
	"rowfs/store/ovsfile/internal/salvage"
)

// readSchema returns, on one line, the schema in the file that the options name: a bare one, or a database.
func readSchema(ctx context.Context, opts store.Options) (string, error) {
	text, err := schemaText(ctx, opts)
	var schema *ovslog.Schema
	if err == nil {
		schema, err = ovslog.ParseSchema(text)
	}
	if err == nil && len(schema.Faults) > 0 {
		err = ovsdb.DecodeViolation(schema.Faults[0])
	}
	var line bytes.Buffer
	if err == nil {
		err = json.Compact(&line, []byte(text))
	}
	if err != nil {
		return "", fmt.Errorf("--schema %s: %w", opts.Schema, err)
	}
	return line.String(), nil
}

func schemaText(ctx context.Context, opts store.Options) (string, error) {
	file, err := backing.Open(opts.Schema)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := wholeText(file, opts)
	if err != nil {
		return "", err
	} else if !bytes.HasPrefix(text, []byte("OVSDB ")) {
		return codec.DecodeText(codec.Frozen(text))
	}
	s, err := load(ctx, file, opts)
	if err != nil {
		return "", err
	}
	return ovsdb.ModelOf(s).Def.Text, nil
}

// conversion is a state under the schema that the options name.
type conversion struct {
	state            *store.Snapshot
	obstacles, notes []store.Problem
}

func convert(ctx context.Context, s *store.Snapshot, opts store.Options) (conversion, error) {
	schema, err := readSchema(ctx, opts)
	if err != nil {
		return conversion{}, err
	}
	state, obstacles, notes, err := salvage.Convert(s, schema)
	if err != nil {
		return conversion{}, err
	} else if state.Schema.Name != s.Schema.Name {
		return conversion{}, fmt.Errorf("--schema %s is for the database %s, not %s", opts.Schema, state.Schema.Name, s.Schema.Name)
	}
	return conversion{state, placeless(obstacles), placeless(append(notes, leftBehind(s, ovsdb.ModelOf(state).Def)...))}, nil
}

func placeless(violations []*store.Violation) (problems []store.Problem) {
	for _, v := range violations {
		problems = append(problems, store.Problem{Record: -1, Violation: v})
	}
	return problems
}

// leftBehind names the rows and values that a schema has no place for.
func leftBehind(s *store.Snapshot, to *ovslog.Schema) (notes []*store.Violation) {
	note := func(table, field string, count int, format string) {
		if count > 0 {
			notes = append(notes, &store.Violation{Table: table, Field: field, Rule: "conversion", Detail: fmt.Sprintf(format, count)})
		}
	}
	for _, t := range ovsdb.ModelOf(s).Def.Tables {
		table := s.Schema.Tables[t.Position]
		if to.Table(t.Name) == nil {
			note(t.Name, "", s.Count(table), "the new schema has no such table, so its %d row(s) go")
			continue
		}
		for _, c := range t.Columns {
			if next := to.Table(t.Name).Column(c.Name); next == nil {
				note(t.Name, c.Name, s.Count(table)-countUnset(s, table, c), "the new schema has no such column, so %d row(s) lose a value")
			} else if c.Takes(c, c.Default) && !next.Takes(c, c.Default) {
				note(t.Name, c.Name, countUnset(s, table, c), "%d row(s) have the old default, and get the new one; a running server would refuse to convert them")
			}
		}
	}
	return notes
}

func countUnset(s *store.Snapshot, t *store.Table, c *ovslog.Column) (count int) {
	for _, row := range s.Rows(t) {
		if ovsdb.Datum(row, c).Equal(c.Default) {
			count++
		}
	}
	return count
}

// upgraded refuses to drop a value in order to convert.
func upgraded(ctx context.Context, s *store.Snapshot, opts store.Options, inPlace bool) (*store.Snapshot, []store.Problem, error) {
	c, err := convert(ctx, s, opts)
	if err != nil {
		return nil, nil, err
	}
	if len(c.obstacles) > 0 {
		advice := &store.Advice{Err: fmt.Errorf("%d problem(s) block the conversion; mend them in a mount first", len(c.obstacles))}
		for _, p := range c.obstacles {
			advice.Lines = append(advice.Lines, p.Violation.Error())
		}
		return nil, nil, advice
	}
	if inPlace && !opts.Force {
		err = store.Losses{RowsKept: countRows(c.state), RowsLost: countRows(s) - countRows(c.state)}.CheckMost()
	}
	return c.state, c.notes, err
}

func countRows(s *store.Snapshot) (count int) {
	for _, t := range s.Schema.Tables {
		count += s.Count(t)
	}
	return count
}
