package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// cluster is three real servers on loopback: n0, n1 and n2.
type cluster struct {
	*env
	database string
	members  [3]*process
}

const allMembers = "unix:n0.sock,unix:n1.sock,unix:n2.sock"

const nbctl = "ovn-nbctl --db=" + allMembers + " --timeout=60 "

func (e *env) startCluster() *cluster {
	return e.startClusterOf(schemaFile("ovn-nb"), "OVN_Northbound")
}

func (e *env) startClusterOf(schema, database string) *cluster {
	c, first := &cluster{env: e, database: database}, "tcp:"+e.freePort()
	e.sh(`ovsdb-tool create-cluster n0.db "$1" "$2"`, schema, first)
	for i := range c.members {
		if i > 0 {
			e.sh(`ovsdb-tool join-cluster $1 $4 tcp:$2 $3; cp $1 join-only.db`, fmt.Sprintf("n%d.db", i), e.freePort(), first, database)
		}
		c.restart(i)
		e.sh(`ovsdb-client --timeout=60 wait unix:n$1.sock $2 connected`, fmt.Sprint(i), database)
	}
	return c
}

func (c *cluster) restart(i int) {
	c.members[i] = c.serve(fmt.Sprintf("n%d", i), fmt.Sprintf("n%d.db", i))
}

func (c *cluster) leader() (leader int) {
	c.eventually("a leader", func() bool {
		leader = slices.IndexFunc([]string{"n0", "n1", "n2"}, func(name string) bool {
			status, _ := c.try(`ovs-appctl -t "$PWD/$1.ctl" cluster/status $2`, name, c.database)
			return strings.Contains(status, "Role: leader")
		})
		return leader >= 0
	})
	return leader
}

func (e *env) switchesAre(want string) {
	e.Helper()
	e.eventually("the switches "+want, func() bool {
		output, _ := e.try(`cat m/Logical_Switch/*/name | sort | xargs`)
		return output == want+"\n"
	})
}

func raftRecord(body string) string { return strings.Replace(logRecord(body), "JSON", "CLUSTER", 1) }

func TestClusteredFiles(t *testing.T) {
	t.Parallel()
	e := newEnv(t)
	c := e.startCluster()
	e.fails(`rowfs mount join-only.db m`, "join-only")
	e.sh(nbctl + `ls-add sw0 -- lsp-add sw0 p0`)
	old := c.leader()
	name, file := fmt.Sprintf("n%d", old), fmt.Sprintf("n%d.db", old)
	e.contains(e.mount(file), "in use by ovsdb-server")
	e.switchesAre("sw0")
	equal(e, "cluster", e.status("cluster")+"\n", e.sh(`ovsdb-tool db-cid $1`, file))
	equal(e, "members", strings.Count(e.read("m/.rowfs/status"), "\nmember: "), 3)
	e.sh(`ovs-appctl -t "$PWD/$1.ctl" cluster/status OVN_Northbound | grep -x "Term: $2"`, name, e.status("term"))
	e.contains(e.sh(`rowfs check $1`, file), "clustered", "member: ", "commit index: ", "locked by: ovsdb-server")
	e.contains(e.sh(`rowfs log m Logical_Switch/sw0`), "ls-add sw0")
	e.sh(`ovsdb-tool show-log $1 | grep -A3 "^record $2:" | grep index`, file, fmt.Sprint(e.lastTxn()))

	// A leader without followers logs an entry that is never committed.
	for i, member := range c.members {
		if i != old {
			member.kill()
		}
	}
	e.try(`ovsdb-client --timeout=1 transact unix:$1.sock '["OVN_Northbound",{"op":"insert","table":"Logical_Switch","row":{"name":"never"}}]'`, name)
	c.members[old].kill()
	if !strings.Contains(e.read(file), "never") {
		t.Fatal("the leader stepped down before it had logged the entry")
	}
	e.eventually("an undecided entry", func() bool { return strings.HasPrefix(e.status("undecided entries"), "1 ") })
	e.switchesAre("sw0")

	// The others go on, and the entry is overwritten when it returns.
	c.restart((old + 1) % 3)
	c.restart((old + 2) % 3)
	c.leader()
	e.sh(nbctl + `ls-add sw1`)
	c.restart(old)
	e.switchesAre("sw0 sw1")
	e.prints(`grep -c never `+file+`; rowfs log m -p | grep -c never || true`, "1\n0\n")

	e.sh(`jq 'del(.cksum, .tables.Logical_Switch.columns.other_config) | .version = "99.0.0"' "$1" > new.ovsschema
		ovsdb-client --timeout=60 convert unix:n$2.sock new.ovsschema`, schemaFile("ovn-nb"), fmt.Sprint(c.leader()))
	e.eventually("the new schema", func() bool { return e.status("schema version") == "99.0.0" })
	e.prints(fmt.Sprintf(`ls m/.rowfs/at/{%d,%d}/Logical_Switch/sw0 | grep -c other_config`, e.lastTxn()-1, e.lastTxn()), "1\n")

	e.sh(`ovs-appctl -t "$PWD/$1.ctl" ovsdb-server/compact; `+nbctl+`ls-add sw2`, name)
	e.switchesAre("sw0 sw1 sw2")
	equal(e, "the tree against the server", e.treeState("m"), e.serverState(name, decodeJSON[ovsSchema](e, e.read("new.ovsschema"))))
	want := e.treeState("m")
	for _, member := range c.members {
		member.kill()
	}
	e.sh(`rowfs compact $1 -o standalone.db; rowfs check $1`, file)
	equal(e, "the standalone copy", e.toolState("standalone.db"), want)
	e.contains(e.sh(`rowfs repair `+file), "nothing to repair")
	e.eventually("no undecided entry", func() bool { return e.status("undecided entries") == "0" })
	index, term := e.number(e.status("commit index")), e.number(e.status("term"))
	e.unmount()
	e.checkRaftRules(e.read(file), index, term)
}

