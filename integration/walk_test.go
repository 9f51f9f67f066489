package integration

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"
)

// makeItems writes f.db, in which each item refers to the one before it, and some have a note longer than a page.
func (e *env) makeItems(count int) {
	rows := make([]string, count)
	for i := range rows {
		note := strings.Repeat("n", []int{0, 1, 4094, 4095, 4096}[i%5])
		rows[i] = fmt.Sprintf(`"%s":{"name":"i%d","floor":%[2]d,"note":"%s","peer":["uuid","%s"]}`, itemID(i+1), i+1, note, itemID(max(i, 1)))
	}
	e.write("f.db", e.sh(`ovsdb-tool create f.db "$1"; cat f.db`, shapesSchema)+logRecord(`{"Item":{`+strings.Join(rows, ",")+`}}`))
}

// Such a walk is handed each row's texts before it asks for them.
func TestAWalkOverAReadOnlyMountSeesEveryValue(t *testing.T) {
	e := newEnv(t)
	e.makeItems(100)
	const walk = `cd "$1"; grep -r '' . --exclude-dir=.rowfs | sort`
	for round, names := range []string{"--names=false", "--names"} {
		e.mount("f.db", "--read-only", names)
		before := e.sh(walk, "m")
		e.sh(`rowfs mount f.db w $1; echo new$2 > w/Item/$3/name; echo $2 > w/Item/$3/note`, names, fmt.Sprint(round), itemID(90))
		want := e.sh(walk+`; cd ..; rowfs unmount w`, "w")
		if before == want {
			t.Fatal("the edit shows in no walk")
		}
		e.eventually("the walk after an edit", func() bool {
			got, _ := e.try(walk, "m")
			return got == want
		})
		equal(e, "a past tree", e.sh(walk, fmt.Sprint("m/.rowfs/at/", 1+2*round)), before)
		e.unmount()
	}
}

func TestNoSignalLeavesAWalkerStuck(t *testing.T) {
	e := newEnv(t)
	e.makeItems(5000)
	r := e.random()
	for round := range 2 * e.setting("ROWFS_SIGNALS", 3) {
		signal := []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL}[round%2]
		daemon := e.start("rowfs", "mount", "--foreground", "--read-only", "f.db", "m")
		e.shows("m/Item/i1/name", "i1\n")
		var walkers []*process
		for range 1 + round%3 {
			walkers = append(walkers, e.start("grep", "-rs", "absent", "m/Item"))
			time.Sleep(time.Duration(r.IntN(300)) * time.Millisecond)
		}
		e.endBySignal(round, signal, daemon, walkers)
	}
}
