package jsonscan

import (
	"encoding/json"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"rowfs/codec"
)

// The standard library is the judge of the standard dialect.
func FuzzScanner(f *testing.F) {
	for _, seed := range []string{`{"a":[1,-2.5e3,true,null,{}]}`, `"\ud83d\ude00\n\u00e9 long enough for a word"`, `[1,]`, `{"a":1,}`, `01`, `"\ud800"`, `[,1]`, "\"\t\"", `NaN`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		v, err := Parse(text, Standard)
		if valid := json.Valid([]byte(text)); valid != (err == nil) && len(text) < codec.MaxDepth {
			t.Fatalf("valid: %v, error: %v", valid, err)
		}
		if err != nil || v.Kind != codec.String {
			return
		}
		var want string
		if json.Unmarshal([]byte(text), &want) == nil && utf8.ValidString(v.Text) && v.Text != want {
			t.Fatalf("got %q, want %q", v.Text, want)
		}
		for _, quoted := range [][]byte{AppendQuoted(nil, v.Text), AppendASCII(nil, v.Text)} {
			if back, err := Parse(string(quoted), Standard); err != nil || utf8.ValidString(text) && back.Text != v.Text {
				t.Fatalf("%s reads back as %q, %v", quoted, back.Text, err)
			}
		}
	})
}

func TestEveryPrefixIsUnfinished(t *testing.T) {
	const text = `{"a\u00e9":[-1.5e+3,true,null,NaN,-Infinity,#12:3,"\ud83d\ude00\\"]}`
	for n := range len(text) {
		if _, err := Parse(text[:n], Export); !codec.IsUnfinished(err) {
			t.Errorf("%s: %v", text[:n], err)
		}
	}
	if _, err := Parse("{\n  \"a\": oops", Standard); codec.IsUnfinished(err) || !strings.HasPrefix(err.Error(), "line 2, column 8") {
		t.Errorf("got %v", err)
	}
}

func TestTheQuickStringAgreesWithStringOrConsumesNothing(t *testing.T) {
	for text, quick := range map[string]bool{
		`""`: true, ` "a longer plain text",`: true, `"say \"a\\b\" twice"`: true, "\"del \x7f\"": true,
		`"a\n"`: false, `"é"`: false, `"eight bytes, é, eight bytes"`: false, "\"a\tb\"": false, `"open`: false, `"open\`: false, `7`: false,
	} {
		s, slow := Scanner{Text: text}, Scanner{Text: text}
		got, ok := s.AppendASCIIString(nil)
		if want := slow.String(); ok != quick || ok && (string(got) != want || s.Pos != slow.Pos) || !ok && s.Pos != 0 {
			t.Errorf("%s gave %q, %v at %d", text, got, ok, s.Pos)
		}
	}
}

func TestTheQuickIntegerAgreesWithWordOrConsumesNothing(t *testing.T) {
	for text, quick := range map[string]bool{
		"0,": true, "7]": true, "4095}": true, "999999999999999999,": true,
		"9999999999999999999,": false, "07,": false, "-1,": false, "1.0,": false, "1e3,": false, "1 ,": false, "12": false, ",": false, "": false,
	} {
		s, slow := Scanner{Text: text}, Scanner{Text: text}
		got, ok := s.ShortInteger()
		if want := slow.Word(); ok != quick || ok && (strconv.FormatInt(got, 10) != want || s.Pos != slow.Pos) || !ok && s.Pos != 0 {
			t.Errorf("%s gave %d, %v at %d", text, got, ok, s.Pos)
		}
	}
}
