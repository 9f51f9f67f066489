package integration

import (
	"fmt"
	"path"
	"slices"
	"strings"
	"testing"
)

// patched leaves a patched copy of one tree in got, and a copy of another in want. A diff has no way to make
// or remove an empty file, so those are left out.
func (e *env) patched(from, to, diff string) {
	e.Helper()
	e.sh(`rm -rf got want; cp -r --no-preserve=mode "$1" got; cp -r --no-preserve=mode "$2" want
		`+diff+` > change || [ $? = 1 ]; ! grep -q '^@@' change || patch -s -f -d got -p1 < change || { cat change; exit 1; }
		find got want -mindepth 1 -empty -delete`, from, to)
}

// patchGives checks that a diff turns a copy of one tree into another.
func (e *env) patchGives(from, to, diff string) {
	e.Helper()
	e.patched(from, to, diff)
	e.sh(`diff -r got want`)
}

func pastTree(mount string, txn int) string { return fmt.Sprintf("%s/.rowfs/at/%d", mount, txn) }

func TestADiffTurnsOneTreeIntoTheOther(t *testing.T) {
	for _, backend := range []string{"log", "export"} {
		t.Run(backend, func(t *testing.T) {
			e := newEnv(t)
			source, _ := modelBackends[backend](e)
			e.mount(source)
			e.sh(`rowfs mount -r --names "$1" named`, source)
			r, first := e.random(), e.lastTxn()
			for range 40 {
				row := "m/Thing/" + pick(r, []string{"a", "b c", "é", "d", "e"})
				e.try(pick(r, []string{
					`echo '{"size": 1, "sizes": [1, 2]}' > "$1.json"`, `echo $2 > "$1/size"`, `seq $2 > "$1/sizes"`, `: > "$1/sizes"`, `rmdir "$1"`,
					`echo "x $2" > "$1/extra"`, `echo "row $2" > "$1/name"`, `mkdir "$1"`,
				}), row, fmt.Sprint(1+r.IntN(9)))
			}
			last := e.lastTxn()
			e.eventually("the follower", func() bool { return e.exists(fmt.Sprint("named/.rowfs/at/", last)) })
			for n := range 12 {
				a, b := first+r.IntN(last-first+1), first+r.IntN(last-first+1)
				sides := []string{fmt.Sprintf("%s@%d %[1]s@%[3]d", source, a, b), pastTree("m", a) + " " + pastTree("m", b), fmt.Sprintf("%s %s@%d", pastTree("m", a), source, b)}[n%3]
				e.patchGives(pastTree("m", a), pastTree("m", b), "rowfs diff "+sides)
				e.patchGives(pastTree("named", a), pastTree("named", b), "rowfs diff --names "+sides)
			}
			e.sh(`rowfs unmount named`)
			e.unmount()
		})
	}
}

// The rows draw from few values, so that they are often equal, share a name, or take over another's stand-in.
func TestADiffOfNamelessRowsTurnsOneTreeIntoTheOther(t *testing.T) {
	e := newEnv(t)
	e.sh(`ovsdb-tool create nameless.db "$1"`, projectDir+"/integration/testdata/nameless.ovsschema")
	e.mount("nameless.db")
	r := e.random()
	someID := func() string { return fmt.Sprintf("00000000-0000-4000-8000-%012d", 1+r.IntN(6)) }
	for range 150 {
		e.try(pick(r, []string{
			`mkdir m/Rule/$1`, `mkdir m/Rule/$1`, `rmdir m/Rule/$1`, `echo $3 > m/Rule/$1/n`, `echo $3 > m/Rule/$1/n`,
			`echo $2 > m/Rule/$1/next`, `: > m/Rule/$1/next`, `echo $2 > m/Rule/$1/host`,
			`echo "{\"name\": \"h$3\"}" > m/Host/$1.json`, `rmdir m/Host/$1`, `echo h$3 > m/Host/$1/name`, `echo $2 >> m/Host/$1/rules`,
		}), someID(), someID(), fmt.Sprint(r.IntN(4)))
	}
	last := e.lastTxn()
	e.sh(`rowfs mount -r --names nameless.db named`)
	for range 25 {
		a, b := r.IntN(last+1), r.IntN(last+1)
		sides := fmt.Sprintf("nameless.db@%d nameless.db@%d", a, b)
		e.patchGives(pastTree("m", a), pastTree("m", b), "rowfs diff "+sides)
		e.patched(pastTree("named", a), pastTree("named", b), "rowfs diff --names "+sides)
		equal(e, "the rows after rowfs diff --names "+sides, byContent(e.files("got")), byContent(e.files("want")))
	}
	e.sh(`rowfs unmount named`)
	e.unmount()
}

// byContent describes each row, and each reference to one, by its values, since patch cannot rename a directory.
func byContent(files map[string]string) (rows []string) {
	const followed = 4 // references in a chain, which may be a ring
	targets := map[string]string{"rules": "Rule", "next": "Rule", "host": "Host"}
	var describe func(row string, depth int) string
	describe = func(row string, depth int) string {
		if depth == 0 {
			return files[row]
		}
		var values []string
		for _, field := range []string{"name", "n", "rules", "next", "host"} {
			for _, value := range strings.Fields(files[row+"/"+field]) {
				if table, refers := targets[field]; refers {
					value = describe(table+"/"+value, depth-1)
				}
				values = append(values, field+"="+value)
			}
		}
		slices.Sort(values)
		return fmt.Sprint(files[row], values)
	}
	for row := range files {
		if strings.Count(row, "/") == 1 {
			rows = append(rows, path.Dir(row)+" "+describe(row, followed))
		}
	}
	slices.Sort(rows)
	return rows
}
