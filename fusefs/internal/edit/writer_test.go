package edit

import (
	"syscall"
	"testing"
	"time"

	"rowfs/fusefs/internal/fixture"
	"rowfs/fusefs/internal/procfs"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
)

const ports = "Bridge/br0/ports"

func TestTheTableOfStates(t *testing.T) {
	const pair = "Port/eth0/pair" // one or two integers
	type step func(*descriptor) error
	write := func(text string) step { return func(d *descriptor) error { return d.write(text) } }
	closeOne, sync := step((*descriptor).closeOne), step((*descriptor).Sync)
	truncate := func(d *descriptor) error {
		d.offset = 0
		return d.Truncate(0)
	}
	for name, c := range map[string]struct {
		flags int
		steps []step
		// After the last step.
		state  state
		failed bool
		// After the release.
		value   string
		records int
	}{
		"nothing written":          {syscall.O_WRONLY, []step{closeOne}, clean, false, "0\n", 0},
		"opened with O_TRUNC":      {replace, []step{sync}, emptied, false, "0\n", 0},
		"emptied in vain":          {replace, []step{closeOne}, doubted, true, "0\n", 0},
		"a redirection":            {replace, []step{closeOne, write("1\n"), closeOne}, clean, false, "1\n", 1},
		"written":                  {replace, []step{write("1\n")}, written, false, "1\n", 1},
		"synced":                   {replace, []step{write("1\n"), sync}, clean, false, "1\n", 1},
		"refused at a close":       {replace, []step{write("1\n2\n3"), closeOne}, doubted, true, "0\n", 0},
		"refused at a write":       {replace, []step{write("x\n")}, refused, true, "0\n", 0},
		"written after a refusal":  {replace, []step{write("x\n"), write("1\n")}, refused, true, "0\n", 0},
		"started afresh":           {replace, []step{write("x\n"), truncate, write("1\n"), closeOne}, clean, false, "1\n", 1},
		"mended after a close":     {replace, []step{write("-"), closeOne, write("1\n"), closeOne}, clean, false, "-1\n", 1},
		"a word in two pieces":     {replace, []step{write("1"), closeOne, write("2\n"), closeOne}, clean, false, "12\n", 2},
		"taken back at a write":    {replace, []step{write("1\n"), closeOne, write("x\n")}, refused, true, "0\n", 2},
		"taken back at release":    {replace, []step{write("1\n"), closeOne, write("2\n3"), closeOne}, doubted, true, "0\n", 2},
		"synced is not taken back": {replace, []step{write("1\n"), sync, write("x\n")}, refused, true, "1\n", 1},
		"appended in two pieces":   {add, []step{write("1"), closeOne, write("2\n"), closeOne}, clean, false, "0\n12\n", 2},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, fixture.Switch(t))
			d := b.open(pair, c.flags)
			var err error
			for _, step := range c.steps {
				err = step(d)
			}
			if w, _ := d.Handle.(*Writer); w.state != c.state || (err != nil) != c.failed {
				t.Errorf("the state is %d and the error %v; want the state %d", w.state, err, c.state)
			}
			d.Release()
			b.stores(pair, c.value)
			b.records(c.records)
		})
	}
}

func TestUnfinishedTextNeverDeletesARow(t *testing.T) {
	for _, verdict := range []procfs.Verdict{procfs.Unknown, procfs.Open} {
		b := newBench(t, fixture.Switch(t))
		b.proc.verdict = verdict
		d := b.open(ports, replace)
		for _, piece := range []string{"", "vm1\n", "eth0\n"} {
			if piece != "" {
				b.ok(d.write(piece))
			}
			b.ok(d.closeOne())
			b.ok(d.Sync())
			b.clock.pass(time.Hour)
		}
		b.ok(d.closeLast())
		b.records(0)
		b.refused()
	}
}

func TestWhenRowsAreDeleted(t *testing.T) {
	for verdict, atClose := range map[procfs.Verdict]string{procfs.Closed: "eth0", procfs.Unknown: "eth0 vm1"} {
		b := newBench(t, fixture.Switch(t))
		b.proc.verdict = verdict
		d := b.open(ports, replace)
		b.ok(d.write("eth0\n"))
		b.ok(d.closeOne())
		b.stores("Port", atClose)
		d.Release()
		b.stores("Port", "eth0")
		b.records(1)
	}
}

func TestARequestWaitsForARelease(t *testing.T) {
	b := newBench(t, fixture.Switch(t))
	d := b.open(ports, replace)
	b.ok(d.closeOne())
	seen := make(chan int)
	await := func() {
		b.AwaitReleases()
		seen <- b.db.Current().Txn - b.first
	}

	// No release comes, so the file is still open, and the wait has changed nothing.
	go await()
	for done := false; !done; {
		select {
		case records := <-seen:
			done = true
			if records != 0 {
				t.Errorf("waiting made %d records", records)
			}
		case <-time.After(time.Millisecond):
			b.clock.pass(releaseWait)
		}
	}

	b.ok(d.closeOne())
	go await()
	d.Release()
	if records := <-seen; records != 1 {
		t.Errorf("a request after the last close saw %d records", records)
	}
}

