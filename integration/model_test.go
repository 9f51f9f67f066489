package integration

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// model runs the same commands on the mount m and on "plain", an ordinary copy of its tree.
type model struct {
	*env
	*rand.Rand
	isOVSDB bool
	// seesCallers means that the daemon can tell from /proc whether a file is still open.
	seesCallers bool
	lastRow     int

	mu    sync.Mutex
	texts map[string]bool // all that readers may see in a file, as "PATH:sorted lines"
}

var modelBackends = map[string]func(e *env) (source string, judge func(*model)){
	"log": func(e *env) (string, func(*model)) {
		e.sh(`ovsdb-tool create model.db "$1"`, projectDir+"/integration/testdata/model.ovsschema")
		return "model.db", func(m *model) {
			m.serve("db", "model.db")
			m.compareWithServer()
		}
	},
	"server": func(e *env) (string, func(*model)) {
		e.sh(`ovsdb-tool create model.db "$1"`, projectDir+"/integration/testdata/model.ovsschema")
		e.serve("db", "model.db")
		return "unix:" + e.path("db.sock"), func(m *model) {
			m.compareWithServer()
		}
	},
	"export": func(e *env) (string, func(*model)) {
		e.makeExport(orientVersions[0])
		return "export.json.gz", func(m *model) {
			m.compareWithImport()
		}
	},
}

// ROWFS_STEPS is the number of commands in each of the nine runs; make soak raises it.
func TestRealToolsAgreeWithAPlainDirectory(t *testing.T) {
	for backend, setUp := range modelBackends {
		for view := range procViews {
			t.Run(backend+" "+view, func(t *testing.T) {
				t.Parallel()
				e := newEnv(t)
				source, judge := setUp(e)
				unmount := e.mountWithView(view, source)
				m := &model{env: e, Rand: e.random(), isOVSDB: backend != "export", seesCallers: view == "with proc", texts: map[string]bool{}}
				m.Rand = rand.New(rand.NewPCG(m.Uint64(), uint64(len(t.Name())))) // each run its own commands
				m.run(e.setting("ROWFS_STEPS", 30))
				unmount()
				judge(m)
			})
		}
	}
}

const portsFile = "Bridge/br0/ports"

func (m *model) run(steps int) {
	for range 3 {
		m.sh(`echo "$1" > "m/Thing/$2.json"`, m.newRow(), m.rowName())
	}
	if m.isOVSDB {
		m.sh(`rowfs txn m -- sh -ec 'mkdir Bridge/br0; for i in $(seq $0); do mkdir Port/p$i; echo p$i >> Bridge/br0/ports; done' $1`, fmt.Sprint(5+steps/8))
	}
	m.sh(`cp -r --no-preserve=mode m plain`)
	for file, text := range m.files("plain") {
		m.allow(file, text)
	}
	defer m.startReaders()()
	for step := 0; step < steps && !m.Failed(); step++ {
		before, first := m.files("plain"), m.lastTxn()+1
		command := m.step()
		m.sh(`rowfs txn m -- true 2> /dev/null`) // which waits for held unlinks
		equal(m.env, fmt.Sprintf("the tree after step %d, %s", step, command), m.files("m"), m.files("plain"))
		m.checkDeletions(command, before, first)
	}
}

func (m *model) rowName() string { return fmt.Sprint("row", m.lastRow) }

func (m *model) newRow() string {
	m.lastRow++
	return `{"size": 1, "sizes": [1, 2]}`
}

func (m *model) rows() (rows []string) {
	for _, name := range m.list("plain/Thing") {
		if strings.HasPrefix(name, "row") {
			rows = append(rows, "Thing/"+name)
		}
	}
	return rows
}

