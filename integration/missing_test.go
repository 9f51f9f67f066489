package integration

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
)

// missingJudges has, for each judge that this machine lacks, what a command that needs it looks like.
var missingJudges = map[string]*regexp.Regexp{}

// findMissingJudges fails in CI if there is any.
func findMissingJudges() error {
	names, err := exec.Command("./get-judges", "missing").Output()
	if err != nil {
		return fmt.Errorf("asking get-judges: %w", err)
	}
	if len(names) > 0 && os.Getenv("CI") != "" {
		return fmt.Errorf("CI needs every judge, and lacks: %s", strings.Join(strings.Fields(string(names)), " "))
	}
	for _, name := range strings.Fields(string(names)) {
		pattern := regexp.QuoteMeta(name)
		switch name {
		case "FUSE":
			pattern = `(rowfs\S*|make) (mount|demo)|fuse\.rowfs`
		case "xz", "bzip2", "zstd":
			pattern += `|tar` // which runs them
		}
		missingJudges[name] = regexp.MustCompile(`(^|[\s;|&("'=])(` + pattern + `)($|[\s;|&)"'])`)
	}
	return nil
}

// needs skips a test that is about to run a command with a missing judge in it.
func (e *env) needs(command string) {
	e.Helper()
	for name, mention := range missingJudges {
		if mention.MatchString(command) {
			e.Skipf("this test needs %s", name)
		}
	}
}
