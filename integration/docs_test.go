package integration

import (
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// Every command in a console block prints what the page says.
func TestTheDocsAreTrue(t *testing.T) {
	for _, page := range []string{"README.md", "docs/cookbook.md"} {
		e := newEnv(t)
		e.sh(`for format in ovsdb orientdb; do rowfs demo --format $format m; cp "$(sed -n 's/^source: //p' m/.rowfs/status)" .; rowfs unmount m; done`)
		e.sh(`mkdir -p host/etc/openvswitch; cp conf.db host/etc/openvswitch; tar cJf sosreport.tar.xz host`)
		if strings.Contains(e.read(projectDir+"/"+page), "ovnnb_db.db") {
			e.makeSurvivors()
			e.sh(`mkdir -p must-gather/logs; cp a/ovnnb_db.db node1_nbdb; cp b/ovnnb_db.db node2_nbdb; tar czf must-gather/logs/store.tar.gz node?_nbdb`)
		}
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

// makeSurvivors leaves two files of a real cluster: a/ovnnb_db.db has missed a write, which b/ovnnb_db.db has.
func (e *env) makeSurvivors() {
	c := e.startCluster()
	lagging := (c.leader() + 1) % 3
	c.members[lagging].kill()
	e.sh(nbctl + `ls-add late`)
	leader := c.leader()
	for _, member := range c.members {
		member.kill()
	}
	e.sh(`mkdir a b; mv n$1.db a/ovnnb_db.db; mv n$2.db b/ovnnb_db.db`, strconv.Itoa(lagging), strconv.Itoa(leader))
}
