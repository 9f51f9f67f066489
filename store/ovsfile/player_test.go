package ovsfile

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"rowfs/codec"
	"rowfs/codec/frame"
	"rowfs/codec/ovslog"
	"rowfs/store/ovsdb"
)

const (
	testSchema = `{"name":"d","version":"1.0.0","tables":{"Leaf":{"columns":{"text":{"type":"string"}}},
		"Root":{"isRoot":true,"columns":{"text":{"type":"string"},"leaf":{"type":{"key":{"type":"uuid","refTable":"Leaf"},"min":0}}}}}}`
	testID   = `"00000000-0000-4000-8000-000000000001"`
	manyRows = 2 * ovslog.PreviewRows
)

// largeTxn sets the text of roots and their leaves. The date comes last, as OVS may have it.
func largeTxn(first int, text, more string) string {
	var roots, leaves []string
	text = strings.Repeat(text, largeRecord/manyRows/2)
	for i := first; i < first+manyRows; i++ {
		id, leaf := codec.ID{Lo: uint64(i)}.Format(codec.UUID), codec.ID{Hi: 1, Lo: uint64(i)}.Format(codec.UUID)
		roots = append(roots, fmt.Sprintf(`"%s":{"text":"%s","leaf":["uuid","%s"]}`, id, text, leaf))
		leaves = append(leaves, fmt.Sprintf(`"%s":{"text":"%s"}`, leaf, text))
	}
	return fmt.Sprintf(`{"Root":{%s},"Leaf":{%s%s},"_date":%d}`, strings.Join(roots, ","), strings.Join(leaves, ","), more, 3_000_000_000+first)
}

func standalone(txns ...string) (file []byte) {
	for _, body := range append([]string{testSchema}, txns...) {
		file = frame.Append(file, ovslog.StandaloneMagic, []byte(body))
	}
	return file
}

// clustered has the first transaction as its snapshot.
func clustered(txns ...string) []byte {
	file := frame.Append(nil, ovslog.ClusterMagic, fmt.Appendf(nil, `{"name":"d","server_id":%s,"cluster_id":%[1]s,"local_address":"unix:a",
		"prev_term":1,"prev_index":1,"prev_eid":%[1]s,"prev_servers":{%[1]s:"unix:a"},"prev_data":[%s,%s]}`, testID, testSchema, txns[0]))
	for i, txn := range txns[1:] {
		file = frame.Append(file, ovslog.ClusterMagic, fmt.Appendf(nil, `{"term":1,"index":%d,"eid":%s,"data":[null,%s]}`, i+2, testID, txn))
		file = frame.Append(file, ovslog.ClusterMagic, fmt.Appendf(nil, `{"commit_index":%d}`, i+2))
	}
	return file
}

// loaded returns all that is known of a file: its rows with their dates, its counts and its problems.
func loaded(t *testing.T, file []byte, byReplay bool) (*log, []string) {
	l := &log{data: bytes.NewReader(file), models: map[int]*ovsdb.Model{}}
	l.irregular.Store(byReplay)
	s, err := l.read(t.Context(), int64(len(file)), nil)
	if err != nil {
		t.Fatal(err)
	}
	facts := []string{fmt.Sprint(s.Txn, l.allProblems())}
	for _, table := range s.Schema.Tables {
		facts = append(facts, fmt.Sprint(s.Modified(table)))
		for id, row := range s.Rows(table) {
			for _, f := range row.AppendFields(nil) {
				facts = append(facts, fmt.Sprint(id, row.Modified(), f.Modified, f.Value.ID)+f.Value.Text)
			}
		}
	}
	return l, facts
}

func TestLargeRecordsLoadInBulkAsTheyReplay(t *testing.T) {
	first, overlapping := largeTxn(0, "a", ""), largeTxn(manyRows/2, "b", "")
	for name, c := range map[string]struct {
		last      string
		flipped   bool
		irregular bool
	}{
		"inserts and changes": {last: overlapping},
		"a row to collect":    {last: largeTxn(manyRows, "b", ","+testID+":{}"), irregular: true},
		"a late bad value":    {last: largeTxn(manyRows, "b", ","+testID+`:{"text":7}`), irregular: true},
		"a late flipped bit":  {last: overlapping, flipped: true},
	} {
		if testing.Short() && (c.irregular || c.flipped) {
			continue
		}
		for form, file := range map[string][]byte{"standalone": standalone(first, c.last), "clustered": clustered(first, c.last)} {
			if c.flipped {
				file[bytes.LastIndex(file, []byte("bbb"))] = 'c'
			}
			l, got := loaded(t, file, false)
			if _, want := loaded(t, file, true); !slices.Equal(got, want) || len(got) < 3*manyRows {
				t.Errorf("%s, %s: %s and %d more facts differ from %s and %d", name, form, got[0], len(got), want[0], len(want))
			}
			if !c.flipped && l.irregular.Load() != c.irregular {
				t.Errorf("%s, %s: loading in bulk was given up: %v", name, form, !c.irregular)
			}
			previews := 0
			for r := range l.scan(t.Context(), l.modelAt(0), 0, l.end) {
				if r.isPreview {
					previews++
				}
			}
			if previews == 0 {
				t.Errorf("%s, %s: no rows were previewed", name, form)
			}
		}
	}
}
