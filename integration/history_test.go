package integration

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"rowfs/fusefs"
)

func TestHistory(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch()
	first := e.lastTxn()
	at := func(n int) string { return "m/.rowfs/at/" + strconv.Itoa(first+n) }
	e.sh(`echo 20 > m/Port/eth0/tag; sleep 0.01`)
	between := time.Now().In(time.FixedZone("", 7200)).Format("2006-01-02T15:04:05.000Z07:00")
	e.sh(`sleep 0.01; rowfs txn m -m $'clear \e[2J\nit' -- sh -c ': > Bridge/br0/ports'`)

	e.fails(`diff -r `+at(0)+" "+at(1), "/tag", "< 10\n---\n> 20\n")
	e.prints(`diff -r m `+at(2)+`; cat m/.rowfs/at/`+between+`/Port/eth0/tag; ls m/.rowfs/at/2000-01-01T00:00:00Z/Port`, "20\n")
	e.fails(`echo 1 > `+at(0)+`/Port/eth0/tag`, erofs)
	e.fails(`ls `+at(3), "No such file")
	e.prints(`diff <(ovsdb-tool show-log conf.db | sed -n 's/^record \([0-9]*\):.*/\1/p') <(cut -f1 m/.rowfs/log); ls m/.rowfs/at | wc -l`, fmt.Sprintln(first+3))
	e.contains(e.read("m/.rowfs/log"), "\tBridge ~1, Interface -3, Mirror ~1, Port -3\t", `clear \x1b[2J\nit`)

	// A change is a patch from one tree to the next.
	e.sh(`cp -r --no-preserve=mode "$1" copy; patch -d copy -p1 < m/.rowfs/changes/$3; diff -r copy "$2"`, at(0), at(1), strconv.Itoa(first+1))

	// The row is gone, and its field's story is still there.
	story := e.sh(`rowfs log m -p Port/eth0/tag`)
	e.prints(`rowfs log m -p Port/eth0/tag | grep '^[-+][0-9]' | xargs`, "-20 -10 +20 +10\n")
	equal(e, "the log of the file", e.sh(`rowfs log -p conf.db Port/eth0/tag`), story)
	equal(e, "the log by a completed path", e.sh(`rowfs log -p m m/Port/eth0/tag`), story)
	equal(e, "the log from inside", e.sh(`cd m/Bridge; rowfs log -p .. Port/eth0/tag`), story)
	equal(e, "the log of a past field", e.sh(`rowfs log -p "$1"/Port/eth0/tag`, at(0)), story)
	e.prints(`rowfs log m Mirror | cut -f1,3 | head -n 1; rowfs log m -n 1 | wc -l`, fmt.Sprintf("%d\tMirror ~1\n1\n", first+2))
	e.fails(`rowfs log m Port/eth9`, "nothing in the history")
	e.fails(`rowfs log m Port/eth0/tug`, "nothing in the history")

	e.fails(`rowfs revert m `+strconv.Itoa(first+1), "(eth0): conflict")
	e.commits(1, `rowfs revert m $1; diff -r m "$2"`, strconv.Itoa(first+2), at(1))
	e.commits(1, `echo 30 > m/Port/eth0/tag`)
	e.refuses(`rowfs revert m `+strconv.Itoa(first+1), "field tag: conflict", "field tag")
	e.commits(1, `cp "$1"/Port/eth0/tag m/Port/eth0/; diff -r m "$1"`, at(0))
	e.fails(`rowfs revert m 0`, "cannot be reverted")

	// Later changes to other items of a set are no conflict.
	e.commits(3, `rowfs txn m -- sh -c "$1"; rowfs txn m -- sh -c "$3"; rowfs revert m $2`,
		addPort, strconv.Itoa(e.lastTxn()+1), `mkdir Interface/e Port/e; echo e > Port/e/interfaces; echo e >> Bridge/br0/ports`)
	e.prints(`cat m/Bridge/br0/.refs/ports/*/name | sort | xargs`, "br0 e eth0 vx1\n")
	e.agreesWithTool("conf.db")
	e.unmount()
}

