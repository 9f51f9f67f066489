package fieldtext

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"rowfs/codec"
	"rowfs/codec/codectest"
	"rowfs/codec/jsonscan"
)

var (
	plainCodec = Codec{}
	anyType    = codec.TypeOf(codec.Untyped)
	stringType = &codec.Type{Kind: codec.String}
	stringMap  = &codec.Type{Kind: codec.Map, Key: stringType, Item: stringType}
	stringSet  = &codec.Type{Kind: codec.Set, Item: stringType}
)

func TestTypedInput(t *testing.T) {
	of := codec.TypeOf
	for _, c := range []struct {
		typ        *codec.Type
		text, want string // a want that starts with ! is part of the error
	}{
		{stringType, "a\n\n", "a\n\n"}, {stringType, "", "\n"}, {of(codec.String), "", ""}, {of(codec.String), "\n", "\n"}, {stringType, " a\r\nb\r\n", " a\nb\n"},
		{stringType, "\xff\xfea\x00\x00\xd8", "!half a character"}, {stringType, "a\n\xe9", "!line 2: byte 0xe9"},
		{of(codec.Bool), "\n True \n", "true\n"}, {of(codec.Bool), "1", "!true or false"},
		{of(codec.Long), "1,000", "!ambiguous"}, {of(codec.Long), "1.000", "!ambiguous"}, {of(codec.Long), "1\n2", "!line 2"}, {of(codec.Double), "1,5", "!ambiguous"},
		{of(codec.UUID), "6F1C9D20-84AB-4C3E-B7F5-0E2A6B9D41E2", "6f1c9d20-84ab-4c3e-b7f5-0e2a6b9d41e2\n"}, {of(codec.Link), "12:476", "#12:476\n"},
		{of(codec.DateTime), "2024-05-01", "2024-05-01T00:00:00Z\n"}, {of(codec.DateTime), "2024-05-01 10:00:00", "2024-05-01T10:00:00Z\n"},
		{of(codec.DateTime), "2024/5/1 10:00 +0230", "2024-05-01T07:30:00Z\n"}, {of(codec.DateTime), "2024-05-01t10:00:00.5-01", "2024-05-01T11:00:00.500Z\n"},
		{of(codec.DateTime), "2011-12-09 01:02:03:456", "2011-12-09T01:02:03.456Z\n"}, {of(codec.DateTime), "-1000", "1969-12-31T23:59:59Z\n"},
		{of(codec.DateTime), "01/02/2024", "!ambiguous"}, {of(codec.DateTime), "20240501", "!ambiguous"}, {of(codec.DateTime), "2023-02-29", "!exists"},
		{of(codec.DateTime), "2024-05-01T10:00:00.0001Z", "!finer"},
		{stringSet, " b \r\n\r\n\"b\"\n\" \"\nnull", "b\n\" \"\nnull\n"}, {stringSet, `"open`, "!JSON"},
		{stringMap, "a = 1=2\n\"k=\"=\nb=\"\\n\"\na=1=2", "a=1=2\n\"k=\"=\"\"\nb=\"\\n\"\n"}, {stringMap, "=1", "!key=value"},
		{of(codec.List), "1\n\"1\"\nnull\n\"null\"\n#1:2\n007\n{\"a\": [1.0]}", "1\n\"1\"\nnull\n\"null\"\n#1:2\n007\n{\"a\":[1.0]}\n"},
	} {
		v, err := plainCodec.Parse(c.text, c.typ, codec.Value{Kind: codec.Bool})
		if part, wantsError := strings.CutPrefix(c.want, "!"); wantsError != (err != nil) || wantsError && !strings.Contains(err.Error(), part) {
			t.Errorf("%q as %s: got the error %v, want %s", c.text, c.typ.Kind, err, c.want)
		} else if got := plainCodec.Format(v, c.typ); !wantsError && got != c.want {
			t.Errorf("%q as %s: got %q, want %q", c.text, c.typ.Kind, got, c.want)
		}
	}
}

func TestNewFieldsTakeTheirTypeFromTheText(t *testing.T) {
	for text, want := range map[string]codec.Kind{
		"5\n": codec.Int, "5000000000": codec.Long, "0.5": codec.Double, "TRUE": codec.Bool, "#1:2": codec.Link,
		"12:30": codec.String, "007": codec.String, "1\n2\n": codec.String, "123456789012345678901": codec.String, "": codec.Null,
	} {
		if v, err := plainCodec.Parse(text, anyType, codec.Value{}); err != nil || v.Kind != want {
			t.Errorf("%q: got %s, %v; want %s", text, v.Kind, err, want)
		}
	}
}

func TestStoredCRsStay(t *testing.T) {
	if v, _ := plainCodec.Parse("a\r\nc\r\n", stringType, codec.NewString("a\r\nb\r")); v.Text != "a\r\nc\r" {
		t.Errorf("got %q", v.Text)
	}
}

