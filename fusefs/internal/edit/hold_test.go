package edit

import (
	"errors"
	"syscall"
	"testing"
	"time"

	"rowfs/fusefs/internal/fixture"
)

func TestUnlinksOfARowAreOneRecord(t *testing.T) {
	b := newBench(t, fixture.Switch(t))
	b.ok(b.unlink("Port/vm1/tag"))
	b.clock.pass(holdTime - 1)
	b.ok(b.unlink("Port/vm1/trunks"))
	b.clock.pass(holdTime - 1)
	b.records(0)
	if b.lookup("Port/vm1/tag") != nil {
		t.Error("an unlinked field is shown")
	}
	b.clock.pass(1)
	b.records(1)
	b.stores("Port/vm1/tag", "")
	b.stores("Port/vm1/trunks", "")
}

func TestASaveTakesThePlaceOfARemoval(t *testing.T) {
	b := newBench(t, fixture.Switch(t))
	b.ok(b.unlink(ports))
	d := b.open(ports, exclusive)
	b.clock.pass(time.Hour)
	b.ok(d.write("eth0\nvm1\n"))
	b.ok(d.closeLast())
	b.ok(b.rename("Port/eth0/tag", "Port/eth0/tag~"))
	b.fails(b.save("Port/eth0/tag", replace, "x\n"), "integer")
	b.clock.pass(time.Hour)
	b.records(0)
}

func TestRmdir(t *testing.T) {
	const row = "City/Ash"
	all := []string{row + "/name", row + "/people", row + "/tags", row + "/hall", row + "/out_Road"}
	for name, c := range map[string]struct {
		before  func(*bench)
		deletes bool
	}{
		"alone":            {func(*bench) {}, true},
		"after all fields": {func(b *bench) { b.ok(b.unlink(all...)) }, true},
		"after all fields, slowly": {func(b *bench) {
			b.ok(b.unlink(all[1:3]...))
			b.clock.pass(10 * time.Second)
			b.ok(b.unlink(all[0], all[3], all[4]))
		}, true},
		"after one field": {func(b *bench) { b.ok(b.unlink(all[1])) }, false},
		"after one field, slowly": {func(b *bench) {
			b.ok(b.unlink(all[1]))
			b.clock.pass(10 * time.Second)
		}, false},
		"after another program has removed a field": {func(b *bench) {
			b.ok(b.unlink(all[1]))
			b.clock.pass(time.Second)
			b.who.PID++
		}, true},
		"after a field was not found": {func(b *bench) { b.NoteMiss(b.site(row + "/gone")) }, false},
		"after a temporary file": {func(b *bench) {
			b.ok(b.save(row+"/tags.orig", replace, "x"))
			b.ok(b.unlink(row + "/tags.orig"))
		}, false},
		"after a rename aside": {func(b *bench) {
			b.ok(b.unlink(all[1:]...))
			b.ok(b.rename(all[0], all[0]+"~"))
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, fixture.Roads(t))
			c.before(b)
			err := b.Rmdir(b.site(row))
			if c.deletes {
				b.ok(err)
				b.stores("City", "Elm")
				return
			}
			if !errors.Is(err, syscall.ENOTEMPTY) {
				t.Errorf("got %v, want ENOTEMPTY", err)
			}
			b.clock.pass(time.Second)
			b.stores("Road", "11:0")
		})
	}
}

func TestARefusedRmdirUndoesItsUnlinks(t *testing.T) {
	b := newBench(t, fixture.Switch(t))
	b.ok(b.unlink("Port/vm1/name", "Port/vm1/pair", "Port/vm1/queues", "Port/vm1/tag", "Port/vm1/trunks"))
	b.fails(b.Rmdir(b.site("Port/vm1")), "still refers")
	b.clock.pass(time.Hour)
	b.records(0)
}

func TestAFieldThatIsRenamedAsideTakesNoRows(t *testing.T) {
	b := newBench(t, fixture.Switch(t))
	b.ok(b.rename(ports, ports+"~"))
	b.ok(b.rename("Bridge/br0/note", "Bridge/br0/note~"))
	b.clock.pass(holdTime)
	b.stores("Port", "eth0 vm1")
	b.stores("Bridge/br0/note", "\n")
	b.refused("so it is back")
	if b.lookup(ports) == nil {
		t.Error("the field is still hidden")
	}
	b.leftovers("Bridge/br0/note~", ports+"~")
}

func TestATimerDoesNotDecideWhatSurvives(t *testing.T) {
	t.Run("a program at work", func(t *testing.T) {
		b := newBench(t, fixture.Switch(t))
		b.ok(b.unlink(ports))
		for range 20 {
			b.clock.pass(holdTime / 2)
			b.ok(b.save("Port/eth0/tag", replace, "10\n"))
		}
		b.records(0)
		b.clock.pass(2 * holdTime)
		b.stores("Port", "")
	})
	t.Run("rows", func(t *testing.T) {
		b := newBench(t, fixture.Switch(t))
		b.ok(b.unlink(ports, "Bridge/br0/note"))
		b.clock.pass(10 * time.Second)
		b.stores("Port", "")
		b.ok(b.save(ports, exclusive, "vm1\n"))
		b.stores("Port", "vm1")
		b.stores("Port/vm1/queues", "0=slow\n")
		b.stores("Bridge/br0/watched", "vm1\n")
		b.stores("Bridge/br0/note", "\n")
	})
	t.Run("a type", func(t *testing.T) {
		b := newBench(t, fixture.Roads(t))
		b.ok(b.rename("City/Ash/people", "City/Ash/people~"))
		b.clock.pass(10 * time.Second)
		b.stores("City/Ash/people", "gone")
		b.ok(b.save("City/Ash/people", replace, "8\n"))
		b.hasType("City/Ash/people", "long")
	})
}
