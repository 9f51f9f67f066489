package store

import (
	"testing"

	"rowfs/codec"
)

type numberRow struct{ n int64 }

func (r *numberRow) AppendFields(dst []Field) []Field { return dst }
func (r *numberRow) Field(string) (Field, bool)       { return Field{}, false }
func (r *numberRow) Modified() int64                  { return 0 }
func (r *numberRow) Same(other Row) bool              { return other == Row(r) }

func TestHistoryIsBounded(t *testing.T) {
	schema, history, db := &Schema{}, NewRecent(5, ""), &DB{}
	schema.Add(&Table{Name: "T"})
	key := Key{schema.Tables[0], codec.ID{}}
	db.Publish(NewSnapshot(schema, history), nil)
	history.Begin(db.Current())
	for n := int64(1); n <= 20; n++ {
		d := db.Current().Draft(1000 * n)
		d.Put(key, &numberRow{n})
		db.Publish(history.Record(d, ""))
	}
	if _, err := db.At(history, 14); err == nil || history.First() != 15 {
		t.Errorf("the history starts from %d, and 14 gives %v", history.First(), err)
	}
	for _, n := range []int{17, 15, 19, 16, 20, 18} {
		s, err := db.At(history, n)
		if err != nil || *s.Row(key).(*numberRow) != (numberRow{int64(n)}) || len(db.past.recent) > pastStates {
			t.Errorf("state %d: %v, with %d kept", n, err, len(db.past.recent))
		}
	}
	for millis, want := range map[int64]int{0: 15, 16999: 16, 17000: 17, 99000: 20} {
		if got := db.Current().TxnAt(millis); got != want {
			t.Errorf("at %d: got %d, want %d", millis, got, want)
		}
	}
}

// heavyRow weighs as many bytes as its number.
type heavyRow struct{ numberRow }

func (r *heavyRow) WeightBeyond(Row) int64 { return r.n }

func TestHistoryIsBoundedBySize(t *testing.T) {
	const mebibyte = 1 << 20
	for name, c := range map[string]struct{ limit, row, ballast, kept int64 }{
		"as given":            {limit: 10 * mebibyte, row: mebibyte, kept: 9},
		"by default":          {row: mebibyte, kept: 63},
		"by a large database": {row: mebibyte, ballast: 99 * mebibyte, kept: 99},
		"but for the last":    {limit: 1, row: mebibyte, kept: 1},
	} {
		schema, history := &Schema{}, NewRecent(0, "")
		schema.Add(&Table{Name: "T"})
		s := NewSnapshot(schema, history)
		history.LimitSize(c.limit)
		history.Begin(s)
		for n := range 200 {
			d := s.Draft(0)
			d.Put(Key{schema.Tables[0], codec.ID{}}, &heavyRow{numberRow{c.row}})
			if n == 0 {
				d.Put(Key{schema.Tables[0], codec.ID{Lo: 1}}, &heavyRow{numberRow{c.ballast}})
			}
			s, _ = history.Record(d, "")
		}
		if kept := int64(s.Txn - history.First()); kept != c.kept {
			t.Errorf("%s: %d are kept, want %d", name, kept, c.kept)
		}
	}
}
