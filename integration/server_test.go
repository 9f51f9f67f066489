package integration

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

func TestServerMount(t *testing.T) {
	t.Parallel()
	e := newEnv(t)
	address := e.freePort()
	host, port, _ := net.SplitHostPort(address)
	e.sh(`ovsdb-tool create nb.db "$1"`, schemaFile("ovn-nb"))
	args := []string{"--remote=ptcp:" + port + ":" + host, "nb.db"}
	server := e.serveSwitch(args...)
	e.fails(`rowfs mount tcp:`+address+` m`, "--database: OVN_Northbound, Open_vSwitch")
	e.fails(`rowfs mount tcp:`+address+` m --database Nope`, "it has: OVN_Northbound, Open_vSwitch")

	e.sh(`rowfs mount --database OVN_Northbound unix:db.sock nb; ovn-nbctl --db=unix:db.sock ls-add sw0 -- lsp-add sw0 p0 -- lsp-set-addresses p0 router`)
	e.shows("nb/Logical_Switch_Port/p0/addresses", "router\n")
	e.prints(`echo unknown > nb/Logical_Switch_Port/p0/addresses; ovn-nbctl --db=unix:db.sock lsp-get-addresses p0; rowfs unmount nb`, "unknown\n")

	e.mount("tcp:"+address, "--database", "Open_vSwitch")
	e.sh(views + "; cd ..; " + vsctl + `set Interface eth0 statistics:rx_packets=5 -- set Port eth0 tag=7`)
	e.shows("m/Interface/eth0/statistics", "rx_packets=5\n")
	e.eventually("every view", func() bool { return e.sh(views) == viewsOf(7) })
	e.prints(`echo up > m/Interface/eth0/link_state; `+vsctl+`get Interface eth0 link_state`, "up\n")
	e.refuses(`echo 5000 > m/Port/eth0/tag`, einval, "range")
	e.commits(1, `rowfs revert m 1`)
	e.prints(vsctl+`get Port eth0 tag; rowfs log m Port | cut -f 1,4 | sed 's/(.*)//'`, "10\n3\trowfs : reverted transaction 1\n1\t\n")

	// The server probes an idle TCP client after 5 seconds, and hangs up after 10.
	connected := e.read("m/.rowfs/status")
	time.Sleep(11 * time.Second)
	e.has("m/.rowfs/status", connected)

	// A server that stops answering is noticed.
	e.must(server.Process.Signal(syscall.SIGSTOP))
	e.eventually("staleness", func() bool { return strings.Contains(e.status("stale"), "does not answer") })
	server.kill()
	e.has("m/Port/eth0/tag", "10\n")
	e.refuses(`echo 1 > m/Port/eth0/tag`, "Host is down", "disconnected")

	e.sh(`ovsdb-tool transact conf.db '["Open_vSwitch",{"op":"update","table":"Port","where":[["name","==","eth0"]],"row":{"tag":33}}]'`)
	e.serve("db", append(args, "conf.db")...)
	e.shows("m/Port/eth0/tag", "33\n")
	e.contains(e.sh(`rowfs log m -n 1`), "while the mount was disconnected")

	e.sh(`jq 'del(.cksum, .tables.Port.columns.mac) | .version = "9.9.9"' "$1" > new.ovsschema; ovsdb-client convert unix:db.sock new.ovsschema`, schemaFile("vswitch"))
	e.eventually("the new schema", func() bool { return e.status("schema version") == "9.9.9" && e.status("stale") == "" })
	e.prints(`test ! -e m/Port/eth0/mac; echo 44 > m/Port/eth0/tag; `+vsctl+`get Port eth0 tag`, "44\n")
	equal(e, "the tree against the server", e.treeState("m"), e.serverState("db", e.schemaOf("conf.db")))
	e.unmount()
}

// relay stands between a mount and the server on db.sock. before sees each transact on its way, and
// can have the connection cut once it has arrived.
func (e *env) relay(before func() (cut bool)) {
	listener, err := net.Listen("unix", e.path("relay.sock"))
	e.must(err)
	e.Cleanup(func() { _ = listener.Close() })
	pass := func(client, server net.Conn) {
		defer func() { _, _ = client.Close(), server.Close() }()
		go func() { _, _ = io.Copy(client, server) }()
		for buffer := make([]byte, 1<<20); ; {
			n, err := client.Read(buffer)
			if bytes.Contains(buffer[:n], []byte(`"op":"commit"`)) && before() {
				err = errors.Join(io.EOF, client.Close())
				defer time.Sleep(200 * time.Millisecond) // for the server to read it
			}
			if _, failed := server.Write(buffer[:n]); err != nil || failed != nil {
				return
			}
		}
	}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			if server, err := net.Dial("unix", e.path("db.sock")); err == nil {
				go pass(client, server)
			}
		}
	}()
}

