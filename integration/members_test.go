package integration

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

// catchesUp starts a member, and waits until it has a write that it has missed.
func (c *cluster) catchesUp(member int, name string) {
	c.Helper()
	c.eventually("a write", func() bool { _, code := c.try(nbctl + `--may-exist ls-add ` + name); return code == 0 })
	c.restart(member)
	c.eventually("the member to have "+name, func() bool {
		said, _ := c.try(`ovn-nbctl --timeout=5 --no-leader-only --db=unix:n$1.sock ls-list`, fmt.Sprint(member))
		return strings.Contains(said, "("+name+")")
	})
}

// runAdvice runs the commands that an error prints after a line with some words, up to the next such line.
func (e *env) runAdvice(said, after string, fill *strings.Replacer) {
	e.Helper()
	commands := regexp.MustCompile(after + `.*\n((?:  .*\n)+)`).FindStringSubmatch(said)
	if commands == nil {
		e.Fatalf("no advice in:\n%s", said)
	}
	e.sh(fill.Replace(commands[1]))
}

func TestARepairedMemberCatchesUp(t *testing.T) {
	t.Parallel()
	e := newEnv(t)
	c := e.startCluster()
	e.sh(nbctl + `ls-add first`)
	id := e.sh(`ovsdb-tool db-sid n2.db`)
	for n, harm := range []struct{ script, options string }{
		{`head -c 84 /dev/zero >> n2.db`, ""},
		{`printf 'OVSDB CLUSTER 90 %040d\n{"term":' 0 >> n2.db`, ""},
		{`sed -i '1i Defaulted container' n2.db`, ""},
		{`sed -i 's/$/\r/; s/ovn-nbctl/a-client/' n2.db`, "--rehash"},
	} {
		c.members[2].kill()
		e.fails(harm.script+`; rowfs check n2.db`, "1 problem")
		e.sh(`rowfs repair n2.db $1; rowfs check n2.db; ovsdb-tool check-cluster n2.db`, harm.options)
		equal(e, "the server's id", e.sh(`ovsdb-tool db-sid n2.db`), id)
		c.catchesUp(2, fmt.Sprint("missed", n))
	}

	c.members[2].kill()
	e.sh(`sed -i 's/"missed1"/"missed1/' n2.db; cp n2.db before`)
	said := e.fails(`rowfs repair n2.db`, "without making up Raft state", "record(s) follow the damage")
	e.sh(`cmp n2.db before; rowfs compact --salvage n2.db -o salvaged.db; rowfs mount salvaged.db m`)
	e.contains(e.sh(`cat m/Logical_Switch/*/name; rowfs unmount m`), "first\n", "missed0\n", "missed2\n")
	e.eventually("a leader among the others", func() bool { return c.leader() != 2 })
	e.runAdvice(said, "join them anew", strings.NewReplacer("CONTROL", e.path(fmt.Sprintf("n%d.ctl", c.leader()))))
	c.catchesUp(2, "rejoined")

	for _, member := range c.members {
		member.kill()
	}
	e.sh(`mv before n2.db`)
	e.runAdvice(said, "start a new cluster", strings.NewReplacer())
	c.restart(2)
	e.contains(e.sh(`ovn-nbctl --timeout=60 --db=unix:n2.sock ls-list`), "(first)", "(missed2)")
}

// memberFile is the log of a server in the cluster 9 of the servers 1 to 3.
func memberFile(server int, records ...string) string {
	const header = `{"name":"d","cluster_id":"@9","server_id":"@%d","local_address":"unix:%[1]d","prev_term":1,"prev_index":1,"prev_eid":"@8",` +
		`"prev_servers":{"@1":"unix:1","@2":"unix:2","@3":"unix:3"},"prev_data":[%s,{}]}`
	log := ""
	for _, body := range append([]string{fmt.Sprintf(header, server, oneColumn(`"string"`))}, records...) {
		log += raftRecord(regexp.MustCompile(`@(\d)`).ReplaceAllString(body, "${1}"+itemID(0)[1:]))
	}
	return log
}

