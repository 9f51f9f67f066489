package edit

import (
	"strings"
	"testing"
	"time"

	"rowfs/fusefs/internal/fixture"
	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

func (b *bench) hasType(name, want string) {
	b.Helper()
	file, _ := b.lookup(name).(tree.File)
	if _, f, err := file.Read(b.Current()); err != nil || f.Type.Kind.String() != want {
		b.Errorf("%s has the type %v (%v), want %s", name, f.Type, err, want)
	}
}

// Every file here is created with the mode 0600, as under umask 077.
func TestWhatBecomesOfANewFile(t *testing.T) {
	for _, c := range []struct {
		open  func(*testing.T) *store.DB
		flags int
		names string
		want  nameKind
	}{
		{fixture.Roads, exclusive, "City/Ash/mayor City/Ash/temp City/Ash/2024 City/Ash/line_2 City/Oak.json City/tmpab12cd_x.json City/a.old.json", stored},
		{fixture.Roads, mkstemp, "City/Ash/mayor City/Oak.json City/temperature.json", stored},
		{fixture.Roads, replace, "City/Ash/sedentary City/Ash/4913 City/Oak.tmp.json", ambiguous},
		{fixture.Roads, mkstemp, "City/Ash/XXabcdef City/Ash/tmpabcdefgh City/Ash/line_2 City/tmpab12cd_x.json", ambiguous},
		{fixture.Roads, replace, "City/Ash/.a.swp City/Ash/a~ City/Ash/#a# City/Ash/tags.x City/Ash/mayor.4711 City/Ash.json.x City/Oak.json.x", temporary},
		{fixture.Roads, exclusive, "City/Ash/mayor.oAbCdEf", temporary},
		{fixture.Roads, exclusive, "City/Ash/notes.txt City/stray stray", impossible},
		{fixture.Switch, replace, "Port/eth0/tag.vsctmp Port/eth0/tag.a.b Port/eth0/4913 Port/eth0/sedAb12Cd Port/eth0/tmp", temporary},
		{fixture.Switch, mkstemp, "Port/eth0/XXabcdef", temporary},
		{fixture.Switch, exclusive, "Port/eth0/unknown Port/eth0/unknown.x", impossible},
	} {
		for name := range strings.FieldsSeq(c.names) {
			b := newBench(t, c.open(t))
			err := b.save(name, c.flags, "{}")
			atOnce := b.db.Current().Txn > b.first
			b.clock.pass(holdTime)
			got := temporary
			switch {
			case err != nil:
				got = impossible
			case atOnce:
				got = stored
			case b.db.Current().Txn > b.first:
				got = ambiguous
			}
			if got != c.want || (len(b.Leftovers()) == 1) != (got == temporary) {
				t.Errorf("%s is of the kind %d, want %d (%v; leftovers %v)", name, got, c.want, err, b.Leftovers())
			}
		}
	}
}

func TestAnAmbiguousFileThatMovesOnIsNotStored(t *testing.T) {
	b := newBench(t, fixture.Roads(t))
	b.ok(b.save("City/Ash/XXabcdef", mkstemp, "8\n"))
	b.ok(b.rename("City/Ash/XXabcdef", "City/Ash/people"))
	b.ok(b.save("City/Elm.tmp.json", replace, `{"name": "Elm", "in_Road": ["#11:0"], "n": 1}`))
	b.ok(b.rename("City/Elm.tmp.json", "City/sedAb12Cd"))
	b.ok(b.rename("City/sedAb12Cd", "City/Elm.tmp.json"))
	b.clock.pass(time.Hour)
	b.ok(b.rename("City/Elm.tmp.json", "City/Elm.json"))
	b.records(2)
	b.stores("City", "Ash Elm")
}

func TestAnEmptyRowFileWaitsForItsContent(t *testing.T) {
	b := newBench(t, fixture.Roads(t))
	b.ok(b.save("City/Oak.json", exclusive))
	b.clock.pass(time.Hour)
	b.leftovers("City/Oak.json")
	b.fails(b.save("City/Oak.json", replace, "{,}\n"), "syntax")
	b.leftovers("City/Oak.json")
	b.ok(b.save("City/Oak.json", replace, "{}\n"))
	b.leftovers()
	b.stores("City", "Ash Elm Oak")

	b.fails(b.save("City/Fir.json", replace, "{"), "syntax")
	if b.lookup("City/Fir.json") != nil {
		t.Error("a refused new file is left")
	}
}

func TestAFileThatIsRenamedWhileOpenGoesOnBeingWritten(t *testing.T) {
	b := newBench(t, fixture.Switch(t))
	d := b.open(ports+".tmp", replace)
	b.ok(d.write("vm1\n"))
	b.ok(b.rename(ports+".tmp", ports))
	b.ok(d.write("eth0\n"))
	b.ok(d.closeLast())
	b.records(0)

	d = b.open("Port/eth0/tag.tmp", replace)
	b.ok(b.rename("Port/eth0/tag.tmp", "Port/eth0/tag"))
	b.ok(d.write("5\n"))
	b.ok(d.closeLast())
	b.stores("Port/eth0/tag", "5\n")
	b.records(1)

	b = newBench(t, fixture.Roads(t))
	d = b.open("City/Ash/draft", replace)
	b.ok(d.write("1"))
	b.ok(b.rename("City/Ash/draft", "City/Ash/people"))
	b.ok(d.write("2\n"))
	b.ok(d.closeLast())
	b.stores("City/Ash/people", "12\n")
	b.stores("City/Ash/draft", "gone")
}

func TestACopyFromThePastGetsItsTypeBack(t *testing.T) {
	for _, c := range []struct{ field, text, want string }{
		{"tags", "a\nb\n", "embeddedlist"},
		{"tags", "a\nc\n", "embeddedlist"},
		{"tags", "unrelated\n", "string"},
		{"hall", "number=4\n", "embedded"},
		{"people", "7\n", "long"},
		{"people", "8\n", "integer"},
	} {
		b := newBench(t, fixture.Roads(t))
		b.ok(b.unlink("City/Ash/" + c.field))
		b.clock.pass(time.Hour)
		b.ok(b.save("City/Ash/"+c.field, exclusive, c.text))
		b.hasType("City/Ash/"+c.field, c.want)
	}

	b := newBench(t, fixture.Roads(t))
	file, _ := b.lookup("City/Ash.json").(tree.File)
	text, _, _ := file.Read(b.Current())
	b.ok(b.unlink("City/Ash/hall", "City/Ash/people"))
	b.clock.pass(time.Hour)
	b.ok(b.save("City/Ash.json", replace, string(text)))
	b.hasType("City/Ash/hall", "embedded")
	b.hasType("City/Ash/people", "long")
}
