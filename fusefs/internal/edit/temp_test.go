package edit

import (
	"errors"
	"syscall"
	"testing"

	"rowfs/fusefs/internal/fixture"
	"rowfs/fusefs/internal/tree"
)

func TestATemporaryFileCanBeTruncatedWhileOpen(t *testing.T) {
	b := newBench(t, fixture.Switch(t))
	d := b.open("Port/eth0/tag.new", replace)
	b.ok(d.write("1234"))
	b.ok(d.Truncate(3))
	if d.Size() != 3 {
		t.Errorf("its size is %d", d.Size())
	}
	b.ok(b.rename("Port/eth0/tag.new", "Port/eth0/tag"))
	b.stores("Port/eth0/tag", "123\n")
	b.ok(d.Truncate(2)) // it is the field now
	b.ok(d.closeLast())
	b.stores("Port/eth0/tag", "12\n")
}

// An editor that has made an empty file backs that up before its first real save.
func TestAnEmptyNewRowFileCanBeRenamedAside(t *testing.T) {
	b := newBench(t, fixture.Roads(t))
	b.ok(b.save("City/Oak.json", exclusive))
	b.ok(b.rename("City/Oak.json", "City/Oak.json~"))
	b.records(0)
	b.leftovers("City/Oak.json~")
	b.ok(b.save("City/Oak.json", exclusive, `{"people": 3}`))
	b.stores("City/Oak/people", "3\n")
}

func TestASaveBeyondTheMemoryLimitChangesNothing(t *testing.T) {
	b := newBench(t, fixture.Switch(t))
	const nearlyAll = maxMemory - 2
	b.ok(b.cfg.Memory.take(nearlyAll))
	err := b.save("Port/eth0/tag", replace, "123\n")
	b.cfg.Memory.give(nearlyAll)
	if !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("the save gave %v", err)
	}
	b.stores("Port/eth0/tag", "10\n")
	b.refused("512 MiB")
}

func TestRetypingIsRefusedWhereItWouldNotHold(t *testing.T) {
	b := newBench(t, fixture.Roads(t))
	for _, c := range []struct{ field, label, says string }{
		{"name", "long", "declared type"}, {"people", "uuid", "is not a type"}, {"tags", "long", "type long"},
	} {
		name := "City/Ash/" + c.field
		file, _ := b.lookup(name).(tree.File)
		b.fails(b.Retype(b.site(name), file, c.label), c.says)
	}
	b.records(0)
}
