package changelog

import (
	"regexp"
	"strings"
	"testing"

	"rowfs/store"
)

// site has two hosts with equal rules, and a pair of rules that nothing tells apart. Its ids start with a digit.
func site(t *testing.T, digit, schema string, swaps ...string) *store.Snapshot {
	rows := strings.NewReplacer(swaps...).Replace(`{"Host":{"#1":{"name":"a","rules":["set",[["uuid","#3"],["uuid","#5"]]]},
		"#2":{"name":"b","rules":["set",[["uuid","#4"],["uuid","#6"],["uuid","#7"]]]}},
		"Rule":{"#3":{"match":"ip"},"#4":{"match":"ip"},"#5":{"match":"tcp","n":1},"#6":{"match":"twin"},"#7":{"match":"twin"}}}`)
	return open(t, schema, strings.ReplaceAll(rows, "#", digit+"0000000-0000-0000-0000-00000000000")).Current()
}

func TestComparingByNames(t *testing.T) {
	newer := strings.Replace(schema, `"n":`, `"added":{"type":"integer"},"n":`, 1)
	const added = "change the schema of Rule\nschema + added integer\n"
	for name, c := range map[string]struct {
		after *store.Snapshot
		want  string
	}{
		"built alike":         {site(t, "b", schema), ""},
		"a nameless change":   {site(t, "b", schema, `"n":1`, `"n":2`), "change Rule/ID\n--- a/Rule/_/n\n+++ b/Rule/_/n\n@@ -1 +1 @@\n-1\n+2\n"},
		"a newer schema":      {site(t, "b", newer), added},
		"a new column in use": {site(t, "b", newer, `"n":1`, `"n":1,"added":5`), added + "change Rule/ID\n--- /dev/null\n+++ b/Rule/_/added\n@@ -0,0 +1 @@\n+5\n"},
	} {
		got := string(must(Comparison{Names: true}.Diff(site(t, "a", schema), c.after)))
		got = regexp.MustCompile(`[0-9a-f-]{36}`).ReplaceAllString(regexp.MustCompile(`_[0-9a-f]{12}`).ReplaceAllString(got, "_"), "ID")
		if got != c.want {
			t.Errorf("%s: got\n%s", name, got)
		}
	}
}

func TestStatAndPaths(t *testing.T) {
	before, renamed := site(t, "a", schema), site(t, "a", schema, `"name":"b"`, `"name":"c"`, `"n":1`, `"n":2`)
	for want, c := range map[string]Comparison{
		"Host ~1\nRule ~1\n":    {Stat: true},
		"Host +1 -1\nRule ~1\n": {Stat: true, Names: true},
		"Host ~1\n":             {Stat: true, Path: []string{"Host", "c"}},
		"":                      {Path: []string{"Host", "b", "rules"}},
	} {
		if got := string(must(c.Diff(before, renamed))); got != want {
			t.Errorf("%+v: got %q, want %q", c, got, want)
		}
	}
	if _, err := (Comparison{Path: []string{"Host", "nobody"}}).Diff(before, renamed); err == nil {
		t.Error("a path that leads nowhere is taken for no difference")
	}
}
