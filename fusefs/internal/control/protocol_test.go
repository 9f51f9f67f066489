package control

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"rowfs/store/changelog"
)

func TestALongQuerySurvivesAsAPath(t *testing.T) {
	want := changelog.Query{Path: []string{"Port", strings.Repeat("é/", 200)}, Patch: true, Limit: 3}
	names, err := queryPath(Query{Log: &want})
	if err != nil || len(names) < 3 || len(names[0]) > 255 || names[len(names)-1] != QueryEnd {
		t.Fatalf("the path is %q: %v", names, err)
	}
	got, err := ParseQuery(strings.Join(names[:len(names)-1], ""))
	if diff := cmp.Diff(Query{Log: &want}, got); diff != "" || err != nil {
		t.Error(diff, err)
	}
}

func TestTheDaemonOfEveryReleaseIsUnderstood(t *testing.T) {
	for text, want := range map[string]Daemon{"12 3": {12, 3, 0}, Attribute(Daemon{12, 3, 77}): {12, 3, 77}} {
		if got, err := parseAttribute(text); got != want || err != nil {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
}
