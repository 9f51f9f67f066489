package ovslog

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"rowfs/codec"
	"rowfs/codec/codectest"
)

var testSchema = func() *Schema {
	var columns []string
	for key := range atomKinds {
		columns = append(columns, fmt.Sprintf(`"%s":{"type":{"key":"%[1]s","min":0,"max":"unlimited"}},"one_%[1]s":{"type":"%[1]s"}`, key))
		for value := range atomKinds {
			columns = append(columns, fmt.Sprintf(`"%s_%s":{"type":{"key":"%[1]s","value":"%[2]s","min":0,"max":"unlimited"}}`, key, value))
		}
	}
	s, err := ParseSchema(`{"name":"Test","tables":{"T":{"columns":{` + strings.Join(columns, ",") + `}}}}`)
	if err != nil {
		panic(err)
	}
	return s
}()

func checkReadsBack(t interface{ Fatalf(string, ...any) }, txn Txn) {
	text := string(AppendTxn(nil, txn))
	again, err := new(Decoder).Txn(testSchema, text)
	if err != nil || !slices.Equal(again.Rows, txn.Rows) {
		t.Fatalf("%s reads back as %+v, %v", text, again, err)
	}
}

func TestEveryValueReadsBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table := testSchema.Tables[0]
		c := rapid.SampledFrom(table.Columns).Draw(t, "column")
		v := codectest.Value(t, c.Key.Kind, 0)
		if !c.Type.Kind.IsScalar() {
			v = codec.Value{Kind: c.Type.Kind}
			for range rapid.IntRange(0, 5).Draw(t, "count") {
				for _, a := range c.Atoms() {
					v.Items = append(v.Items, codectest.Value(t, a.Kind, 0))
				}
			}
		}
		d, fault := c.Encode(v)
		if fault != nil {
			t.Skip(fault) // a NUL, a repeated key, or a real at the edge
		}
		checkReadsBack(t, Txn{Comment: codectest.Text(t), Rows: []Patch{{Table: table, Cells: Cells(AppendCell(nil, Cell{Column: c.Position, Datum: d}))}}})
		decoded := c.Decode(d)
		if again, _ := c.Encode(decoded); !again.Equal(d) {
			t.Fatalf("%+v packs differently", decoded)
		}
		for i, step := len(c.Atoms()), len(c.Atoms()); i < len(decoded.Items); i += step {
			a, b := decoded.Items[i-step], decoded.Items[i]
			if less := a.Text < b.Text || a.ID.Less(b.ID) || a.Kind == codec.Double && a.Float() < b.Float() || a.Kind != codec.Double && a.Int < b.Int; !less {
				t.Fatalf("%+v comes before %+v", a, b)
			}
		}
	})
}

// A map is the model for datums that grow into many runs, and shrink again.
func TestDiffsAgainstAModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := testSchema.Tables[0].Column(rapid.SampledFrom([]string{"uuid", "string", "string_string", "integer_string"}).Draw(t, "column"))
		atom := func(a *Atom, n int) string {
			return string(a.pack(nil, codec.Value{Int: int64(n), ID: codec.ID{Hi: uint64(n)}, Text: strings.Repeat("k", n%7*n%50) + fmt.Sprint(n)}))
		}
		var d Datum
		model, reported, builder := map[string]string{}, map[string]int{}, c.NewBuilder(Datum{})
		for range 60 {
			elements := map[string]string{}
			for _, n := range rapid.SliceOfN(rapid.IntRange(0, 400), 0, 40).Draw(t, "keys") {
				key := atom(&c.Key, n)
				if elements[key] = key; c.Value != nil {
					elements[key] += atom(c.Value, rapid.IntRange(0, 1).Draw(t, "value"))
				}
			}
			for key, element := range elements {
				if model[key] == element {
					delete(model, key)
				} else {
					model[key] = element
				}
			}
			diff := Datum{flat: strings.Join(slices.Sorted(maps.Values(elements)), ""), n: len(elements)}
			count := func(element string, added bool) {
				reported[strings.Clone(element)] += map[bool]int{true: 1, false: -1}[added]
			}
			before, unchanged := d, d.Flat()
			d = c.ApplyDiff(d, diff)
			c.Difference(before, d, count)
			builder.ApplyDiff(diff, count)
			want := Datum{flat: strings.Join(slices.Sorted(maps.Values(model)), ""), n: len(model)}
			if !d.Equal(want) || !builder.Datum().Equal(want) || before.Flat() != unchanged {
				t.Fatalf("got %q and %q, want %q", d.Flat(), builder.Datum().Flat(), want.flat)
			}
		}
		for element, n := range reported {
			if key, _ := c.Split(element); (n == 2) != (model[key] == element) || n != 0 && n != 2 || c.HasKey(d, key) != (model[key] != "") {
				t.Fatalf("%q was reported %d times over", element, n)
			}
		}
	})
}

func FuzzValues(f *testing.F) {
	const row = `{"T":{"00000000-0000-0000-0000-000000000001":`
	f.Add(row + `{"integer":["set",[1e3,-2]],"string_real":["map",[["a",1.5]]],"one_uuid":["uuid","00000000-0000-0000-0000-00000000000A"]}},"_date":5,"_is_diff":true}`)
	f.Add(row + `null},"_comment":[1]}`)
	f.Add(row + `{"string":["set",["a","a"]],"boolean":true,"boolean":false}}}`)
	f.Fuzz(func(t *testing.T, text string) {
		txn, err := new(Decoder).Txn(testSchema, text)
		if err == nil {
			checkReadsBack(t, txn)
		}
		if _, isFault := err.(*Fault); (err == nil || isFault) != (CheckJSON(text) == nil) { //nolint:errorlint // it is never wrapped
			t.Fatalf("the error %v is of the wrong class", err)
		}
	})
}

func FuzzSchema(f *testing.F) {
	f.Add(`{"name":"S","tables":{"T":{"indexes":[["a"]],"columns":{"a":{"type":{"key":{"type":"string","enum":["set",["x"]]},"value":{"type":"uuid","refTable":"T"}}}}}}}`)
	f.Fuzz(func(t *testing.T, text string) {
		s, err := ParseSchema(text)
		if err != nil {
			return
		}
		for _, table := range s.Tables {
			for _, c := range table.Columns {
				if got := c.Decode(c.Default); c.Default.Len() != c.Min || got.Kind != codec.Null && got.Kind != c.Type.Kind {
					t.Fatalf("the default of %s is %+v", c.Name, got)
				}
			}
		}
	})
}

// Whatever the records say, entries are committed in order, once each.
func FuzzRaft(f *testing.F) {
	f.Add(`{"name":"D","prev_term":1,"prev_index":1,"prev_servers":{"00000000-0000-0000-0000-000000000001":"tcp:a:1"},"prev_data":[{},null]}
{"term":1,"index":2,"data":[null,{}]}
{"term":2,"vote":"x"}
{"term":2,"index":2}
{"commit_index":2}`)
	f.Fuzz(func(t *testing.T, text string) {
		var raft *Raft
		var next int64
		for i, line := range strings.Split(text, "\n") {
			record, err := ParseRaftRecord(line)
			if err != nil {
				continue
			} else if raft == nil {
				raft, _ = NewRaft(record)
				next = record.Index + 1
				continue
			}
			committed, _ := raft.Add(i, record)
			for _, entry := range committed {
				if entry.Index != next {
					t.Fatalf("entry %d was committed in place of %d", entry.Index, next)
				}
				next++
			}
			if raft.CommitIndex != next-1 {
				t.Fatalf("the commit index is %d after entry %d", raft.CommitIndex, next-1)
			}
		}
	})
}