func TestAnUnfinishedRowFileIsNoErrorInAChild(t *testing.T) {
	b := newBench(t, fixture.Switch(t))
	d := b.open("Port/eth0.json", replace)
	_ = d.Close(vfs.Caller{Descriptors: 1}) // the shell, which ignores it
	b.ok(d.write("{\"name\": \"eth0\",\n"))
	b.ok(d.Close(vfs.Caller{Descriptors: 2}))
	b.ok(d.write(`"tag": 5}`))
	b.ok(d.closeLast())
	b.stores("Port/eth0/tag", "5\n")
	b.refused()

	b.fails(b.save("Port/eth0.json", replace, `{"tag": `), "syntax")
	b.refused("syntax")
}

func TestALaterCloseReplacesAnEarlierOne(t *testing.T) {
	b := newBench(t, fixture.Roads(t))
	b.ok(b.save("City/Ash.csv", replace, `City@name:"Ash",out_Road:%AQAAAAEACwAAAAAAAAAA;`, `,people:7l,tags:["a","b"],hall:(number:5)`))
	b.stores("City/Ash.csv", `City@name:"Ash",people:7l,tags:["a","b"],hall:(number:5),out_Road:%AQAAAAEACwAAAAAAAAAA;`+"\n")
	b.ok(b.save("City/Oak.json", replace, `{"people": 1}`, "\n"))
	b.stores("City/Oak.csv", `City@name:"Oak",people:1`+"\n")
	b.stores("City", "Ash Elm Oak")
}

func TestAppendsDoNotOverwriteEachOther(t *testing.T) {
	b := newBench(t, fixture.Roads(t))
	one, other := b.open("City/Ash/tags", add), b.open("City/Ash/tags", add)
	b.ok(one.write("c\n"))
	b.ok(one.closeOne())
	b.ok(other.write("d\n"))
	b.ok(other.closeLast())
	b.ok(one.write("e\n"))
	b.ok(one.closeLast())
	b.stores("City/Ash/tags", "a\nb\nc\nd\ne\n")
}

func TestAnImmutableFieldTakesItsOwnText(t *testing.T) {
	b := newBench(t, fixture.Switch(t))
	b.ok(b.save("Port/eth0/name", replace, "et", "h0\n"))
	b.ok(b.save("Port/eth0/sedAb12Cd", mkstemp, "eth0\n"))
	b.ok(b.rename("Port/eth0/sedAb12Cd", "Port/eth0/name"))
	b.records(0)
	d := b.open("Port/eth0/name", replace)
	b.fails(d.write("other"), "immutable")
	b.fails(d.closeLast(), "immutable")
}

func TestCareful(t *testing.T) {
	b := newBench(t, fixture.Switch(t), careful)
	b.fails(b.save("Port/eth0/tag", replace), "nothing was written")
	b.fails(b.save(ports, replace, "eth0\n"), "delete rows (Port -1, Queue -1); if that is meant, do it with rowfs txn")
	b.fails(b.unlink(ports), "delete rows")
	tag, _ := b.lookup("Port/eth0/tag").(tree.File)
	b.fails(b.Truncate(b.site("Port/eth0/tag"), tag, 0), "nothing was written")
	b.ok(b.save(ports+".new", replace, "eth0\n"))
	b.fails(b.rename(ports+".new", ports), "delete rows")
	b.ok(b.save(ports, replace, "vm1\n", "eth0\n"))
	b.ok(b.save("Port/eth0/trunks", replace)) // it is empty already

	// After a listing it may be rm -r, so the unlink is judged only when no rmdir has followed.
	b.NoteListing(b.site(ports))
	b.ok(b.unlink(ports))
	b.clock.pass(time.Hour)
	b.records(0)
	b.NoteListing(b.site(ports))
	b.ok(b.unlink("Bridge/br0/name", "Bridge/br0/note", ports, "Bridge/br0/watched"))
	b.ok(b.Rmdir(b.site("Bridge/br0")))
	b.stores("Port", "")
}

func TestATransactionKnowsOfRefusalsThatAShellMisses(t *testing.T) {
	b := newBench(t, fixture.Switch(t), inTransaction)
	unsaved := func(want int) {
		t.Helper()
		b.Settle()
		if got := b.Unsaved(); len(got) != want {
			t.Errorf("unsaved: %v, want %d", got, want)
		}
	}
	b.fails(b.save("Port/eth0/tag", replace, "x\n"), "integer") // at a write
	unsaved(0)
	b.fails(b.save("Port/eth0/tag", replace, "5000"), "range")
	b.ok(b.unlink("Port/eth0/name"))
	b.ok(b.rename(ports, ports+"~"))
	unsaved(3)
	b.ok(b.save("Port/eth0/tag", replace, "5"))
	b.ok(b.rename(ports+"~", ports))
	unsaved(1)
	b.ok(b.Rmdir(b.site("Port/eth0")))
	unsaved(0)
	d := b.open("Port/vm1/tag", replace)
	unsaved(1)
	b.ok(d.closeLast())
	unsaved(0)
}

func TestTheEndOfAMount(t *testing.T) {
	for name, c := range map[string]struct {
		end        func(*Editor)
		tag, ports string
		refusals   []string
	}{
		"unmounted":   {(*Editor).Finish, "", "", nil},
		"interrupted": {(*Editor).Interrupt, "10\n", "eth0\nvm1\n", []string{"Port/eth0/tag: the mount was ended", "br0/ports: the mount was ended"}},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, fixture.Switch(t))
			d := b.open("Port/eth0/tag", replace)
			b.ok(d.closeOne())
			b.ok(b.unlink(ports))
			c.end(b.Editor)
			b.stores(ports, c.ports)
			if c.ports != "" {
				b.stores("Port/eth0/tag", c.tag)
			}
			b.refused(c.refusals...)
			d.Release()
		})
	}
}
