package integration

import (
	"regexp"
	"strings"
	"testing"
)

// Every command in a console block prints what the page says.
func TestTheDocsAreTrue(t *testing.T) {
	for _, page := range []string{"README.md", "docs/cookbook.md"} {
		e := newEnv(t)
		e.sh(`for format in ovsdb orientdb; do rowfs demo --format $format m; cp "$(sed -n 's/^source: //p' m/.rowfs/status)" .; rowfs unmount m; done`)
		commands := 0
		for _, block := range regexp.MustCompile("(?s)```console\n(.*?)```").FindAllStringSubmatch(e.read(projectDir+"/"+page), -1) {
			for _, step := range strings.Split("\n"+block[1], "\n$ ")[1:] {
				command, want, _ := strings.Cut(step, "\n")
				got, _ := e.try(command)
				equal(e, page+": "+command, strings.TrimSpace(strings.ReplaceAll(got, "bash: line 1:", "bash:")), strings.TrimSpace(want))
				commands++
			}
		}
		if commands < 5 {
			t.Errorf("only %d commands were found in %s", commands, page)
		}
	}
}
