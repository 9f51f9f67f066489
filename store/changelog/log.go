package changelog

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/codec/filename"
	"rowfs/store"
)

// AppendLine appends a transaction's line: number, time, rows changed and comment, separated by tabs.
func AppendLine(dst []byte, c *store.Commit) []byte {
	summary := SchemaSummary
	if c.Schema == nil {
		summary = Summary(c.Changes)
	}
	return appendLine(dst, store.Outline{Txn: c.Txn, Date: c.Date, Comment: c.Comment, Note: c.Note}, summary)
}

// SchemaSummary stands in the place of a Summary for a transaction that edited the schema.
const SchemaSummary = "schema"

func appendLine(dst []byte, o store.Outline, summary string) []byte {
	if dst = append(strconv.AppendInt(dst, int64(o.Txn), 10), '\t'); o.Date == 0 {
		dst = append(dst, '-')
	} else {
		dst = fieldtext.AppendTime(dst, o.Date)
	}
	dst = append(append(append(dst, '\t'), cmp.Or(summary, "-")...), '\t')
	if o.Note != "" {
		dst = append(dst, "("+codec.Printable(o.Note)+")"...)
	}
	if o.Note != "" && o.Comment != "" {
		dst = append(dst, ' ')
	}
	return append(append(dst, codec.Printable(o.Comment)...), '\n')
}

// Visitor is the part of a store.DB that shows the past.
type Visitor interface {
	Visit(ctx context.Context, h store.History, first, last int, visit func(*store.Commit)) error
}

// Lines yields the line of each transaction from first to last, without a replay if the history can do that.
// With a table, it yields only those that change that. A line is valid during the call only.
func Lines(ctx context.Context, db Visitor, h store.History, first, last int, table string, yield func(txn int, date int64, line []byte)) error {
	var line []byte
	summaries := map[*store.Tally]string{}
	visit := func(o store.Outline) {
		if i := slices.IndexFunc(o.Tallies, func(t store.Tally) bool { return t.Table == table }); i >= 0 {
			o.Tallies = o.Tallies[i : i+1]
		} else if table != "" {
			return
		}
		summary := ""
		if len(o.Tallies) > 0 {
			if summary = summaries[&o.Tallies[0]]; summary == "" {
				summary = summarize(o.Tallies)
				summaries[&o.Tallies[0]] = summary
			}
		}
		line = appendLine(line[:0], o, summary)
		yield(o.Txn, o.Date, line)
	}
	if outliner, ok := h.(store.Outliner); ok && outliner.Outlines(first, last, visit) {
		return nil
	}
	return db.Visit(ctx, h, first, last, func(c *store.Commit) {
		if c.Changes = slices.DeleteFunc(c.Changes, func(c store.Change) bool { return table != "" && c.Table.Name != table }); len(c.Changes) > 0 || table == "" {
			line = AppendLine(line[:0], c)
			yield(c.Txn, c.Date, line)
		}
	})
}

// Query selects transactions.
type Query struct {
	// Path is file names: none, or a table, a row and a field as far as they are given.
	Path  []string
	Patch bool
	Names bool
	// Limit keeps only that many of the newest; 0 keeps all.
	Limit int
	// Since and Until are in milliseconds since 1970, and inclusive; 0 sets no limit.
	Since, Until int64
	// OldestFirst reverses the order.
	OldestFirst bool
	// After, if set, is where an earlier answer has ended.
	After *Position
}

// Position is a place in a source's history.
type Position struct {
	// History differs once the source has been compacted or converted.
	History string
	Txn     int
}

// Answer is the text that a Query selects.
type Answer struct {
	Text []byte
	End  Position
	// Gap means that some transactions since Query.After can no longer be shown.
	Gap bool
}

// Log returns the transactions that a query selects, newest first.
func Log(ctx context.Context, db *store.DB, q Query) ([]byte, error) {
	answer, err := q.Answer(ctx, db)
	return answer.Text, err
}

// selection is the work on one Query.
type selection struct {
	Query
	db          *store.DB
	current     *store.Snapshot
	filter      *filter
	first       int
	numbers     []int
	lines       [][]byte // by place in numbers
	hasItsDiffs bool
}

