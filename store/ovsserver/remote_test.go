package ovsserver

import (
	"fmt"
	"strings"
	"testing"

	"rowfs/store"
)

func TestParseRemotes(t *testing.T) {
	const cluster = "0b7e1c52-0000-4000-8000-00000000000a"
	for source, want := range map[string]string{
		"unix:/run/a,b/db.sock":                   "/run/a,b/db.sock",
		"unix:/a, unix:/b,":                       "/a /b",
		"tcp:192.0.2.1,tcp:[2001:db8::1]:6641":    "192.0.2.1:6640 [2001:db8::1]:6641",
		"unix:/a,cid:" + strings.ToUpper(cluster): "/a " + cluster,
		"cid:" + cluster:                          "add its servers",
		"cid:0b7e,unix:/a":                        "a whole UUID",
		"tcp:192.0.2.1:6641,192.0.2.2:6641":       "is not unix:PATH",
		"unix:/a,punix:/b":                        "is not unix:PATH",
		"tcp::6641":                               "names no host",
		"ssl:192.0.2.1":                           "--private-key",
	} {
		remotes, id, err := parseRemotes(source, store.Options{})
		got := ""
		for _, r := range remotes {
			got += r.address + " "
		}
		if got = strings.TrimSpace(got + id); got != want && !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %q, %v", source, got, err)
		}
	}
}
