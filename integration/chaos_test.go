package integration

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// The version never changes, since a server then says least about a conversion.
func chaosSchema(markMin int) string {
	return fmt.Sprintf(`{"name":"Chaos","version":"1.0.0","tables":{"Row":{"indexes":[["name"]],"columns":{"name":{"type":"string"},
		"pad":{"type":"string"},"ratio":{"type":"real"},"mark":{"type":{"key":"integer","min":%d}}}}}}`, markMin)
}

// chaos is a cluster and a relay that are mistreated while three mounts and a client write.
type chaos struct {
	*cluster
	*rand.Rand
	relay   *process
	markMin int

	mu           sync.Mutex // guards acknowledged
	acknowledged map[string][]string
}

var chaosMounts = map[string]string{"all": allMembers, "one": "unix:n2.sock", "relayed": "unix:relay.sock"}

// ROWFS_UPSETS is the number of things that happen; make soak raises it.
func TestAMountKeepsUpWithAClusterInTrouble(t *testing.T) {
	t.Parallel()
	e := newEnv(t)
	e.write("chaos.ovsschema", chaosSchema(1))
	c := &chaos{cluster: e.startClusterOf("chaos.ovsschema", "Chaos"), Rand: e.random(), markMin: 1, acknowledged: map[string][]string{}}
	c.startRelay()
	c.insist(`{"op":"insert","table":"Row","row":{"name":"beacon"}}`)
	for dir, source := range chaosMounts {
		e.eventually("a mount of "+source, func() bool { _, code := e.try(`rowfs mount "$@"`, source, dir); return code == 0 })
	}
	stop := sync.OnceFunc(c.startWriters())
	defer stop()
	upsets := []func(){c.stall, c.killMember, c.killLeader, c.compact, c.installSnapshot, c.convert, c.killRelay}
	for n := 0; n < e.setting("ROWFS_UPSETS", len(upsets)) && !t.Failed(); n++ {
		if n%len(upsets) == 0 {
			c.Shuffle(len(upsets), func(i, j int) { upsets[i], upsets[j] = upsets[j], upsets[i] })
		}
		upsets[n%len(upsets)]()
		c.checkBeacon(n)
	}
	stop()
	c.checkBeacon(-1)
	want := e.serverState(fmt.Sprint("n", c.leader()), decodeJSON[ovsSchema](e, chaosSchema(c.markMin)))
	names := e.sh(`cat all/Row/*/name`)
	for dir := range chaosMounts {
		equal(e, "the tree of "+dir, e.treeState(dir), want)
		equal(e, "writes were acknowledged by "+dir, len(c.acknowledged[dir]) > 0, true)
		e.contains(names, c.acknowledged[dir]...)
	}
}

func (c *chaos) startRelay() { c.relay = c.serve("relay", "relay:Chaos:"+allMembers) }

// transact returns why the operation failed, or "".
func (c *chaos) transact(operation string) string {
	result, code := c.try(`ovsdb-client --timeout=5 transact `+allMembers+` "$1"`, `["Chaos",`+operation+`]`)
	if code == 0 && !strings.Contains(result, `"error"`) {
		return ""
	}
	return fmt.Sprintf("exit code %d: %s", code, result)
}

// revive restarts a member that has crashed, as some releases do under this treatment.
func (c *chaos) revive() {
	for i, member := range c.members {
		select {
		case <-member.ended:
			lines := strings.SplitAfter(member.output.String(), "\n")
			c.Logf("n%d ended by itself (%s): %s", i, member.ProcessState, lines[max(len(lines)-3, 0):])
			c.restart(i)
		default:
		}
	}
}

func (c *chaos) insist(operation string) {
	for deadline := time.Now().Add(timeLimit); ; time.Sleep(50 * time.Millisecond) {
		c.revive()
		failure := c.transact(operation)
		if failure == "" {
			return
		} else if time.Now().After(deadline) {
			for _, member := range c.members {
				member.kill()
				c.Log(&member.output)
			}
			c.Fatal("the cluster itself takes no writes: ", failure)
		}
	}
}