// revertsLatest checks that undoing the latest transaction gives the tree before it, and that
// undoing that gives the tree after it.
func (e *env) revertsLatest(state func() string, before string) {
	e.Helper()
	client, err := fusefs.Connect(e.path("m"))
	e.must(err)
	defer client.Close()
	for _, want := range []string{before, state()} {
		_, err := client.Revert(e.lastTxn())
		e.must(err)
		equal(e, "the tree after a revert", state(), want)
	}
}

func TestRevertingAnyLatestTransaction(t *testing.T) {
	for _, source := range []string{"shapes.db", "unix:db.sock"} {
		t.Run(source, func(t *testing.T) {
			t.Parallel()
			e := newEnv(t)
			if e.sh(`ovsdb-tool create shapes.db "$1"`, shapesSchema); source != "shapes.db" {
				e.serve("db", "shapes.db")
			}
			e.mount(source)
			g, reverted := &editor{Rand: e.random(), schema: e.schemaOf("shapes.db")}, 0
			dump := func() string { return e.read("m/.rowfs/dump") }
			for range 200 {
				before, last := dump(), e.lastTxn()
				if e.performAll(g.next(), g.schema) == nil && e.lastTxn() > last {
					e.revertsLatest(dump, before)
					g.rows = map[string][]string{}
					for _, table := range e.list("m") {
						if rows := e.list("m/" + table); rows != nil {
							g.rows[table] = rows
						}
					}
					reverted++
				}
			}
			if source == "shapes.db" {
				e.agreesWithTool(source)
			} else { // some releases cannot read the diffs that their own server logs
				equal(e, "the tree against the server", e.treeState("m"), e.serverState("db", g.schema))
			}
			if reverted < 40 {
				t.Errorf("only %d transactions were tried", reverted)
			}
			e.unmount()
		})
	}
	t.Run("export", func(t *testing.T) {
		t.Parallel()
		e := newEnv(t)
		e.mountExport()
		r, reverted := e.random(), 0
		state := func() string {
			return e.sh(`cd m; cat City.jsonl Road.jsonl Thing.jsonl; for row in Thing/*; do cat $row.csv; done`)
		}
		some := func(table string) string { return pick(r, append(e.list("m/"+table), "0:9")) }
		for i := range 120 {
			before, last := state(), e.lastTxn()
			e.try(`cd m; ` + pick(r, []string{
				fmt.Sprintf(`mkdir City/c%d`, i),
				fmt.Sprintf(`echo 'Road@out:#%s,in:#%s' > Road/r%d.csv`, some("City"), some("City"), i),
				fmt.Sprintf(`echo 'Thing@n:%ds,to:#%s' > Thing/t%[1]d.csv`, i, some("Thing")),
				fmt.Sprintf(`echo '#%s' > Road/%s/in`, some("City"), some("Road")),
				fmt.Sprintf(`echo '#%s' >> City/Pisa/out_Near`, some("City")),
				fmt.Sprintf(`echo %d > Thing/%s/%s`, i, some("Thing"), pick(r, []string{"n", "count", "extra"})),
				`sed -i '/"count"\|"n"/d' Thing/` + some("Thing") + `.json`,
				`rmdir ` + pick(r, []string{"City/" + some("City"), "Road/" + some("Road"), "Thing/" + some("Thing")}),
			}))
			if e.lastTxn() > last {
				e.revertsLatest(state, before)
				reverted++
			}
		}
		if e.unmount(); reverted < 30 {
			t.Errorf("only %d transactions were tried", reverted)
		}
		e.sh(`rowfs check export.json.gz`)
		if records := strings.Join(e.imported(orientVersions[0], "export.json.gz"), "\n"); strings.Contains(records, "->nothing") {
			t.Errorf("a link dangles:\n%s", records)
		}
	})
}

