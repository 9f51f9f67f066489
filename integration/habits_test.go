package integration

import (
	"fmt"
	"path/filepath"
	"regexp"
	"testing"
	"time"
)

func TestShortOptionsAndSwappedArguments(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch()
	e.sh(`rowfs txn m -mtext -- sh -c 'echo 1 > Port/eth0/tag'`)
	e.contains(e.sh(`rowfs log m -n1`), ": text\n")
	e.prints(`rowfs log -pn 1 m`, e.sh(`rowfs log --patch --max-count 1 m`))
	e.sh(`mkdir empty full; cp conf.db full`)
	for typed, meant := range map[string]string{
		"mount new conf.db": "mount conf.db new", "mount empty conf.db": "mount conf.db empty", "mount new unix:db.sock": "mount unix:db.sock new",
		"mount empty full": "mount full empty", "mount new full": "mount full new",
		"revert 4 m": "revert m 4", "restore 4 m Port": "restore m 4 Port", "log Port m": "log m Port", "dump Port conf.db": "dump conf.db Port",
	} {
		e.fails(`rowfs `+typed, "the order is ", ": rowfs "+meant+"\n")
	}
	e.prints(`ls -d new unix* 2> /dev/null || rowfs mount -r conf.db full 2>&1 | grep warning`,
		"rowfs: warning: full is not empty; what is in it is hidden until the unmount\n")
	e.prints(`rowfs mount -r conf.db empty 2>&1 | grep -c warning || true`, "0\n")
	e.unmount()
}

func TestRefusalsSayWhatToDo(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch()
	e.refuses(`mkdir m/Port/x`, einval, "table Port, row x, field interfaces", "a row of Interface", "rowfs txn")
	if said := e.lastRefusal(); regexp.MustCompile(`[0-9a-f]{8}-`).MatchString(said) {
		t.Errorf("the refusal has an id that means nothing: %s", said)
	}
	e.refuses(`echo new > m/Port/eth0/name`, eperm, "insert a new row and delete this one")

	e.sh(`rowfs txn m -- sh -ec 'mkdir Mirror/twin; echo twin >> Bridge/br0/mirrors; echo watch > Mirror/twin/name'`)
	shared := append(e.list("m/Mirror"), `2 rows are named "watch"`)
	e.refuses(`echo watch > m/Bridge/br0/mirrors`, einval, shared...)
	e.refuses(`cat m/Mirror/watch/name`, "No such file", shared...)
	e.refuses(`mkdir m/Mirror/watch`, eexist, shared...)
	for _, command := range []string{"dump m", "dump conf.db", "diff conf.db@1 conf.db", "restore m 2"} {
		e.fails(`rowfs `+command+` Mirror/watch`, shared...)
	}
	e.unmount()

	e.sh(`tar cf bundle.tar conf.db; rowfs mount bundle.tar b`)
	e.has("b/conf.db/.rowfs/errors", "")
	e.fails(`cat b/conf.db/Mirror/watch/name`, "No such file")
	e.contains(e.read("b/conf.db/.rowfs/errors"), append(shared, " Mirror/watch: ")...)
	e.sh(`rowfs unmount b`)
}

func TestADryRunTellsOfChangesToTheLiveTree(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch()
	const warnings = ` 2>&1 | grep -c 'the live tree changed while the command ran (transaction [0-9]*)' || true`
	e.prints(`rowfs txn m -n -- sh -c 'echo 1 > Port/eth0/tag'`+warnings, "0\n")
	for _, script := range []string{`echo 2 > $0`, `rm $0`, `echo 3 > $0; false`} {
		e.prints(`rowfs txn m -n -- sh -c '`+script+`' "$PWD/m/Port/eth0/tag"`+warnings, "1\n")
	}
	e.unmount()
}

func TestFishCompletes(t *testing.T) {
	e := newEnv(t)
	e.sh(`rowfs completion fish > rowfs.fish; touch conf.db`)
	for typed, want := range map[string]string{
		"re": "repair restore revert", "repair --re": "--rehash", "log conf.db --pa": "--patch", "mount con": "conf.db", "completion f": "fish",
	} {
		e.prints(`HOME=$PWD fish -c 'source rowfs.fish; complete -C "rowfs `+typed+`"' | cut -f1 | sort | xargs`, want+"\n")
	}
}

// A poll wakes a thread whatever the machine's speed, so this counts and does not time.
func TestAnIdleMountSleeps(t *testing.T) {
	const seconds, mostPerSecond = 4, 12
	e := newEnv(t)
	e.mountSwitch()
	tasks := fmt.Sprintf("/proc/%s/task/*/status", e.status("pid"))
	wakeUps := func() (n int) {
		files, _ := filepath.Glob(tasks)
		for _, file := range files {
			if match := regexp.MustCompile(`(?m)^voluntary_ctxt_switches:\s*(\d+)`).FindStringSubmatch(e.peek(file)); match != nil {
				n += e.number(match[1])
			}
		}
		return n
	}
	e.eventually("a quiet stretch", func() bool {
		before := wakeUps()
		time.Sleep(seconds * time.Second)
		return before > 0 && wakeUps()-before < seconds*mostPerSecond
	})
	e.unmount()
}
