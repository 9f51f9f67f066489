package export

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"rowfs/codec"
	"rowfs/codec/codectest"
	"rowfs/codec/jsonscan"
)

func readAll(t interface{ Fatal(...any) }, text string) (*File, []Raw) {
	var records []Raw
	f, err := Read(strings.NewReader(text), func(raw Raw) { records = append(records, raw) })
	if err != nil {
		t.Fatal(err)
	}
	return f, records
}

func TestEveryValueReadsBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s, want := &Schema{Exporter: rapid.IntRange(linkLettersSince, 13).Draw(t, "exporter")}, codectest.Field(t)
		r := Record{RID: "#1:2", Members: []Member{s.Encode("f", want, codec.Null)}}
		text := string(r.Append(nil, s.Exporter))
		if strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) || strings.Contains(text, `\u0022`) {
			t.Fatalf("the importer cannot take %s", text)
		}
		if got, _ := s.Decode(nil, ParseRecord(text, nil).Members[0]); !got.Equal(want) {
			t.Fatalf("%s reads back as %+v", text, got)
		}
	})
}

// Records straddle the reader's blocks, and some outgrow them.
func TestRewriteChangesOnlyWhatItIsTold(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		record := func(n, size int) string {
			return fmt.Sprintf(`{"@rid":"#1:%d","a":"%s"}`, n, strings.Repeat("x", size))
		}
		var texts []string
		for n, size := range rapid.SliceOfN(rapid.SampledFrom([]int{0, 0, 0, 0, 0, 0, 0, 0, 9000, blockSize - headroom - 60, blockSize + 9}), 0, 5).Draw(t, "sizes") {
			texts = append(texts, record(n, size))
		}
		separator := rapid.SampledFrom([]string{",", ",,", ",\r\n  ,"}).Draw(t, "separator")
		const head, tail = `{"info":{}, "records": [ `, "\n],\"indexes\":[]}\n"
		f, records := readAll(t, head+strings.Join(texts, separator)+tail+"\nROWFS JOURNAL")
		var splices []Splice
		var want []string
		for _, raw := range records {
			span := Span{raw.Offset, raw.Offset + int64(len(raw.Text))}
			switch rapid.IntRange(0, 3).Draw(t, "action") {
			case 0:
				want = append(want, raw.Text)
			case 1:
				splices = append(splices, Splice{span, ""})
			case 2:
				splices, want = append(splices, Splice{span, record(7, 1)}), append(want, record(7, 1))
			case 3:
				splices, want = append(splices, Splice{Span{span.Start, span.Start}, record(8, 1)}), append(want, record(8, 1), raw.Text)
			}
		}
		if rapid.Bool().Draw(t, "append") {
			splices, want = append(splices, Splice{Span{f.Records.End, f.Records.End}, record(9, 1)}), append(want, record(9, 1))
		}
		var out strings.Builder
		if err := f.Rewrite(&out, splices, 13); err != nil || len(records) != len(texts) {
			t.Fatalf("%d records, %v", len(records), err)
		}
		squeeze := strings.NewReplacer(" ", "", "\r", "", "\n", "")
		got := strings.ReplaceAll(squeeze.Replace(out.String()), ",,", ",")
		if got != squeeze.Replace(head+strings.Join(want, ",")+tail) || len(splices) == 0 && out.String() != head+strings.Join(texts, separator)+tail {
			t.Fatalf("got %q", strings.ReplaceAll(out.String(), "x", ""))
		}
	})
}

func TestAMissingRecordsSectionIsAdded(t *testing.T) {
	f, _ := readAll(t, `{"schema":{},"indexes":[]}`)
	var out strings.Builder
	if err := f.Rewrite(&out, []Splice{{f.Records, "{}"}}, 12); err != nil || out.String() != `{"schema":{},"records":[{}],"brokenRids":[],"indexes":[]}` {
		t.Errorf("got %s, %v", &out, err)
	}
}

func FuzzExport(f *testing.F) {
	f.Add(`{"schema":{"classes":[{"name":"A","super-class":"A","properties":[{"name":"d","type":"DATE"}]}]},"records":[{"@type":"d","@rid":"#1:2","@class":"A",` +
		`"d":"2011-12-09","n":NaN,"e":{"@type":"d","b":"AA==","@fieldTypes":"b=b"},"@fieldTypes":"n=d"},,{"@rid":"#1:3" x},{"@rid":"#1:4"}],"brokenRids":[#1:1]}`)
	f.Fuzz(func(t *testing.T, text string) {
		file, records := readAll(t, text)
		var out strings.Builder
		if err := file.Rewrite(&out, nil, 13); err != nil || !strings.HasPrefix(text, out.String()) || file.Tail == "" && out.String() != text {
			t.Fatalf("a rewrite without edits gives %q, %v", &out, err)
		}
		s, err := file.Schema()
		if err != nil {
			return
		}
		for _, raw := range records {
			r := ParseRecord(raw.Text, nil)
			for _, m := range r.Members {
				v, _ := s.Decode(s.Class(raw.Class), m)
				r.Set(s.Encode(m.Name, v, codec.Null))
			}
			if _, err := jsonscan.Parse(string(r.Append(nil, 13)), jsonscan.Export); err != nil || text[raw.Offset:][:len(raw.Text)] != raw.Text {
				t.Fatalf("%s is written as %s: %v", raw.Text, r.Append(nil, 13), err)
			}
		}
	})
}

func journalOf(t testing.TB, comment string) []byte {
	text, err := AppendEntry(nil, Entry{Comment: comment, Records: []EntryItem{{RID: "#1:2", Text: `{"@rid":"#1:2"}`}, {RID: "#1:3"}}})
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func TestMembersAreEmptyToGzip(t *testing.T) {
	text := journalOf(t, strings.Repeat("long, ", 30000))
	members := AppendMembers(nil, text)
	r, err := gzip.NewReader(bytes.NewReader(members))
	if err != nil {
		t.Fatal(err)
	}
	if content, err := io.ReadAll(r); err != nil || len(content) > 0 || bytes.Contains(text, []byte(",")) || !bytes.Equal(UnpackMembers(members), text) {
		t.Errorf("gzip reads %d bytes, %v", len(content), err)
	}
}

func TestANewerJournalIsRecognised(t *testing.T) {
	for _, version := range []string{"3", "10"} {
		if err := ParseJournal(bytes.Replace(journalOf(t, ""), []byte("1 "), []byte(version+" "), 1))[0].Err; !errors.Is(err, ErrNewerJournal) {
			t.Errorf("version %s: got %v", version, err)
		}
	}
}

// Damage before an entry is reported, and does not hide the entry.
func FuzzJournal(f *testing.F) {
	members := AppendMembers(nil, journalOf(f, "first"))
	f.Add(members)
	f.Add(members[:40])
	f.Add(journalOf(f, "plain"))
	f.Fuzz(func(t *testing.T, before []byte) {
		last := journalOf(t, "last")
		for _, text := range [][]byte{slices.Concat(before, last), UnpackMembers(AppendMembers(slices.Clone(before), last))} {
			pieces := ParseJournal(text)
			if end := pieces[len(pieces)-1]; end.Comment != "last" && !slices.ContainsFunc(pieces, func(p JournalPiece) bool { return p.Err != nil }) {
				t.Fatalf("an entry was lost without a word: %+v", pieces)
			}
		}
	})
}
