package integration

import (
	"path/filepath"
	"strings"
	"testing"
)

// These tests hold today's program to release 0.1.0, which get-judges builds from git history.

// view is a script that prints all that the program $1 shows of the file $2, and leaves no mount. Walking
// a large tree would take minutes, so of each table it reads the first rows.
const view = `for names in --names=false --names; do
		$1 mount -r $names "$2" shown 2> /dev/null
		(cd shown; ls . .rowfs/at; cat .rowfs/{dump,log,schema.json}
			for table in *; do
				ls "$table"; cat "$table.jsonl"
				ls "$table" | sed -n 1,5p | while read -r row; do
					cat "$table/$row.json"; cat "$table/$row.csv" 2> /dev/null || true
					find "$table/$row"/{,.refs,.backrefs} -printf '%p %y %s %l\n'
				done
			done
			last=$(ls .rowfs/at | sort -n | tail -n 1); cat .rowfs/at/$((last / 2))/.rowfs/dump)
		$1 unmount shown
	done
	$1 log "$2" -p 2> /dev/null`

func (e *env) showsAsReleased(file string) {
	e.Helper()
	e.needs("rowfs-0.1.0 rowfs mount")
	released, now := e.sh(view, "rowfs-0.1.0", file), e.sh(view, "rowfs", file)
	if released != now {
		e.write("released", released)
		e.write("now", now)
		e.Errorf("%s is shown differently:\n%.3000s", file, e.sh(`diff -a released now || true`))
	}
	if strings.Count(now, "\n") < 20 {
		e.Errorf("too little of %s was compared:\n%s", file, now)
	}
}

func TestSamplesAreShownAsReleased(t *testing.T) {
	eachSample(t, func(e *env, original string) {
		if filepath.Base(original) == "cluster-join-only.db" {
			e.fails(`rowfs-0.1.0 log sample`, "join-only")
			e.fails(`rowfs log sample`, "join-only")
			return
		}
		e.showsAsReleased("sample")
	}, "ovsdb/*.db", "ovsdb-cluster/*.db", "orientdb/*.json*", "orientdb-types/*.json.gz")
}

func TestALogThatTheReleaseWroteOpensWhole(t *testing.T) {
	e := newEnv(t)
	e.makeSwitch()
	e.sh(`rowfs-0.1.0 mount conf.db m; echo 42 > m/Port/eth0/tag; echo 'é=a "b"' >> m/Bridge/br0/external_ids
		rowfs-0.1.0 txn m -m 'add port' -- sh -c 'mkdir Interface/d Port/d && echo d > Port/d/interfaces && echo d >> Bridge/br0/ports'
		echo d > m/Bridge/br0/ports; rowfs-0.1.0 revert m "$(rowfs-0.1.0 log m -n 1 | cut -f1)"; rowfs-0.1.0 unmount m
		rowfs-0.1.0 compact conf.db -o compacted.db; cp conf.db repaired.db; echo 'OVSDB JSON 9' >> repaired.db; rowfs-0.1.0 repair repaired.db`)
	for _, file := range []string{"conf.db", "compacted.db", "repaired.db"} {
		e.showsAsReleased(file)
		e.mount(file)
		e.has("m/Port/eth0/tag", "42\n")
		e.commits(1, `echo 43 > m/Port/d/tag`)
		e.agreesWithTool(file)
		e.unmount()
	}
}

func TestAnExportThatTheReleaseWroteOpensWhole(t *testing.T) {
	e := newEnv(t)
	e.sh(`cp "$1/cmd/rowfs/examples/roads.json" plain; gzip < plain > gzipped; cp plain folded`, projectDir)
	for file, keep := range map[string]string{"plain": "true", "gzipped": "true", "folded": "false"} {
		e.sh(`rowfs-0.1.0 mount "$1" m --keep-journal=$2; echo 48000 > m/City/Avonlea/people; seq -s ' ' 30000 > m/City/Avonlea/long
			echo 'Road@out:#10:0,in:#10:2,km:61.5d' > m/Road/bypass.csv; rmdir m/Road/11:0; rowfs-0.1.0 unmount m`, file, keep)
		e.showsAsReleased(file)
		before := e.sh(`rowfs dump "$1"`, file)
		e.contains(before, "people:48000\n", " 30000\n", "km:61.5\n")
		e.mount(file)
		e.commits(2, `echo 1 > m/City/Avonlea/people; echo 48000 > m/City/Avonlea/people`)
		e.unmount()
		equal(e, file+" after today's fold", e.sh(`rowfs dump "$1"`, file), before)
	}
}

func TestNothingExportedByTheReleaseIsBroken(t *testing.T) {
	e := newEnv(t)
	const api = `apidiff -m "$1/.tools/share/rowfs-0.1.0.api" rowfs`
	report := e.sh(`cd "$1"; `+api, projectDir)
	e.contains(report, "Compatible changes:", "NewBundle: added")
	if strings.Contains(report, "Incompatible") {
		t.Error(report)
	}
}