func onBeacon(row string) string {
	return `{"op":"update","table":"Row","where":[["name","==","beacon"]],"row":{` + row + `}}`
}

// checkBeacon is for when all servers run, so that no mount has a reason to stay stale.
func (c *chaos) checkBeacon(n int) {
	c.insist(onBeacon(fmt.Sprintf(`"mark":%d`, n)))
	for dir := range chaosMounts {
		c.eventually(fmt.Sprint("the mark ", n, " in ", dir), func() bool {
			c.revive()
			return c.peek(dir+"/Row/beacon/mark") == fmt.Sprintln(n)
		})
	}
}

func (c *chaos) startWriters() (stop func()) {
	var running sync.WaitGroup
	done := make(chan struct{})
	repeat := func(write func(n int)) {
		running.Go(func() {
			for n := 0; ; n++ {
				select {
				case <-done:
					return
				case <-time.After(100 * time.Millisecond):
					write(n)
				}
			}
		})
	}
	for dir := range chaosMounts {
		repeat(func(n int) { c.writeThrough(dir, n) })
	}
	repeat(func(n int) { c.transact(onBeacon(fmt.Sprintf(`"ratio":%d.5`, n))) })
	return func() {
		close(done)
		running.Wait()
	}
}

func (c *chaos) writeThrough(dir string, n int) {
	name := fmt.Sprint(dir, n)
	if c.save(dir+"/Row/"+name+".json", `{"ratio": 0.1}`) != nil {
		return
	}
	c.mu.Lock()
	c.acknowledged[dir] = append(c.acknowledged[dir], name+"\n")
	c.mu.Unlock()
	_ = c.save(dir+"/Row/"+name+"/ratio", "0.7\n") // for more kinds of updates; it may fail
}

func (c *chaos) whileStopped(member int, meanwhile func()) {
	stopped := c.members[member].Process
	_ = stopped.Signal(syscall.SIGSTOP) // it may have crashed
	meanwhile()
	_ = stopped.Signal(syscall.SIGCONT)
}

func (c *chaos) stall() {
	c.whileStopped(c.IntN(3), func() { time.Sleep(pick(c.Rand, []time.Duration{1, 3, 12}) * time.Second) })
}

func (c *chaos) kill(member int) {
	c.members[member].kill()
	time.Sleep(time.Duration(c.IntN(2000)) * time.Millisecond)
	c.restart(member)
}

func (c *chaos) killMember() { c.kill(c.IntN(3)) }

func (c *chaos) killLeader() { c.kill(c.leader()) }

func (c *chaos) killRelay() {
	c.relay.kill()
	c.startRelay()
}

func (c *chaos) compactMember(member int) {
	c.try(`ovs-appctl --timeout=10 -t "$PWD/n$1.ctl" ovsdb-server/compact`, fmt.Sprint(member)) // it fails if there is nothing new
}

func (c *chaos) compact() { c.compactMember(c.IntN(3)) }

// installSnapshot has n2 miss more than its socket holds, and the others forget it.
func (c *chaos) installSnapshot() {
	c.whileStopped(2, func() {
		for n := range 8 {
			c.insist(onBeacon(fmt.Sprintf(`"pad":"%d%s"`, n, strings.Repeat("p", 100_000))))
		}
		c.insist(onBeacon(`"pad":""`))
		c.compactMember(0)
		c.compactMember(1)
		time.Sleep(3 * time.Second)
	})
}

func (c *chaos) convert() {
	c.markMin = 1 - c.markMin
	c.write("chaos.ovsschema", chaosSchema(c.markMin))
	c.eventually("a conversion", func() bool {
		c.revive()
		// A required column can only be made of one that has values.
		c.transact(`{"op":"update","table":"Row","where":[["mark","==",["set",[]]]],"row":{"mark":0}}`)
		_, code := c.try(`ovsdb-client --timeout=5 convert ` + allMembers + ` chaos.ovsschema`)
		return code == 0
	})
}