func raftEntry(term, index int, value string) string {
	return fmt.Sprintf(`{"term":%d,"index":%d,"eid":"@%[2]d","data":[null,{"T":{"@%[2]d":{"c":%q}}}]}`, term, index, value)
}

func TestCheckAgreesWithCheckCluster(t *testing.T) {
	a2, a3, commit2, commit3 := raftEntry(1, 2, "a"), raftEntry(1, 3, "a"), `{"commit_index":2}`, `{"commit_index":3}`
	for name, c := range map[string]struct {
		files []string
		says  string
	}{
		"sound":                 {[]string{memberFile(1, a2, commit2)}, "0 problem"},
		"no member":             {[]string{memberFile(7, a2)}, "in no list"},
		"a member later":        {[]string{memberFile(7, `{"term":1,"index":2,"servers":{"@7":"unix:7"}}`)}, "0 problem"},
		"a late vote":           {[]string{memberFile(1, `{"term":3}`, `{"term":2,"vote":"@1"}`)}, "term is already 3"},
		"two leaders":           {[]string{memberFile(1, `{"term":2,"leader":"@1"}`, `{"term":2,"leader":"@2"}`)}, "two leaders"},
		"a leader's own entry":  {[]string{memberFile(1, `{"term":1,"leader":"@1"}`, a2, a2)}, "while it is the leader"},
		"an unknown member":     {[]string{memberFile(1, `{"term":1,"by":"me"}`)}, "does not belong"},
		"an entry without eid":  {[]string{memberFile(1, `{"term":1,"index":2,"data":[null,{}]}`)}, "eid is missing"},
		"a vote for nobody":     {[]string{memberFile(1, `{"term":1,"vote":"me"}`)}, "not a UUID"},
		"one lags":              {[]string{memberFile(1, a2), memberFile(2, a2, a3, commit3), memberFile(3, a2, a3)}, "recover from: 1.db"},
		"one was overruled":     {[]string{memberFile(1, a2, a3, commit2), memberFile(2, a2, raftEntry(2, 3, "b"), commit3)}, "part at index 3"},
		"one entry, two values": {[]string{memberFile(1, a2), memberFile(2, raftEntry(1, 2, "b"))}, "part at index 2"},
		"leaders disagree":      {[]string{memberFile(1, `{"term":2,"leader":"@1"}`), memberFile(2, `{"term":2,"leader":"@2"}`)}, "two leaders"},
		"a leader that lacks":   {[]string{memberFile(1, a2, commit2), memberFile(2, `{"term":2,"leader":"@2"}`)}, "had committed 2"},
		"a copied file":         {[]string{memberFile(1, a2), memberFile(1, a2)}, "same server id"},
	} {
		t.Run(name, func(t *testing.T) {
			e := newEnv(t)
			for i, log := range c.files {
				e.write(fmt.Sprint(i, ".db"), log)
			}
			theirs, want := e.try(`ovsdb-tool check-cluster ?.db`)
			ours, code := e.try(`rowfs check ?.db`)
			e.contains(ours, c.says)
			equal(e, "the exit code; "+theirs+ours, code, want)
		})
	}
}

func TestCheckOfSeveralFiles(t *testing.T) {
	e := newEnv(t)
	e.write("a.db", memberFile(1, raftEntry(1, 2, "a"), `{"commit_index":2}`))
	e.write("b.db", memberFile(2, raftEntry(2, 2, "b"), `{"commit_index":2}`))
	e.fails(`rowfs check a.db b.db`, "conflict: the logs of a.db and b.db part at index 2, which a.db has committed")
	e.sh(`ovsdb-tool create-cluster other.db "$1" unix:o; ovsdb-tool join-cluster new.db d unix:4 unix:1`, shapesSchema)
	e.fails(`rowfs check a.db other.db`, "a different one")
	e.prints(`rowfs check --json a.db new.db | jq -c '[.ok, .recover_from, .conflicts, .files[].file]'`, `[true,"a.db",[],"a.db","new.db"]`+"\n")
}
