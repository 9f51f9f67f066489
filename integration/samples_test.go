package integration

import (
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// eachSample runs a subtest on a writable copy, named "sample", of each file.
func eachSample(t *testing.T, f func(e *env, original string), patterns ...string) {
	t.Helper()
	for _, file := range samples(t, patterns...) {
		t.Run(filepath.Base(file), func(t *testing.T) {
			e := newEnv(t)
			e.write("sample", e.read(file))
			f(e, file)
		})
	}
}

// writeBack saves some rows' files and fields as they are.
func (e *env) writeBack(extensions ...string) {
	e.Helper()
	const rowsPerTable = 30
	for _, table := range e.list("m") {
		rows := e.list("m/" + table)
		for _, row := range rows[:min(len(rows), rowsPerTable)] {
			dir := "m/" + table + "/" + row
			files := strings.Fields(e.sh(`find "$1" -type f -perm -u+w`, dir))
			for _, extension := range extensions {
				files = append(files, dir+extension)
			}
			for _, file := range files {
				if err := e.save(file, e.read(file)); err != nil {
					e.Fatalf("%v: %s", err, e.lastRefusal())
				}
			}
		}
	}
}

func TestOVSDBSamples(t *testing.T) {
	eachSample(t, func(e *env, original string) {
		e.mount("sample")
		equal(e, "mode", e.status("mode"), "read-write")
		e.agreesWithTool("sample")
		e.sh(`cd m; { grep -r '' * || true; } | LC_ALL=C sort | cmp - .rowfs/dump`)
		records := e.records("sample")
		last := len(records) - 1
		equal(e, "last transaction", e.lastTxn(), last)
		for _, n := range []int{last / 2, 0, 1, last / 3, last - 1, last} {
			if n >= 0 && n <= last {
				e.write("cut.db", strings.Join(records[:n+1], ""))
				equal(e, "at/"+strconv.Itoa(n), e.treeState("m/.rowfs/at/"+strconv.Itoa(n)), e.toolState("cut.db"))
			}
		}
		e.writeBack(".json")
		e.unmount()
		e.sh(`cmp sample "$1"`, original)
	}, "ovsdb/*.db")
}

func TestExportSamples(t *testing.T) {
	eachSample(t, func(e *env, original string) {
		e.mount("sample")
		equal(e, "mode", e.status("mode"), "read-write")
		var want []string
		for _, match := range regexp.MustCompile(`"@rid":\s*"#([\d:]+)"`).FindAllStringSubmatch(e.sh(`zcat -f sample`), -1) {
			want = append(want, match[1]+"\n")
		}
		e.write("rids", strings.Join(want, ""))
		e.sh(`diff <(sort rids) <(find m -mindepth 2 -maxdepth 2 -printf '%f\n' | sort)`)
		e.sh(`jq -e 'type == "object"' m/.rowfs/schema.json; for table in m/*; do jq empty "$table.jsonl"; done`)
		if len(want) < 1000 {
			e.sh(`cd m; { grep -rI '' * || true; } | LC_ALL=C sort | cmp - .rowfs/dump`)
		}
		e.writeBack(".json", ".csv")
		e.unmount()
		e.sh(`cmp sample "$1"`, original)
	}, "orientdb/*.json*", "orientdb-types/*.json.gz")
}

// An export has no letters for these, so the serializer's types cannot be known from it.
var typesLost = regexp.MustCompile(`(^|[@,(])(day|el|em|nan|inf|ninf|ln|s:"#16|s:"#15|s:"#13)[:\d]`)

func TestCSVAgreesWithTheRealSerializer(t *testing.T) {
	eachSample(t, func(e *env, original string) {
		e.mount("sample", "--read-only")
		compared := 0
		for line := range strings.Lines(e.read(strings.TrimSuffix(original, ".json.gz") + ".csv.jsonl")) {
			real := decodeJSON[struct{ RID, CSV string }](e, line)
			files, _ := filepath.Glob(e.path("m/*"))
			var ours string
			for _, table := range files {
				if file := table + "/" + real.RID[1:] + ".csv"; e.exists(file) {
					ours = strings.TrimSuffix(e.read(file), "\n")
				}
			}
			// 3.1 does not export fields in their order, so they are compared one by one.
			want, got := csvFields(real.CSV), csvFields(ours)
			for field := range want {
				// 1.7 exports an empty document and a dangling link as null, and its emoji is mangled in the sample.
				if typesLost.MatchString(field) || strings.Contains(original, "1.7.10") && (field == "e0:()" || field == "to:#13:99" || strings.HasPrefix(field, `u:"é`)) {
					name, _, _ := strings.Cut(field, ":")
					for other := range got {
						if strings.HasPrefix(other, name+":") {
							delete(got, other)
							delete(want, field)
						}
					}
				}
			}
			compared += len(want)
			equal(e, real.RID, got, want)
		}
		if compared < 60 {
			e.Errorf("only %d fields were compared", compared)
		}
	}, "orientdb-types/*.json.gz")
}

// csvFields splits a record at its top-level commas. Inside a value, only the multiset of bytes is
// kept, since the order of a map or an embedded document is not.
func csvFields(record string) map[string]bool {
	fields := map[string]bool{}
	if class, rest, found := strings.Cut(record, "@"); found && !strings.Contains(class, ":") {
		fields[class+"@"], record = true, rest
	}
	depth, start, quoted, named := 0, 0, false, false
	for i := 0; i <= len(record); i++ {
		switch {
		case i == len(record) || record[i] == ',' && depth == 0 && !quoted:
			name, value, _ := strings.Cut(record[start:i], ":")
			if strings.ContainsAny(value, "({<") && value[0] != '"' {
				value = sortedBytes(value)
			}
			fields[name+":"+value], start, named = true, i+1, false
		case !named:
			named = record[i] == ':'
		case quoted && record[i] == '\\':
			i++
		case record[i] == '"':
			quoted = !quoted
		case !quoted && strings.IndexByte("([{<", record[i]) >= 0:
			depth++
		case !quoted && strings.IndexByte(")]}>", record[i]) >= 0:
			depth--
		}
	}
	return fields
}

func sortedBytes(text string) string {
	var counts [256]int
	for i := range len(text) {
		counts[text[i]]++
	}
	var sorted strings.Builder
	for c, n := range counts {
		sorted.WriteString(strings.Repeat(string([]byte{byte(c)}), n))
	}
	return sorted.String()
}

// The format's own page ends with a whole export, which has text dates and unlisted clusters.
func TestTheDocumentedExport(t *testing.T) {
	e := newEnv(t)
	_, example, _ := strings.Cut(e.read(samples(t, "../specs/002_*")[0]), "Full Example\n")
	e.write("example.json", example)
	e.mount("example.json")
	e.has("m/Whiz/12:476/date", "2011-12-09T00:00:00Z\n")
	e.has("m/Whiz/12:477/id", "477\n")
	e.contains(e.read("m/Company/.schema"), "descends from: Account", "birthDate")
	e.commits(1, `mkdir m/Animal/cat`)
	equal(e, "the new record", e.list("m/Animal"), []string{"17:0"})
	e.refuses(`echo 2009-12-31 > m/Whiz/12:476/date`, einval, "min", "2010-01-01")
	e.unmount()
}

func TestClusterSamples(t *testing.T) {
	want := map[string]string{
		"cluster-follower.db": "sw0\n", "cluster-uncommitted-tail.db": "sw0\n",
		"cluster-overwritten-entry.db": "sw0\nsw1\n", "cluster-compacted.db": "sw0\nsw1\nsw2\n",
	}
	eachSample(t, func(e *env, original string) {
		names, joined := want[filepath.Base(original)]
		if !joined {
			e.fails(`rowfs mount sample m`, "join-only")
			return
		}
		e.contains(e.mount("sample", "--names"), "read-only: a clustered file")
		e.prints(`ls m/Logical_Switch`, names)
		equal(e, "has undecided entries", e.status("undecided entries") != "0", strings.Contains(original, "uncommitted"))
		e.unmount()
		e.sh(`rowfs compact sample -o copy.db; cmp sample "$1"`, original)
		e.mount("copy.db")
		e.prints(`cat m/Logical_Switch/*/name | sort`, names)
		e.agreesWithTool("copy.db")
	}, "ovsdb-cluster/*.db")
}