// checkRaftRules appends to a real file what a real cluster cannot be made to write.
func (e *env) checkRaftRules(log string, index, term int) {
	entry := func(index, term int, rest string) string {
		return raftRecord(fmt.Sprintf(`{"term":%d,"index":%d,%s}`, term, index, rest))
	}
	commit := func(index int) string { return raftRecord(fmt.Sprintf(`{"commit_index":%d}`, index)) }
	vote := func(n int) string { return raftRecord(fmt.Sprintf(`{"term":%d,"vote":"%s"}`, term+1, itemID(n))) }
	add := `"eid":"` + itemID(7) + `","data":[null,{"Logical_Switch":{"` + itemID(1) + `":{"name":"late"}}}]`
	for says, tail := range map[string]string{
		"leaves a gap":         entry(index+2, term, add) + commit(index+2),
		"replace a committed":  entry(index, term, add) + commit(index),
		"below the previous":   entry(index+1, 0, add) + commit(index+1),
		"outside the log":      commit(index + 5),
		"votes for both":       vote(1) + vote(2),
		"has left":             raftRecord(`{"note":"left"}`),
		"bad or repeated":      entry(index+1, term, `"servers":{"`+itemID(1)+`":"\u001b[2Jnowhere"}`) + entry(index+2, term, add) + commit(index+2),
		"torn tail":            entry(index+1, term, add) + commit(index + 1)[:60],
		"field nope: unknown ": entry(index+1, term, strings.Replace(add, "name", "nope", 1)) + commit(index+1),
	} {
		e.write("broken.db", log+tail)
		e.contains(e.mount("broken.db"), "warning: record ", says)
		e.switchesAre("sw0 sw1 sw2")
		e.unmount()
		e.fails(`rowfs check broken.db`, says)
	}

	// Since 3.2 a conversion is logged as the schema alone.
	schema := strings.TrimSpace(e.sh(`jq -c 'del(.tables.Logical_Switch.columns.ports) | .tables.Logical_Switch.columns.added = {type: "integer"}' new.ovsschema`))
	e.write("converted.db", log+entry(index+1, term, `"eid":"`+itemID(7)+`","data":[`+schema+`,null]`)+entry(index+2, term, add)+commit(index+2))
	e.sh(`gzip converted.db`)
	e.mount("converted.db.gz")
	e.switchesAre("late sw0 sw1 sw2")
	e.prints(`cat m/Logical_Switch/sw0/added; ls m/Logical_Switch_Port; grep problems m/.rowfs/status`, "0\nproblems: 0\n")
}
