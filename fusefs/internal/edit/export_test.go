package edit

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"rowfs/fusefs/internal/fixture"
	"rowfs/fusefs/internal/tree"
	"rowfs/store"
	"rowfs/store/source"
)

// recordMaker writes values in all the spellings that an export may have, and that rowfs would not choose.
type recordMaker struct {
	*rand.Rand
	// marks are the leaves that a test may change. Each is a number found nowhere else.
	marks []string
}

// oddLeaves have a text and the letter of its type.
var oddLeaves = [][2]string{
	{`1.50`, "d"}, {`1.0E3`, "f"}, {`12.3400`, "c"}, {`5`, "l"}, {`3`, "s"}, {`"2024-06-01 12:00:00"`, "t"}, {`"2024-06-01"`, "a"}, {`1717243200123`, "t"},
	{`"caf\u00e9 \/ é"`}, {`"a\tb"`}, {`null`}, {`true`}, {`-0.0`}, {`"#9:0"`, "x"}, {`[ ]`}, {`{ }`}, {`""`},
}

func (m *recordMaker) space() string { return []string{"", "", "", " "}[m.IntN(4)] }

func (m *recordMaker) mark() string {
	m.marks = append(m.marks, fmt.Sprint(770000+len(m.marks)))
	return m.marks[len(m.marks)-1]
}

func (m *recordMaker) value(depth int) (text, letter string) {
	switch n := m.IntN(5 + 4*min(depth, 1)); n {
	case 0:
		return m.mark(), []string{"", "l"}[m.IntN(2)]
	case 1:
		return `"w` + m.mark() + `"`, ""
	case 2, 3, 4:
		leaf := oddLeaves[m.IntN(len(oddLeaves))]
		return leaf[0], leaf[1]
	case 5:
		return `[` + m.space() + m.mark() + m.items(depth-1, "", "", "") + `]`, ""
	case 6:
		return `{"z":` + m.mark() + m.items(depth-1, `"@version":`, `"a b":`, `"@class":`) + m.space() + `}`, ""
	}
	return `{"@type":"d","@version":0` + m.members(depth-1) + `}`, ""
}

func (m *recordMaker) items(depth int, keys ...string) (text string) {
	for _, key := range keys[:m.IntN(len(keys)+1)] {
		item, _ := m.value(depth)
		text += "," + m.space() + key + item
	}
	return text
}

func (m *recordMaker) members(depth int) string {
	text, letters := `,"y":`+m.mark(), []string{}
	for _, name := range []string{"x", "b", "q", "a"}[:1+m.IntN(4)] {
		value, letter := m.value(depth)
		text += fmt.Sprintf(`,%s%q:%s`, m.space(), name, value)
		if letter != "" {
			letters = append(letters, name+"="+letter)
		}
	}
	if len(letters) > 0 {
		text += `,"@fieldTypes":"` + strings.Join(letters, ",") + `"`
	}
	return text
}

// text returns what a file shows.
func (b *bench) text(name string) string {
	text, _, err := b.lookup(name).(tree.File).Read(b.Current())
	b.ok(err)
	return string(text)
}

func TestChangingALeafLeavesAllOtherBytesAlone(t *testing.T) {
	const records = 900
	maker := &recordMaker{Rand: rand.New(rand.NewPCG(1, 2))}
	var texts, chosen []string
	for n := range records {
		first := len(maker.marks)
		texts = append(texts, fmt.Sprintf(`{"@type":"d","@rid":"#9:%d","@version":1,"@class":"T"%s}`, n, maker.members(3)))
		chosen = append(chosen, maker.marks[first+maker.IntN(len(maker.marks)-first)])
	}
	b := newBench(t, fixture.Open(t, []byte(`{"records":[`+"\n"+strings.Join(texts, ",\n")+"\n]}")))
	for n, mark := range chosen {
		row := fmt.Sprintf("T/9:%d", n)
		for _, file := range [][]string{{".json"}, {".csv"}, {"/y", "/x", "/b", "/q", "/a"}}[n%3] {
			if text := b.text(row + file); strings.Contains(text, mark) {
				b.ok(b.save(row+file, replace, strings.Replace(text, mark, "123456", 1)))
				break
			}
		}
	}
	folded := filepath.Join(t.TempDir(), "folded")
	fixture.Must(source.Compact(t.Context(), b.db.Status().Source, folded, store.Options{MaxSize: store.DefaultMaxSize}))
	lines := strings.Split(string(fixture.Must(os.ReadFile(folded))), "\n")[1:]
	for n, mark := range chosen {
		want := strings.NewReplacer(mark, "123456", `"@version":1,"@class"`, `"@version":2,"@class"`).Replace(texts[n])
		if got := strings.TrimSuffix(lines[n], ","); got != want {
			t.Errorf("form %d:\ngot  %s\nwant %s", n%3, got, want)
		}
	}
}

func TestTheSchemaIsSavedWholeOrNotAtAll(t *testing.T) {
	db := fixture.Roads(t)
	b := newBench(t, db, func(cfg *Config) { cfg.Schema = db })
	save := func(text string) error {
		w := fixture.Must(b.Open(Site{Dir: tree.SchemaFile.Dir, Name: "schema.json", Who: b.who}, tree.SchemaFile, replace))
		defer w.Release()
		return errors.Join(w.Write(b.who, []byte(text), 0), w.Close(b.who))
	}
	schema := string(db.Current().Schema.JSON)
	limit := func(length string) string {
		return strings.Replace(schema, `"STRING"`, `"STRING", "max": "`+length+`"`, 1)
	}
	b.fails(save(schema[:len(schema)/2]), "syntax")
	b.fails(save(limit("2")), "maximum of 2")
	b.ok(save(schema))
	b.records(0)
	b.ok(save(limit("3")))
	b.records(1)
	b.fails(b.save("City/10:0/name", replace, "Aspen\n"), "maximum of 3")
}