// step runs one random command, and returns it.
func (m *model) step() string {
	rows := m.rows()
	row := pick(m.Rand, rows)
	switch n := m.IntN(20); {
	case n < 10:
		return m.replace(row)
	case n < 13:
		return m.refuse(row)
	case n < 17 && m.peek("plain/"+row+"/extra") == "word\n":
		return m.both(pick(m.Rand, removals), row+"/extra")
	case n < 17:
		m.write("new", "word\n")
		return m.both(pick(m.Rand, additions), row+"/extra")
	case n < 18:
		return m.both(pick(m.Rand, identities), row+"/size")
	case len(rows) > 3:
		return m.both(pick(m.Rand, rowRemovals), pick(m.Rand, rows[1:])+"/size") // readers stay on the first
	}
	m.write("new", m.newRow())
	script := pick(m.Rand, additions)
	m.sh(variables("m", "Thing/"+m.rowName()+".json") + script)
	m.sh(`mkdir "plain/Thing/$1"; cd "plain/Thing/$1"; echo "$1" > name; echo 1 > size; seq 2 > sizes`, m.rowName())
	m.applyConsequences()
	return script + " of a new row"
}

func variables(root, file string) string {
	return fmt.Sprintf(`R=$PWD/%s F=%s D=%s; `, root, file, path.Dir(file))
}

func (m *model) both(script, file string) string {
	m.sh(variables("plain", file) + script)
	m.applyConsequences()
	m.sh(variables("m", file) + script)
	return script + " on " + file
}

func (m *model) replace(row string) string {
	file, lines := row+"/size", []string{fmt.Sprintln(m.IntN(100_000))}
	switch n := m.IntN(3); {
	case n == 0 && m.isOVSDB:
		file, lines = portsFile, slices.Collect(strings.Lines(m.read("plain/"+portsFile)))
		m.Shuffle(len(lines), func(i, j int) { lines[i], lines[j] = lines[j], lines[i] })
		if len(lines) > 3 && m.IntN(3) == 0 {
			lines = lines[1:]
		}
	case n == 1:
		file, lines = row+"/sizes", nil
		for i := range 1 + m.IntN(4) {
			lines = append(lines, fmt.Sprintln(100*(i+1)+m.IntN(100)))
		}
	}
	text := strings.Join(lines, "")
	script := pick(m.Rand, slices.Concat(replacements, validReplacements))
	m.write("new", text)
	m.allow(file, text)
	// A harmless start of the text is committed by fsync, and by any close that may be the last.
	if !m.seesCallers || strings.Contains(script, "oflag=sync") || strings.Contains(script, "wait $!") {
		for end := 1; end < len(text) && file != portsFile; end++ {
			m.allow(file, text[:end])
		}
	}
	// The copy gets its sets in the mount's order, which patch relies on.
	command := m.both(script, file)
	if file == portsFile {
		m.sh(`LC_ALL=C sort -o "$1" "$1"`, "plain/"+file)
	}
	return command
}

// refuse saves text that is not valid, on the mount only.
func (m *model) refuse(row string) string {
	file, script := row+"/size", pick(m.Rand, replacements)
	m.write("new", pick(m.Rand, []string{"x\n", "1\n2\n", "1.5"}))
	if m.isOVSDB && m.IntN(2) == 0 {
		file = portsFile
		m.write("new", strings.SplitAfter(m.read("plain/"+file), "\n")[0]+"nobody\n")
	}
	m.fails(variables("m", file) + script)
	m.sh(`rm -f "m/$1~"`, file) // vim keeps its backup when a write fails
	return script + " with bad text on " + file
}

// applyConsequences does to the copy what OVSDB does by itself.
func (m *model) applyConsequences() {
	if !m.isOVSDB {
		return
	}
	m.sh(`cd plain; for row in Thing/*; do test -e $row/extra || : > $row/extra; done
		for row in Port/*; do grep -qx ${row#*/} Bridge/br0/ports || rm -r $row; done`)
}

func sortedLines(text string) string {
	lines := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	slices.Sort(lines)
	return strings.Join(lines, ",")
}

// files returns every file and directory of a tree.
var deletedRow = regexp.MustCompile(`(?m)^delete (\w+)/\S+ \((\w+)\)$`)

