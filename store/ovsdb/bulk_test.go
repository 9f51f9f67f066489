package ovsdb

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"rowfs/codec/ovslog"
	"rowfs/store"
)

const testSchema = `{"name":"S","tables":{
	"Root":{"isRoot":true,"maxRows":3,"indexes":[["name"]],"columns":{
		"name":{"type":"string"},
		"words":{"type":{"key":"string","min":0,"max":12}},
		"leaves":{"type":{"key":{"type":"uuid","refTable":"Leaf"},"min":0,"max":"unlimited"}},
		"seen":{"type":{"key":{"type":"uuid","refTable":"Leaf","refType":"weak"},"value":"string","min":0,"max":"unlimited"}}}},
	"Leaf":{"columns":{"next":{"type":{"key":{"type":"uuid","refTable":"Leaf"},"min":0}}}}}}`

func drawRecord(t *rapid.T, date int) string {
	id := func(label string, most int) string {
		return fmt.Sprintf(`"00000000-0000-0000-0000-%012d"`, rapid.IntRange(1, most).Draw(t, label))
	}
	leaf, long := id("leaf", 6), strings.Repeat("x", 150)
	word := fmt.Sprintf(`"%s%d"`, long, rapid.IntRange(0, 15).Draw(t, "word"))
	root := rapid.SampledFrom([]string{
		`null`, `{"name":` + id("name", 5) + `}`, `{"words":` + word + `}`, `{"words":["set",["a","b",` + word + `]]}`, `{"leaves":["uuid",` + leaf + `]}`,
		`{"leaves":["uuid",` + leaf + `]}`, `{"seen":["map",[[["uuid",` + leaf + `],` + word + `]]]}`, `{}`,
	}).Draw(t, "root")
	other := rapid.SampledFrom([]string{``, leaf + `:{}`, leaf + `:null`, leaf + `:{"next":["uuid",` + id("next", 6) + `]}`}).Draw(t, "other")
	return fmt.Sprintf(`{"Root":{%s:%s},"Leaf":{%s},"_is_diff":%t,"_date":%d}`, id("id", 4), root, other, rapid.IntRange(0, 9).Draw(t, "diff") > 0, date)
}

// describe prints all that a snapshot knows, dates and reference counts included.
func describe(s *store.Snapshot) (lines []string) {
	for _, t := range s.Schema.Tables {
		lines = append(lines, fmt.Sprint(t.Name, s.Modified(t)))
		for id, r := range s.Rows(t) {
			lines = append(lines, fmt.Sprint(id, r.Modified(), asRow(r).inbound))
			for _, f := range r.AppendFields(nil) {
				lines = append(lines, fmt.Sprint(f.Name, f.Value, f.Modified))
			}
		}
	}
	return lines
}

// Bulk accepts a record exactly when replaying it finds no fault and adds no consequence, and the
// two then agree on everything.
func TestBulkAgreesWithReplay(t *testing.T) {
	m, err := NewModel(testSchema, File)
	if err != nil {
		t.Fatal(err)
	}
	inBulk := func(txns []ovslog.Txn, previewed int) *store.Snapshot {
		b, d := NewBulk(m), store.NewSnapshot(m.Schema, nil).Draft(0)
		if slices.ContainsFunc(txns, func(txn ovslog.Txn) bool {
			b.Preview(txn.Rows[:min(previewed, len(txn.Rows))])
			return !b.Apply(txn)
		}) {
			return nil
		}
		b.Finish(d)
		return d.Freeze()
	}
	rapid.Check(t, func(t *rapid.T) {
		var regular []ovslog.Txn
		current := store.NewSnapshot(m.Schema, nil)
		for n := range 80 {
			text := drawRecord(t, 3_000_000_000+n)
			txn, err := new(ovslog.Decoder).Txn(m.Def, text)
			if err != nil {
				t.Fatal(err)
			}
			replayed, mirrored := current.Draft(txn.Date), current.Draft(txn.Date)
			isRegular := new(Replayer).Apply(replayed, txn) == nil && new(Replayer).Mirror(mirrored, txn) == nil &&
				len(store.Compare(&replayed.Snapshot, &mirrored.Snapshot)) == 0
			loaded := inBulk(append(regular, txn), rapid.IntRange(0, 2).Draw(t, "previewed"))
			if isRegular != (loaded != nil) {
				t.Fatalf("%s is regular: %v, but not to Bulk", text, isRegular)
			} else if !isRegular {
				continue
			}
			replayed.Advance(n)
			if current, regular = replayed.Freeze(), append(regular, txn); !slices.Equal(describe(loaded), describe(current)) {
				t.Fatalf("after %s\ngot  %q\nwant %q", text, describe(loaded), describe(current))
			}
		}
	})
}
