package integration

import (
	"fmt"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestRemotesThatOVSTakes(t *testing.T) {
	e := newEnv(t)
	deep := strings.Repeat("d", 110)
	e.sh(`mkdir a,b $1; ovsdb-tool create-cluster db.db "$2" unix:raft.sock`, deep, shapesSchema)
	e.serve("db", "--remote=punix:"+e.path(deep+"/db.sock"), "--remote=punix:"+e.path("a,b/db.sock"), "db.db")
	cluster := strings.TrimSpace(e.sh(`ovsdb-client --timeout=60 wait unix:db.sock Shapes connected 2> /dev/null; ovsdb-tool db-cid db.db`))
	for _, source := range []string{"db.sock", "a,b/db.sock", "unix:" + deep + "/db.sock", "unix:gone.sock, unix:a,b/db.sock", "cid:" + cluster + ",unix:db.sock"} {
		e.mount(source)
		equal(e, "the mode of "+source, e.status("mode"), "read-write")
		e.unmount()
	}
	e.fails(`rowfs mount cid:`+itemID(1)+`,unix:db.sock m`, "not in the cluster")
	e.fails(`rowfs check db.sock`, "is a server")
}

func TestABackupServerIsReadOnlyUntilItIsActive(t *testing.T) {
	t.Parallel()
	e := newEnv(t)
	e.serveSwitch()
	e.sh(`cp conf.db backup.db`)
	e.serve("backup", "--sync-from=unix:"+e.path("db.sock"), "backup.db")
	e.contains(e.mount("unix:backup.sock"), "read-only", "backup")
	e.fails(`echo 11 > m/Port/eth0/tag`, "Read-only file system")
	e.sh(`ovs-appctl -t "$PWD/backup.ctl" ovsdb-server/disconnect-active-ovsdb-server`)
	e.eventually("a writable mount", func() bool { return e.status("mode") == "read-write" })
	e.prints(`echo 12 > m/Port/eth0/tag; ovs-vsctl --db=unix:backup.sock get Port eth0 tag`, "12\n")
	e.sh(`ovs-appctl -t "$PWD/backup.ctl" ovsdb-server/connect-active-ovsdb-server`)
	e.eventually("a read-only mount", func() bool { return strings.Contains(e.status("mode"), "backup") })
	e.shows("m/Port/eth0/tag", "10\n")
}

func TestRealsAreGuardedThroughARelay(t *testing.T) {
	e := newEnv(t)
	e.sh(`ovsdb-tool create shapes.db "$1"`, shapesSchema)
	e.serve("source", "shapes.db")
	transact := e.transactor("source")
	transact(`["Shapes",{"op":"insert","table":"Item","row":{"name":"a","ratio":0.12345678901234567}}]`)
	e.serve("db", "relay:Shapes:unix:"+e.path("source.sock"))
	interfere := make(chan string, 2) // one for each attempt
	e.relay(func() bool {
		if len(interfere) > 0 {
			transact(<-interfere)
		}
		return false
	})
	e.eventually("the relay", func() bool { _, code := e.try(`rowfs mount unix:relay.sock m`); return code == 0 })
	e.shows("m/Item/a/ratio", "0.123456789012346\n")
	e.prints(`echo 2.5 | tee m/Item/a/ratio > /dev/null; cat m/Item/a/ratio`, "2.5\n")
	interfere <- `["Shapes",{"op":"update","table":"Item","where":[],"row":{"ratio":2.5000000000000004}}]` // which prints the same
	interfere <- `["Shapes",{"op":"update","table":"Item","where":[],"row":{"ratio":3.5}}]`
	e.fails(`echo 4.5 | tee m/Item/a/ratio`, ebusy)
	e.shows("m/Item/a/ratio", "3.5\n")
	e.prints(`rmdir m/Item/a; ls m/Item`, "")
}

// makePKI returns the options of a server, and those of its client hv1.
func (e *env) makePKI() (server, client []string) {
	e.sh(`pki() { ovs-pki -d "$PWD/pki" -l "$PWD/pki.log" -b "$@"; }; pki init; pki -u req+sign server switch; pki -u req+sign hv1 switch`)
	keys := func(name string) []string {
		return []string{"--private-key=" + name + "-privkey.pem", "--certificate=" + name + "-cert.pem", "--ca-cert=pki/switchca/cacert.pem"}
	}
	return keys("server"), keys("hv1")
}

const rbacSchema = `{"name":"d","tables":{
"RBAC_Role":{"isRoot":true,"columns":{"name":{"type":"string"},
	"permissions":{"type":{"key":"string","value":{"type":"uuid","refTable":"RBAC_Permission"},"min":0,"max":"unlimited"}}}},
"RBAC_Permission":{"columns":{"table":{"type":"string"},"insert_delete":{"type":"boolean"},
	"authorization":{"type":{"key":"string","min":0,"max":"unlimited"}},"update":{"type":{"key":"string","min":0,"max":"unlimited"}}}},
"Connection":{"columns":{"target":{"type":"string"},"role":{"type":"string"}}},
"Global":{"isRoot":true,"columns":{"connections":{"type":{"key":{"type":"uuid","refTable":"Connection"},"min":0,"max":9}},
	"favourite":{"type":{"key":{"type":"uuid","refTable":"Host","refType":"weak"},"min":0}}}},
"Host":{"isRoot":true,"columns":{"name":{"type":"string"},"part":{"type":{"key":{"type":"uuid","refTable":"Part"},"min":0}}}},
"Part":{"columns":{"name":{"type":"string"}}}}}`

func TestAccessControlSeesOnlyWhatTheUserChanged(t *testing.T) {
	e := newEnv(t)
	serverKeys, clientKeys := e.makePKI()
	address := e.freePort()
	host, port, _ := net.SplitHostPort(address)
	e.sh(`echo "$1" > rbac.ovsschema; ovsdb-tool create rbac.db rbac.ovsschema`, rbacSchema)
	e.serve("db", append(serverKeys, "--remote=db:d,Global,connections", "rbac.db")...)
	e.transactor("db")(`["d",
		{"op":"insert","table":"RBAC_Permission","uuid-name":"own","row":{"table":"Host","authorization":"name","insert_delete":true}},
		{"op":"insert","table":"RBAC_Role","row":{"name":"agent","permissions":["map",[["Host",["named-uuid","own"]]]]}},
		{"op":"insert","table":"Connection","uuid-name":"c","row":{"target":"pssl:` + port + `:` + host + `","role":"agent"}},
		{"op":"insert","table":"Part","uuid-name":"p","row":{"name":"disk"}},
		{"op":"insert","table":"Host","uuid-name":"h","row":{"name":"hv1","part":["named-uuid","p"]}},
		{"op":"insert","table":"Host","row":{"name":"hv2"}},
		{"op":"insert","table":"Global","row":{"connections":["named-uuid","c"],"favourite":["named-uuid","h"]}}]`)
	e.eventually("the listener", func() bool {
		_, code := e.try(`rowfs mount "$@" m`, append(clientKeys, "ssl:"+address)...)
		return code == 0
	})
	e.refuses(`rmdir m/Host/hv2`, eperm, "permission error")
	e.commits(1, `rmdir m/Host/hv1`)
	e.prints(`cat m/Global/*/favourite m/Host/*/name; ls m/Part`, "hv2\n")
}

func TestABusyServerIsWaitedFor(t *testing.T) {
	t.Parallel()
	e := newEnv(t)
	serverKeys, clientKeys := e.makePKI()
	address := e.freePort()
	host, port, _ := net.SplitHostPort(address)
	server := e.serveSwitch(append(serverKeys, "--remote=pssl:"+port+":"+host, "--log-file="+e.path("db.log"), "-vjsonrpc:file:dbg")...)
	e.mount("unix:db.sock")
	e.must(server.Process.Signal(syscall.SIGSTOP))
	late := e.start("rowfs", append([]string{"mount", "ssl:" + address, "late"}, clientKeys...)...)
	e.eventually("staleness", func() bool { return strings.Contains(e.status("stale"), "does not answer") })
	time.Sleep(6 * time.Second)
	e.must(server.Process.Signal(syscall.SIGCONT))
	equal(e, "the exit code of a mount that began meanwhile", e.wait(late), 0)
	e.eventually("the connection", func() bool { return e.status("stale") == "" })
	e.commits(1, `echo 5 > m/Port/eth0/tag; sleep 4`)
	equal(e, "monitors, of two mounts", strings.Count(e.read("db.log"), `method="monitor_cond", params=["Open_vSwitch","data"`), 2)
}

func TestAReconnectFetchesOnlyWhatWasMissed(t *testing.T) {
	t.Parallel()
	e := newEnv(t)
	e.sh(`ovsdb-tool create-cluster db.db "$1" unix:raft.sock`, shapesSchema)
	e.serve("db", "--log-file="+e.path("db.log"), "-vjsonrpc:file:dbg", "db.db")
	e.sh(`ovsdb-client --timeout=60 wait unix:db.sock Shapes connected`)
	e.mount("unix:db.sock")
	const rows = 5 // the server keeps no more history than it has data
	for n := range rows {
		e.write(fmt.Sprintf("m/Item/i%d.json", n), fmt.Sprintf(`{"floor": %d}`, n))
	}
	e.sh(`echo old > m/Item/i0/words; kill -STOP $1; trap 'kill -CONT $1' EXIT; ovs-appctl -t "$PWD/db.ctl" ovsdb-server/reconnect
		ovsdb-client transact unix:db.sock '["Shapes",{"op":"update","table":"Item","where":[["name","==","i0"]],"row":{"words":["set",["new","old"]]}}]'`, e.status("pid"))
	e.shows("m/Item/i0/words", "new\nold\n")
	e.contains(e.read("db.log"), `send reply, result=[true,`)
	e.prints(`cat m/.rowfs/at/6/Item/i0/words; rowfs log m -n 1 | cut -f 1,3,4`, "old\n7\tItem ~1\tchanges made while the mount was disconnected\n")
}

func TestHistoryIsLimitedBySize(t *testing.T) {
	e := newEnv(t)
	e.serveSwitch()
	e.mount("unix:db.sock", "--history-size", "1M")
	e.sh(`for i in $(seq 25); do printf "k=$i%0100000d\n" 0 > m/Port/eth0/external_ids; done`)
	e.contains(e.status("history"), "the last 10 transactions, from state 15, in 1.0 MiB")
	e.prints(`head -c 4 m/.rowfs/at/15/Port/eth0/external_ids; test ! -e m/.rowfs/at/14`, "k=15")
}