func TestAWriteNeverOverwritesAnUnseenChange(t *testing.T) {
	e := newEnv(t)
	e.sh(`ovsdb-tool create shapes.db "$1"`, shapesSchema)
	e.serve("db", "shapes.db")
	transact := e.transactor("db")
	var interference atomic.Pointer[string]
	e.relay(func() bool {
		operation := interference.Swap(nil)
		if operation != nil && *operation != "cut" {
			transact(`["Shapes",` + *operation + `]`)
		}
		return operation != nil && *operation == "cut"
	})
	meanwhile := func(row string) {
		interference.Store(new(`{"op":"update","table":"Item","where":[["name","==","a"]],"row":{` + row + `}}`))
	}
	e.mount("unix:relay.sock")
	e.sh(`mkdir m/Item/a; echo 0.12345678901234567 > m/Item/a/ratio; echo 2.5 > m/Item/a/ratio`)

	for _, c := range []struct{ row, script, field, want string }{
		{`"note":"theirs"`, `echo ours | tee m/Item/a/note`, "note", "theirs\n"},
		{`"ratio":3.5`, `echo 4.5 | tee m/Item/a/ratio`, "ratio", "3.5\n"},
		{`"flag":true`, `rmdir m/Item/a`, "flag", "true\n"},
	} {
		meanwhile(c.row)
		e.fails(c.script, ebusy)
		e.contains(e.lastRefusal(), "(a)", "conflict")
		e.has("m/Item/a/"+c.field, c.want)
	}
	meanwhile(`"level":2`)
	e.prints(`echo ours > m/Item/a/note; cat m/Item/a/note m/Item/a/level`, "ours\n2\n")
	meanwhile(`"words":"theirs"`)
	e.prints(`echo ours >> m/Item/a/words; cat m/Item/a/words`, "ours\ntheirs\n")

	// Only the server can know of this one.
	interference.Store(new(`{"op":"insert","table":"Item","row":{"name":"b","floor":5}}`))
	e.fails(`echo 5 | tee m/Item/a/floor`, eexist)
	e.contains(e.lastRefusal(), "the server says", "identical values")

	interference.Store(new("cut"))
	before := len(e.records("shapes.db"))
	e.fails(`echo once | tee -a m/Item/a/note`, "Connection timed out")
	e.contains(e.lastRefusal(), "outcome unknown")
	e.shows("m/Item/a/note", "ours\nonce\n")
	equal(e, "records", len(e.records("shapes.db")), before+1)
}

func TestKillingTheLeaderLosesNoWrite(t *testing.T) {
	t.Parallel()
	e := newEnv(t)
	c := e.startCluster()
	leader := c.leader()
	e.mount(fmt.Sprintf("unix:n%d.sock,unix:n%d.sock,unix:n%d.sock", leader, (leader+1)%3, (leader+2)%3))
	var acknowledged []string
	rows, killed := 0, make(chan struct{})
	for i, deadline := 0, time.Now().Add(timeLimit); len(acknowledged) < 200 && time.Now().Before(deadline); i++ {
		if i == 50 {
			go func() {
				defer close(killed)
				c.members[leader].kill()
			}()
		}
		name := fmt.Sprintf("sw%d", i)
		if err := e.save("m/Logical_Switch/"+name+".json", "{}"); err == nil {
			acknowledged = append(acknowledged, "("+name+")")
			e.has("m/Logical_Switch/"+name+"/name", name+"\n")
		} else {
			time.Sleep(20 * time.Millisecond)
		}
		now := len(e.list("m/Logical_Switch"))
		if now < rows {
			t.Fatalf("the mount went back from %d rows to %d", rows, now)
		}
		rows = now
	}
	<-killed
	equal(e, "acknowledged writes", len(acknowledged), 200)
	e.contains(e.sh(nbctl+`ls-list`), acknowledged...)

	// The old leader is behind, and alone: it must not be shown.
	c.members[(leader+1)%3].kill()
	c.members[(leader+2)%3].kill()
	c.restart(leader)
	time.Sleep(3 * time.Second)
	e.contains(e.status("stale"), "disconnected")
	equal(e, "rows", len(e.list("m/Logical_Switch")) >= rows, true)
}

func TestSSL(t *testing.T) {
	t.Parallel()
	e := newEnv(t)
	address := e.freePort()
	host, port, _ := net.SplitHostPort(address)
	e.sh(`for pki in ours theirs; do ovs-pki -d "$PWD/$pki" -l "$PWD/pki.log" init; done
		ovs-pki -d "$PWD/ours" -l "$PWD/pki.log" req+sign server switch; ovs-pki -d "$PWD/ours" -l "$PWD/pki.log" req+sign client controller`)
	e.serveSwitch("--remote=pssl:"+port+":"+host, "--private-key=server-privkey.pem", "--certificate=server-cert.pem", "--ca-cert=ours/controllerca/cacert.pem")
	const mount = `rowfs mount --private-key client-privkey.pem --certificate client-cert.pem `
	e.fails(mount+`--ca-cert theirs/switchca/cacert.pem ssl:`+address+` m`, "does not verify against --ca-cert")
	e.fails(mount+`ssl:`+address+` m`, "--ca-cert")
	equal(e, "a mount point is left", e.exists("m"), false)
	e.sh(mount + `--ca-cert ours/switchca/cacert.pem ssl:` + address + ` m`)
	e.prints(`echo 42 > m/Port/eth0/tag; `+vsctl+`get Port eth0 tag`, "42\n")
}