// Answer is Log for a caller that will ask again.
func (q Query) Answer(ctx context.Context, db *store.DB) (Answer, error) {
	if len(q.Path) > 3 {
		return Answer{}, errLongPath
	}
	current := db.Current()
	s := &selection{Query: q, db: db, current: current, filter: newFilter(current, q.Path), first: current.History.First()}
	answer := Answer{End: Position{fmt.Sprintf("%p", current.History), current.Txn}}
	if q.After != nil {
		answer.Gap = q.After.History != answer.End.History || q.After.Txn < s.first || q.After.Txn > current.Txn
		if s.first++; !answer.Gap {
			s.first = q.After.Txn + 1
		}
	}
	if s.first > current.Txn {
		return answer, nil
	}
	if err := s.run(ctx); err != nil {
		return Answer{}, fmt.Errorf("reading the history: %w", err)
	}
	if !q.OldestFirst {
		slices.Reverse(s.lines)
	}
	answer.Text = slices.Concat(s.lines...)
	return answer, nil
}

// run first finds out which transactions are wanted, since diffs are costly.
func (s *selection) run(ctx context.Context) (err error) {
	if s.filter.row == "" {
		err = s.selectByTable(ctx)
	} else {
		err = s.selectByRow(ctx)
	}
	if err == nil && !s.filter.known && len(s.numbers) == 0 && s.After == nil {
		err = store.Violate(store.Missing, "path", "nothing in the history is named %s", strings.Join(s.Path, "/"))
	}
	if dropped := len(s.numbers) - s.Limit; s.Limit > 0 && dropped > 0 {
		s.numbers, s.lines = s.numbers[dropped:], s.lines[dropped:]
	}
	if err != nil || !s.Patch || s.hasItsDiffs || len(s.numbers) == 0 {
		return err
	}
	return s.db.Visit(ctx, s.current.History, s.numbers[0], s.numbers[len(s.numbers)-1], s.addDiff)
}

func (s *selection) add(txn int, date int64, line []byte) {
	if s.Since == 0 && s.Until == 0 || date != 0 && date >= s.Since && (s.Until == 0 || date <= s.Until) {
		s.numbers, s.lines = append(s.numbers, txn), append(s.lines, slices.Clone(line))
	}
}

// selectByTable looks at the end of the history first, which is all that a small Limit needs.
func (s *selection) selectByTable(ctx context.Context) error {
	const margin = 16 // a Raft log has records that are no transaction
	history, last := s.current.History, s.current.Txn
	if first := last - margin*s.Limit; s.Limit > 0 && first > s.first && len(s.Path) == 0 {
		if err := Lines(ctx, s.db, history, first, last, "", s.add); err != nil || len(s.numbers) >= s.Limit {
			return err
		}
	}
	most := last - s.first + 1
	s.numbers, s.lines = make([]int, 0, most), make([][]byte, 0, most)
	return Lines(ctx, s.db, history, s.first, last, s.filter.table, s.add)
}

func (s *selection) selectByRow(ctx context.Context) error {
	visit := func(c *store.Commit) {
		if c.Changes = slices.DeleteFunc(c.Changes, s.filter.excludes); len(c.Changes) > 0 {
			s.add(c.Txn, c.Date, AppendLine(nil, c))
		}
		if s.hasItsDiffs {
			s.addDiff(c)
		}
	}
	outliner, canTrace := s.current.History.(store.Outliner)
	if table := s.current.Schema.Table(s.filter.table); canTrace && table != nil && s.After == nil {
		s.hasItsDiffs = s.Patch && !s.Names // names need the whole state
		matches := func(name string) bool { return filename.Dir(name) == s.filter.row }
		if done, err := outliner.Trace(ctx, s.current.Txn, table, slices.Collect(maps.Keys(s.filter.ids)), matches, visit); done || err != nil {
			return err
		}
		s.hasItsDiffs = false
	}
	return s.db.Visit(ctx, s.current.History, s.first, s.current.Txn, visit)
}

func (s *selection) addDiff(c *store.Commit) {
	i, isWanted := slices.BinarySearch(s.numbers, c.Txn)
	if !isWanted {
		return
	}
	differ := Differ{After: c.After.Freeze(), Names: s.Names, Field: s.filter.field}
	shown := slices.DeleteFunc(slices.Clone(c.Changes), s.filter.excludes)
	s.lines[i] = append(differ.appendSome(appendSchemaEdit(s.lines[i], c), c.Changes, shown), '\n')
}
