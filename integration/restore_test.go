package integration

import (
	"strconv"
	"testing"
)

func TestRestoringASwitch(t *testing.T) {
	for _, backend := range []string{"log", "server"} {
		t.Run(backend, func(t *testing.T) {
			e := newEnv(t)
			backends[backend](e)
			then := strconv.Itoa(e.lastTxn())
			id := e.sh(`jq -r ._uuid m/Port/eth0.json`)
			e.sh(`sleep 0.01; date -u +%FT%T.%3NZ > time; sleep 0.01; sed -i /$(jq -r ._uuid m/Port/eth0.json)/d m/Bridge/br0/ports; echo 5 > m/Port/vx1/tag`)
			e.commits(0, `rowfs restore m $1 Port/eth0 --dry-run > preview`, then)
			e.contains(e.read("preview"), "insert Port/", "insert Interface/", "change Bridge/")
			e.commits(1, `rowfs restore m $1 m/Port/eth0`, then)
			e.prints(`jq -r ._uuid m/Port/eth0.json; cat m/Port/vx1/tag m/Mirror/watch/select_src_port`, id+"5\n")
			e.commits(1, `cd m/Port; rowfs restore . $(cat ../../time) vx1/tag ../Mirror`)
			e.commits(0, `diff -r m m/.rowfs/at/$1; rowfs restore m $1 .`, then)
			e.fails(`rowfs restore m 999 Port`, "neither a transaction")
			e.fails(`rowfs restore m `+then+` Port/typo`, "Port/typo", "does not exist")
			e.fails(`rowfs restore m `+then+` ""`, "names no table")
			e.fails(`rowfs txn m -- rowfs restore . `+then+` Port`, "cannot be part of a transaction")
			if e.unmount(); backend == "log" {
				e.serve("db", "conf.db")
			}
			e.prints(vsctl+`list-ifaces br0 -- get Mirror watch select_src_port`, "eth0\nvx1\n["+id[:36]+"]\n")
		})
	}
}

func TestRestoringAnExport(t *testing.T) {
	e := newEnv(t)
	e.mountExport("--names")
	before := e.imported(orientVersions[0], "export.json.gz")
	// With cp, field by field and as a row file; and with restore, rows and all.
	const removeAll = `cd m/Thing/box; rm $(ls | grep -vx name); rowfs txn ../.. -- true; `
	e.sh(removeAll + `cp ../../.rowfs/at/0/Thing/box/* .; cmp <(jq -S . ../box.json) <(jq -S . ../../.rowfs/at/0/Thing/box.json)`)
	e.sh(removeAll + `cp ../../.rowfs/at/0/Thing/box.json ..`)
	e.sh(`rm -r m/City/Rome m/Typed/all; rm m/Person/Ada/age`)
	e.commits(2, `rowfs restore m 0 City/Rome Typed Person/Ada/age`) // the first is the held unlink
	e.unmount()
	equal(e, "what OrientDB imports", difference(before, e.imported(orientVersions[0], "export.json.gz")), nil)
}