// With no old value to lean on, text still says all that a declared type leaves open.
func TestTypedValuesReadBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := rapid.SampledFrom([]codec.Kind{codec.UUID, codec.String, codec.Long, codec.Double, codec.Bool})
		kinds := rapid.SampledFrom(append([]codec.Kind{codec.UUID}, codectest.Scalars...))
		key, item := &codec.Type{Kind: keys.Draw(t, "key")}, &codec.Type{Kind: kinds.Draw(t, "item"), Nullable: rapid.Bool().Draw(t, "nullable")}
		k, v := codectest.Value(t, key.Kind, 0), codectest.Value(t, item.Kind, 0)
		for typ, want := range map[*codec.Type]codec.Value{
			item:                                    v,
			{Kind: codec.List, Item: item}:          {Kind: codec.List, Items: []codec.Value{v, v}},
			{Kind: codec.Map, Key: key, Item: item}: {Kind: codec.Map, Items: []codec.Value{k, v}},
		} {
			// A string with CRLF or a leading BOM keeps it only if the stored one has it too.
			old := codec.Value{}
			if typ.Kind == codec.String {
				old = codec.NewString(v.Text + "x")
			}
			text := plainCodec.Format(want, typ)
			if strings.Count(text, "\x00")*3 > len(text) && typ.Kind == codec.String {
				continue // taken for UTF-16
			}
			if got, err := plainCodec.Parse(text, typ, old); err != nil || !got.Equal(want) {
				t.Fatalf("%q reads back as %+v, %v", text, got, err)
			}
			tree, _ := jsonscan.Parse(string(plainCodec.AppendJSON(nil, want, typ, Indented)), jsonscan.Standard)
			if got, err := plainCodec.FromJSON(tree, typ, codec.Value{}); err != nil || !got.Equal(want) {
				t.Fatalf("the JSON of %q reads back as %+v, %v", text, got, err)
			}
		}
	})
}

// Adding a line or a member leaves the types of everything else alone, however deep.
func TestAnEditKeepsTheOtherItems(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		kind := rapid.SampledFrom([]codec.Kind{codec.List, codec.Map, codec.Document}).Draw(t, "kind")
		old, typ := codectest.Value(t, kind, 2), codec.TypeOf(kind)
		want, line := old, "7\n"
		if want.Items = slices.Clone(old.Items); kind.IsKeyed() {
			want.Items, line = append(want.Items, codec.NewString("new")), "new=7\n"
		}
		want.Items = append(want.Items, codec.Value{Kind: codec.Int, Int: 7})
		if got, err := plainCodec.Parse(plainCodec.Format(old, typ)+line, typ, old); err != nil || !got.Equal(want) {
			t.Fatalf("got %+v, %v", got, err)
		}
		tree, _ := jsonscan.Parse(string(plainCodec.AppendJSON(nil, want, typ, Compact)), jsonscan.Standard)
		if got, err := plainCodec.FromJSON(tree, typ, old); err != nil || !got.Equal(want) {
			t.Fatalf("from JSON: got %+v, %v", got, err)
		}
	})
}

var fuzzedTypes = []*codec.Type{
	stringSet, stringMap, codec.TypeOf(codec.Long), codec.TypeOf(codec.Double), codec.TypeOf(codec.Decimal), codec.TypeOf(codec.DateTime),
	codec.TypeOf(codec.LinkBag), codec.TypeOf(codec.List), codec.TypeOf(codec.Map), codec.TypeOf(codec.Document), codec.TypeOf(codec.Bool),
}

// Whatever is accepted prints as text that reads back as itself.
func FuzzFieldText(f *testing.F) {
	for _, seed := range []string{"a=1\n\"b\"={\"@class\":\"C\",\"n\":[1.5]}\n", "\xff\xfe1\x00", "2024-05-01 10:00:00+02", "#1:2\r\n#3:4", "@class=X\nn=null", "1e3"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, typ := range fuzzedTypes {
			v, err := plainCodec.Parse(text, typ, codec.Value{})
			if err != nil {
				continue
			}
			shown := plainCodec.Format(v, typ)
			if again, err := plainCodec.Parse(shown, typ, codec.Value{}); err != nil || plainCodec.Format(again, typ) != shown {
				t.Fatalf("as %s, %q reads back as %q, %v", typ.Kind, shown, plainCodec.Format(again, typ), err)
			}
		}
	})
}

func FuzzRowJSON(f *testing.F) {
	for _, seed := range []string{`{"a": [1, "x", null], "b": {"@class": "C", "k": {"l": "#1:2"}}, "a": [1, "x", null]}`, `{"n": 1e400, "t": "2024-05-01"}`, "\xef\xbb\xbf{}"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		members, _ := ParseRow(text)
		for _, m := range members {
			for _, typ := range append(fuzzedTypes, anyType) {
				v, err := plainCodec.FromJSON(m.Value, typ, codec.Value{})
				if err != nil {
					continue
				}
				row := string(plainCodec.AppendRow(nil, []Member{{m.Name, v, typ}}, Indented))
				back, err := ParseRow(row)
				if err != nil {
					t.Fatalf("%s: %v", row, err)
				}
				if again, err := plainCodec.FromJSON(back[0].Value, typ, v); err != nil || !again.Equal(v) {
					t.Fatalf("as %s, %s reads back as %+v, %v", typ.Kind, row, again, err)
				}
			}
		}
	})
}
