package salvage

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"rowfs/codec/fieldtext"
	"rowfs/codec/frame"
	"rowfs/codec/ovslog"
	"rowfs/store"
)

const schema = `{"name":"d","tables":{
"Box":{"isRoot":true,"indexes":[["name"]],"columns":{"name":{"type":"string"},"parts":{"type":{"key":{"type":"uuid","refTable":"Part"},"min":0,"max":9}}}},
"Part":{"columns":{"name":{"type":"string"},"sizes":{"type":{"key":{"type":"integer","maxInteger":9},"min":0,"max":2}}}},
"Tag":{"isRoot":true,"maxRows":1,"columns":{"name":{"type":"string"},"box":{"type":{"key":{"type":"uuid","refTable":"Box"}}}}}}}`

// In these tests #1 is a row's id, and &1 a reference to it.
var shorthand = strings.NewReplacer("#", "00000000-0000-0000-0000-00000000000")

func record(magic, body string) string {
	body = regexp.MustCompile(`&(\d)`).ReplaceAllString(body, `["uuid","#$1"]`)
	return string(frame.Append(nil, magic, []byte(shorthand.Replace(body)+"\n")))
}

func standalone(bodies ...string) (log string) {
	for _, body := range append([]string{schema}, bodies...) {
		log += record(ovslog.StandaloneMagic, body)
	}
	return log
}

// summary has each row's name, and after it the number of items in each set that is not empty.
func summary(s *store.Snapshot) string {
	var rows []string
	for _, t := range s.Schema.Tables {
		for _, row := range s.Rows(t) {
			text := ""
			for _, f := range row.AppendFields(nil) {
				if f.Name == "name" {
					text += fieldtext.Codec{}.Bare(f.Value, f.Type)
				} else if len(f.Value.Items) > 0 {
					text += fmt.Sprint(len(f.Value.Items))
				}
			}
			rows = append(rows, text)
		}
	}
	return strings.Join(rows, " ")
}

func expect(t *testing.T, f *File, state string, rowsLost int, says string) {
	t.Helper()
	report := f.Report()
	said := fmt.Sprint(slices.Concat(report.Mended, report.Dropped, report.Lost, report.Left))
	if got := summary(f.State()); got != state || f.losses().RowsLost != rowsLost || !strings.Contains(said, says) {
		t.Errorf("got %q, %v; want %q, %d lost, and %q in\n%s", got, f.losses(), state, rowsLost, says, said)
	}
}

const snapshot = `{"Box":{"#1":{"name":"a","parts":["set",[&3,&4,&5]]},"#2":{"name":"b"}},` +
	`"Part":{"#3":{"name":"p","sizes":1},"#4":{"name":"q"},"#5":{"name":"r"}},"Tag":{"#6":{"name":"t","box":&2}}}`

