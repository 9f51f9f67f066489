package filename

import (
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// Paths are an interface, so the stand-ins are pinned.
func TestStandIns(t *testing.T) {
	for name, want := range map[string]string{
		"": "%", "a.b": "a.b", "a.csv": "a%2Ecsv", "\x00\x7f": "%00%7F",
		strings.Repeat("a", 249): strings.Repeat("a", 249),
		strings.Repeat("a", 300): strings.Repeat("a", 200) + "%~9835fa6bf4e20a9b",
	} {
		if got := Dir(name); got != want {
			t.Errorf("%q: got %q, want %q", name, got, want)
		}
	}
}

func TestNamesAreLegalAndReadBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		name := strings.Join(rapid.SliceOf(rapid.SampledFrom([]string{"/", ".", "%", "2F", "~", "\x00", ".json", "é", strings.Repeat("x", 90)})).Draw(t, "parts"), "")
		file := Dir(name)
		if file == "" || file[0] == '.' || strings.ContainsAny(file, "/\x00") || len(file+".jsonl") > 255 || strings.HasSuffix(file, ".json") {
			t.Fatalf("%q is no good as a file name", file)
		}
		if !IsShortened(file) && Decode(file) != name {
			t.Fatalf("%q reads back as %q", file, Decode(file))
		}
	})
}
