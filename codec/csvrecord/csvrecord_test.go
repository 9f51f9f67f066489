package csvrecord

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"rowfs/codec"
	"rowfs/codec/codectest"
)

func TestOtherSpellings(t *testing.T) {
	for text, want := range map[string]string{
		"C@": "C@", "C@,a:1   ": "C@a:1", "a:TRUE,b:+5,c:'x',d:<>,e:{k:1}": `a:true,b:5,c:"x",d:[],e:{"k":1}`, "a@b:1": "a@b:1",
		`s:"\n\u0041\q\ud83d\ude00"`: "s:\"\nAq😀\"", "n:3000000000,f:1.5,w:word": `n:3000000000l,f:1.5d,w:"word"`, `m:{"k":null},n:,l:[null]`: `m:{"k":},n:,l:[null]`,
		"a:1,\r\n b : <1,1> ": "a:1,b:<1>", "c:1E+3c": "c:1000c", "b:_AA_": "b:_AA==_",
		"g:%AwAAAAAAAAAAAAAAAAAAAAAAAAABAAEAAAAAAAAAAg==;": "g:%AQAAAAEAAQAAAAAAAAAC;",
	} {
		if record, err := Parse(text); err != nil || string(Append(nil, record)) != want {
			t.Errorf("%q: got %q, %v; want %q", text, Append(nil, record), err, want)
		}
	}
}

func TestMalformedTextIsPlaced(t *testing.T) {
	for text, want := range map[string]string{
		"a:300b": "column 3: the byte", "a:[1,,2]": "column 6: expected a value", `a:"open`: "column 8: the text ends inside", "a:[1": "column 5",
		`a:({"J":#10:3})`: "column 4", "a:%(content:AQ==);": "column 4", "a:1,a:2": "column 5", "a": "column 2: expected ':'", "a:#1": "not a link",
		"a:1,\nb:1x": "line 2, column 3", "a:%AAAAAAA=;": "stored elsewhere", "a:%AQAAAAk=;": "does not match its count", `a:"x"y`: "column 6",
		"a:" + strings.Repeat("[", 5000): "limit of 1000", `a:"\u12"`: "column 4", "a:1)": "column 4",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

func TestEveryValueReadsBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v := codectest.Field(t)
		text := string(Append(nil, codec.Value{Kind: codec.Document, Items: []codec.Value{codec.NewString("f"), v}}))
		if plain := map[codec.Kind]codec.Kind{codec.LinkList: codec.List, codec.LinkSet: codec.Set, codec.LinkMap: codec.Map}[v.Kind]; plain != codec.Null {
			v.Kind = plain // the items tell
		}
		if record, err := Parse(text); err != nil || !record.Items[1].Equal(v) {
			t.Fatalf("%q reads back as %+v, %v", text, record, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(`C@s:"a\"b",n:-1.5E3f,l:[#1:2,null],m:{"k":(D@x:<1b>)},b:_AA==_,g:%AQAAAAA=;,e:,t:5t  `)
	f.Fuzz(func(t *testing.T, text string) {
		record, err := Parse(text)
		if err != nil {
			return
		}
		written := string(Append(nil, record))
		again, err := Parse(written)
		if err != nil || string(Append(nil, again)) != written {
			t.Fatalf("%q reads back as %q, %v", written, Append(nil, again), err)
		}
	})
}

func samples(t *testing.T, pattern string) (texts []string) {
	t.Helper()
	if os.Getenv("ROWFS_SAMPLES") == "" {
		t.Skip("ROWFS_SAMPLES is not set")
	}
	files, _ := filepath.Glob(filepath.Join(os.Getenv("ROWFS_SAMPLES"), pattern))
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		texts = append(texts, string(text))
	}
	if texts == nil {
		t.Fatalf("no sample matches %s", pattern)
	}
	return texts
}

// javaScalars returns the scalars in a value as the samples' typed dumps print them.
func javaScalars(v codec.Value) (parts []string) {
	names := map[codec.Kind]string{
		codec.Byte: "Byte", codec.Short: "Short", codec.Int: "Integer", codec.Long: "Long", codec.Float: "Float", codec.Double: "Double",
		codec.Decimal: "BigDecimal", codec.Date: "Date", codec.DateTime: "Date",
	}
	for i, item := range v.Items {
		switch {
		case v.Kind.IsKeyed() && i%2 == 0, !item.IsFinite(): // the real parser takes NaNd for a string
		case item.Kind == codec.String:
			parts = append(parts, "String:"+item.Text)
		case item.Kind == codec.Link:
			parts = append(parts, "#"+item.ID.Format(codec.Link))
		case item.Kind == codec.Bool:
			parts = append(parts, fmt.Sprint("Boolean:", item.Int != 0))
		case names[item.Kind] != "":
			parts = append(parts, names[item.Kind]+":"+string(codec.AppendJavaNumber(nil, item)))
		default:
			parts = append(parts, javaScalars(item)...)
		}
	}
	return parts
}

func TestTheRealSerializersRecords(t *testing.T) {
	for _, text := range samples(t, "orientdb-types/*.csv.jsonl") {
		for line := range strings.Lines(text) {
			var real struct{ CSV, Value, Reparsed string }
			if err := json.Unmarshal([]byte(line), &real); err != nil {
				t.Fatal(err)
			}
			record, err := Parse(real.CSV)
			if got := string(Append(nil, record)); err != nil || got != real.CSV {
				t.Errorf("%s reads back as %s, %v", real.CSV, got, err)
			}
			for _, part := range javaScalars(record) {
				if !strings.Contains(real.Reparsed+real.Value, part) {
					t.Errorf("%s gives %s, which is not in %s", real.CSV, part, real.Reparsed)
				}
			}
		}
	}
}

func TestTheDocumentedRecords(t *testing.T) {
	page := samples(t, "../specs/001_*")[0]
	examples := regexp.MustCompile(`(?s)on this page\):\n(.*?)\n(?:Complex|Other|Below)`).FindAllStringSubmatch(page, -1)
	wants := []struct {
		class  string
		fields int
		has    string
	}{{"Profile", 9, "Float:120.3"}, {"", 5, "Integer:17"}, {"ORole", 4, "String:reader"}}
	if len(examples) != len(wants) {
		t.Fatalf("found %d examples", len(examples))
	}
	for i, want := range wants {
		record, err := Parse(examples[i][1])
		if err != nil || record.Text != want.class || record.Len() != want.fields || !strings.Contains(fmt.Sprint(javaScalars(record)), want.has) {
			t.Errorf("example %d: got %+v, %v", i+1, record, err)
		}
		if got := string(Append(nil, record)); got != strings.ReplaceAll(examples[i][1], "\n", "") {
			t.Errorf("example %d is written as %s", i+1, got)
		}
	}
}