func TestTheLeastIsDropped(t *testing.T) {
	edited := func(old, new string) string { return standalone(strings.Replace(snapshot, old, new, 1)) }
	garbled := func(old, new string) string {
		return strings.Replace(standalone(snapshot), shorthand.Replace(old), new, 1)
	}
	torn, _, _ := strings.Cut(standalone(snapshot), `"name":"q"`)
	for name, c := range map[string]struct {
		log, state string
		lost       int
		says       string
	}{
		"a bad item":         {edited(`"sizes":1`, `"sizes":["set",[1,10]]`), "a3 b p1 q r t", 0, "(p), field sizes: range"},
		"too many items":     {edited(`"sizes":1`, `"sizes":["set",[1,2,3]]`), "a3 b p q r t", 0, "count"},
		"an unknown column":  {edited(`"sizes"`, `"size"`), "a3 b p q r t", 0, "unknown column"},
		"a dangling item":    {edited(`&5`, `&9`), "a2 b p1 q t", 1, "(r): garbage collection"},
		"a needed reference": {edited(`"box":&2`, `"box":&9`), "a3 b p1 q r", 1, "the row is dropped"},
		"a duplicate":        {edited(`"b"`, `"a"`), "a3 p1 q r", 2, "unique index"},
		"too many rows":      {edited(`"Tag":{`, `"Tag":{"#7":{"name":"u","box":&1},`), "a3 b p1 q r u", 1, "maxRows"},
		"a renamed twin":     {standalone(snapshot, `{"Box":{"#2":{"name":"a","parts":&3}}}`), "a3 b1 p1 q r t", 0, "the old value stays"},
		"a needed row":       {standalone(snapshot, `{"Box":{"#2":null,"#1":{"name":"c"}}}`), "c3 b p1 q r t", 0, "it is not deleted"},
		"a garbled item":     {garbled(`"#4"]`, `xx`), "a2 b p1 r t", 1, "damaged row"},
		"a garbled value":    {garbled(`"name":"p"`, `"name":"p`), "a3 b 1 q r t", 0, "damaged row"},
		"a garbled table":    {garbled(`"Part":{"0`, `"P????{"0`), "a3 b p1 q r t", 0, "no checksum vouches"},
		"a garbled header":   {garbled("\nOVSDB JSON", "\nOVSDB JS0N"), "a3 b p1 q r t", 0, "its checksum vouches"},
		"a torn snapshot":    {torn, "a1 b p1", 1, "torn tail"},
		"a torn transaction": {strings.TrimSuffix(standalone(snapshot, `{"Box":{"#7":{"name":"c"},"#8":{}}}`), "}}\n"), "a3 b p1 q r t", 2, "(c): lost row"},
	} {
		t.Run(name, func(t *testing.T) {
			f := Open([]byte(c.log), Options{})
			repaired, err := f.Standalone(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			expect(t, f, c.state, c.lost, c.says)
			mustBeSound(t, repaired, c.state)
		})
	}
}

func mustBeSound(t *testing.T, log []byte, state string) {
	t.Helper()
	again := Open(log, Options{})
	if _, err := again.Standalone(t.Context()); err != nil || again.Report().Needed() || summary(again.State()) != state {
		t.Errorf("the result is not sound: %v, %+v\n%s", err, again.Report(), log)
	}
}

func FuzzTheResultIsSound(f *testing.F) {
	f.Add(snapshot, `{"Box":{"#1":{"parts":&3},"#2":null},"_is_diff":true}`, false)
	f.Add(snapshot, `{"Part":{"#3":null}}`, true)
	f.Fuzz(func(t *testing.T, first, second string, isGarbled bool) {
		log := standalone(first, second)
		if isGarbled {
			log = strings.Replace(log, "}}}\nOVSDB JSON ", "}}}\nOVSDB JSON 1", 1)
		}
		file := Open([]byte(log), Options{})
		if repaired, err := file.Standalone(t.Context()); err == nil {
			mustBeSound(t, repaired, summary(file.State()))
		}
	})
}

func TestOnlyWhatIsShownToBeCommittedIsTaken(t *testing.T) {
	raft := func(body string) string { return record(ovslog.ClusterMagic, body) }
	entry := func(term, index int, name string) string {
		return raft(fmt.Sprintf(`{"term":%d,"index":%d,"data":[null,{"Box":{"#%[2]d":{"name":%q}}}]}`, term, index, name))
	}
	commit := func(index int) string { return raft(fmt.Sprintf(`{"commit_index":%d}`, index)) }
	header := raft(`{"server_id":"#1","prev_term":1,"prev_index":1,"prev_data":[` + schema + `,{"Box":{"#1":{"name":"s"}}}]}`)
	a, gap := entry(1, 2, "a"), strings.Repeat("\x00", 500)+"\n"
	for name, c := range map[string]struct {
		log, state string
		lost       int
		says       string
	}{
		"an early commit":       {header + a + commit(3) + entry(1, 3, "b") + commit(3), "s a b", 0, "outside the log"},
		"an undecided end":      {header + a + commit(2) + entry(1, 3, "b"), "s a", 0, "1 transaction(s) at the end"},
		"a replaced entry":      {header + a + entry(2, 2, "b") + commit(2), "s b", 0, ""},
		"a garbled entry":       {header + a + strings.Replace(entry(1, 3, "b"), `"b"`, `"b?`, 1) + entry(1, 4, "c") + commit(4), "s a c", 1, "lost row"},
		"a gap within a term":   {header + a + gap + entry(1, 5, "b") + commit(5), "s a b", 0, "zero-filled"},
		"a gap to a later term": {header + a + gap + entry(2, 3, "b") + commit(3), "s b", 1, "may have replaced entry 2"},
		"missing entries":       {header + a + commit(2) + entry(1, 5, "b") + commit(5), "s a b", 0, "3 to 4 are missing"},
		"a garbled header":      {strings.Replace(header, "server_id", "?", 1) + a + commit(2), "s a", 0, "no checksum vouches"},
	} {
		t.Run(name, func(t *testing.T) {
			f := Open([]byte(c.log), Options{})
			if err := f.Committed(t.Context()); err != nil {
				t.Fatal(err)
			}
			expect(t, f, c.state, c.lost, c.says)
		})
	}
}