// checkDeletions makes sure that no record has deleted a row that the copy kept, not even for a moment.
func (m *model) checkDeletions(command string, before map[string]string, first int) {
	for txn := first; txn <= m.lastTxn(); txn++ {
		for _, match := range deletedRow.FindAllStringSubmatch(m.read(fmt.Sprint("m/.rowfs/changes/", txn)), -1) {
			if row := match[1] + "/" + match[2]; before[row] == "" || m.exists("plain/"+row) {
				m.Errorf("%s: transaction %d deleted %s", command, txn, row)
			}
		}
	}
}

func (m *model) allow(file, text string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.texts[file+":"+sortedLines(text)] = true
}

func (m *model) checkSeen(file, text string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.texts[file+":"+sortedLines(text)] {
		m.Errorf("a reader saw %q in %s", text, file)
	}
}

// startReaders reads every view until the function that it returns is called.
func (m *model) startReaders() (stop func()) {
	watched := []string{"Thing/row1/size", "Thing/row1/sizes"}
	if m.isOVSDB {
		watched = append(watched, portsFile)
	}
	views := m.start("bash", "-c", `until test -e stop; do
		cat m/Thing/*.json m/Thing/row1.json m/Bridge/br0.json m/Thing.jsonl m/.rowfs/{dump,log,status,errors}
		stat m/Thing/row1.json; ls -lR m/Thing m/Bridge m/Thing/.where/size=1/; rowfs log m -n 1; tar -c m/Thing; sleep 0.1
	done &> /dev/null`)
	var done atomic.Bool
	var reading sync.WaitGroup
	reading.Go(func() {
		for i := 0; !done.Load() && !m.Failed(); i++ {
			file := watched[i%len(watched)]
			if text, err := os.ReadFile(m.path("m/" + file)); err == nil { // a tool may have it unlinked
				m.checkSeen(file, string(text))
			}
			time.Sleep(time.Millisecond)
		}
	})
	return func() {
		done.Store(true)
		reading.Wait()
		m.write("stop", "")
		m.wait(views)
	}
}

// compareWithServer holds what ovsdb-server has against the copy.
func (m *model) compareWithServer() {
	const query = `ovsdb-client query unix:db.sock '["Model",{"op":"select","table":"%s","where":[]}]' | jq -r '
		def items: if type == "array" and .[0] == "set" then .[1] else [.] end; .[0].rows[] | %s'`
	got := strings.Fields(m.sh(fmt.Sprintf(query, "Thing", `"\(.name):\(.size):\(.sizes | items | join(",")):\(.extra | items | join(""))"`)))
	got = append(got, strings.Fields(m.sh(fmt.Sprintf(query, "Port", ".name")))...)
	want := strings.Fields(m.read("plain/" + portsFile))
	for _, row := range m.rows() {
		value := func(field string) string { return strings.Join(strings.Fields(m.read("plain/"+row+"/"+field)), ",") }
		want = append(want, strings.Join([]string{value("name"), value("size"), value("sizes"), value("extra")}, ":"))
	}
	equal(m.env, "the server's rows", slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)))
}

// compareWithImport holds what OrientDB imports against the copy, types included.
func (m *model) compareWithImport() {
	want := map[string]bool{}
	for _, row := range m.rows() {
		value := func(field string) []string { return strings.Fields(m.read("plain/" + row + "/" + field)) }
		record := fmt.Sprintf("name=String:%s size=Integer:%s sizes=list[Integer:%s])", value("name")[0], value("size")[0], strings.Join(value("sizes"), ", Integer:"))
		if m.exists("plain/" + row + "/extra") {
			record = "extra=String:word " + record
		}
		want["Thing("+record] = true
	}
	got := slices.DeleteFunc(m.imported(orientVersions[0], "export.json.gz"), func(record string) bool { return !strings.Contains(record, "name=String:row") })
	equal(m.env, "the imported records", got, slices.Sorted(maps.Keys(want)))
}
