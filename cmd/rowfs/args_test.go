package main

import (
	"strings"
	"testing"
)

func TestOptionsAreReadAsGitReadsThem(t *testing.T) {
	for typed, want := range map[string]string{
		"log m -n1":               "log -n 1 -- m",
		"log -pn 1 m":             "log -p -n 1 -- m",
		"log -pfn10 m":            "log -p -f -n 10 -- m",
		"txn m -mtext -- sh -ec":  "txn -m text -- m sh -ec",
		"txn m -nma=b":            "txn -n -m a=b -- m",
		"txn m -m -n1":            "txn -m -n1 -- m",
		"compact - -o-":           "compact -o - -- -",
		"mount -rf a b":           "mount -r -f -- a b",
		"diff -@3 -":              "diff -- -@3 -",
		"log m -ph":               "log -h",
		"log m -pn":               "log -p -n",
		"log m -names -n=1":       "log -names -n=1 -- m",
		"log m -max-count 2 -px":  "log -max-count 2 -px -- m",
		"txn m -message=a --nosu": "txn -message=a --nosu -- m",
	} {
		if got := strings.Join(flagsFirst(newApp(), strings.Fields("rowfs "+typed))[1:], " "); got != want {
			t.Errorf("%s became %s, not %s", typed, got, want)
		}
	}
}