func (e *env) typeOf(file string) string {
	value := make([]byte, 100)
	n, err := unix.Getxattr(e.path(file), "user.rowfs.type", value)
	e.must(err)
	return string(value[:n])
}

func TestNavigation(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch("--names")
	const tour = `ls Bridge/br0/.refs; ls Bridge/br0/.refs/ports; cat Bridge/br0/.refs/ports/eth0/tag; readlink Port/eth0/.backrefs/Bridge/br0
		ls Port/eth0/.backrefs; ls Port/.where/tag=10 Port/.where/tag=11 Interface/.where/options:remote_ip=10.0.0.5 Port/.where/interfaces=vx1 | xargs
		cat Bridge/.where/stp_enable=FALSE/*/ports; jq -r '.interfaces[]' Port.jsonl | sort | xargs; grep -r '' * | LC_ALL=C sort | cmp - .rowfs/dump`
	const want = "mirrors\nports\nbr0\neth0\nvx1\n10\n../../../../Bridge/br0\nBridge\nMirror\n" +
		"Interface/.where/options:remote_ip=10.0.0.5: vx1 Port/.where/interfaces=vx1: vx1 Port/.where/tag=10: eth0 Port/.where/tag=11:\n" +
		"br0\neth0\nvx1\nbr0 eth0 vx1\n"
	e.prints(`cd m; `+tour, want)
	equal(e, "in a transaction", e.sh(`rowfs txn m -- bash -ec "$1" 2>/dev/null`, tour), want)
	past := "m/.rowfs/at/" + strconv.Itoa(e.lastTxn())
	e.sh(`sed -i /eth0/d m/Bridge/br0/ports`)
	e.prints(`cd `+past+`; `+tour, want)
	e.prints(`find -L m -name '.*' -o -type l | wc -l; ls m/Port/.where/tag=10`, "0\n")
	e.fails(`ls m/Port/.where/tug=1`, "No such file")
	equal(e, "types", []string{e.typeOf("m/Port/vx1/tag"), e.typeOf(past + "/Port/eth0/external_ids")}, []string{"optional integer", "map of string to string"})
	e.unmount()

	e.mountExport("--names")
	e.prints(`cd m; cat Manager/Bob/boss City/Rome/out_Road Road/north/.refs/in/Pisa/name; ls Person/Ada/.backrefs/Manager City/.where/out_Near=City%2FBari | xargs`,
		"Ada\nRoad/north\nRoad/south\nPisa\nCity/.where/out_Near=City%2FBari: Pisa Person/Ada/.backrefs/Manager: Bob\n")
	e.sh(`echo Eve > m/Person/Ada/name`)
	e.has("m/Manager/Bob/boss", "Eve\n")
	equal(e, "type", e.typeOf("m/Thing/box/count"), "long")
	e.unmount()
}

func TestTwoHostsDiffEmptyByName(t *testing.T) {
	e := newEnv(t)
	for _, host := range []string{"one", "two"} {
		server := e.serveSwitch()
		e.sh(vsctl + `add-br br1 $(seq -f "-- add-port br1 p%g" 20) -- set-controller br0 tcp:127.0.0.1:6653 -- set-controller br1 tcp:127.0.0.1:6653 -- set-manager ptcp:6640:127.0.0.1 \
			-- set Port vx1 qos=@q -- --id=@q create QoS type=linux-htb queues=0=@a,1=@b \
			-- --id=@a create Queue other-config:max-rate=1 -- --id=@b create Queue other-config:max-rate=2`)
		server.kill()
		e.sh(`mv conf.db $1.db; rm db.sock; rowfs mount --names $1.db $1`, host)
	}
	e.prints(`diff -r one two; cmp one/.rowfs/dump two/.rowfs/dump; ls one/Controller | wc -l`, "2\n")
	// A stand-in keeps working after the edit that changes it.
	e.fails(`queue=$(ls -d one/Queue/* | head -n 1); echo 5 > $queue/dscp; cat $queue/dscp; diff -r one two`, "5\n", "Only in one/Queue")
}
