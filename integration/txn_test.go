package integration

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"
)

const addPort = `mkdir Interface/d Port/d && echo d > Port/d/interfaces && echo d >> Bridge/br0/ports`

func TestTransactionsOnASwitch(t *testing.T) {
	for _, backend := range []string{"log", "server"} {
		t.Run(backend, func(t *testing.T) {
			e := newEnv(t)
			backends[backend](e)
			e.commits(0, `rowfs txn m --dry-run -- sh -c "$1" > preview`, addPort)
			e.contains(e.read("preview"), "insert Port/", "(d)", "change Bridge/")
			e.commits(1, `rowfs txn m -m 'add port' -- sh -c "$1"`, addPort+` && test ! -e ../../../Port/d`)
			e.contains(e.sh(`tail -n 1 conf.db`), "add port")

			// Consequences show in a dry run.
			e.contains(e.sh(`rowfs txn m -n -- sh -c ': > Bridge/br0/ports'`), "delete Port/", "delete Interface/", "change Mirror/")

			output, code := e.try(`rowfs txn m -- sh -c 'echo 1 > Port/eth0/tag; exit 7'`)
			equal(e, "exit code", code, 7)
			e.contains(output, "discarded")
			e.fails(`rowfs txn m -- bash -c 'echo abc > Port/eth0/tag'`, einval)
			e.refuses(`rowfs txn m -- sh -c 'mkdir Interface/lost; echo 9 > Port/eth0/tag'`, "+9", "(lost)", "garbage collection")
			e.refuses(`rowfs txn m -- sh -c 'mkdir Port/bare; echo bare >> Bridge/br0/ports'`, "+bare", "(bare)", "field interfaces")
			e.has("m/Port/eth0/tag", "10\n")

			// A new row's immutable field can be set, and a handle names a row without a name.
			e.commits(1, `rowfs txn m -- sh -ec 'mkdir Interface/tmp Controller/c; echo e > Interface/tmp/name; echo e >> Port/d/interfaces
				echo tcp:127.0.0.1:6653 > Controller/c/target; echo c > Bridge/br0/controller; rm Port/eth0/tag'`)
			e.has("m/Controller/c/target", "tcp:127.0.0.1:6653\n")
			equal(e, "open transactions", e.list("m/.rowfs/txn"), nil)
			if e.unmount(); backend == "log" {
				e.serve("db", "conf.db")
			}
			e.prints(vsctl+`list-ifaces br0 -- get-controller br0 -- get Port eth0 tag`, "d\ne\neth0\nvx1\ntcp:127.0.0.1:6653\n[]\n")
		})
	}
}

func TestConflicts(t *testing.T) {
	eachBackend(t, func(e *env, s subject) {
		inside := strings.TrimPrefix(s.row, "m/")
		e.fails(`rowfs txn m -- sh -c 'echo 11 > $0; echo 12 > ../../../$0' `+inside+"/"+s.field, "conflict", "field "+s.field, "row ", "-10\n+11\n")
		e.has(s.row+"/"+s.field, "12\n")
		e.commits(2, `rowfs txn m -- sh -c 'echo 13 > $0; echo 5 > ../../../$1' "$1" "$2"`, inside+"/"+s.field, inside+"/"+s.set)
		e.prints(`cat `+s.row+"/"+s.field+" "+s.row+"/"+s.set, "13\n5\n")
	})
}

func TestRulesWaitForTheCommit(t *testing.T) {
	e := newEnv(t)
	e.mountShapes()
	e.sh(`cd m; echo '{"floor": 1}' > Item/a.json; echo '{"floor": 2}' > Item/b.json`)
	e.commits(1, `rowfs txn m -- sh -ec 'echo 2 > Item/a/floor; echo 1 > Item/b/floor; seq 3 > Item/a/pair; seq 2 > Item/a/pair'`)
	e.refuses(`rowfs txn m -- sh -c 'seq 3 > Item/a/pair'`, "not committed", "count")
	e.commits(0, `rowfs txn m -- sh -c 'mkdir Item/gone; rmdir Item/gone'`)
	e.fails(`rowfs txn m -- sh -c 'rmdir Item/a; echo x > ../../../Item/a/note'`, "(a), field note: conflict")
	e.fails(`rowfs txn m -- bash -c 'printf red-ish > Item/a/colour'`, "all or nothing", "enum")
	e.contains(e.sh(`rowfs txn m -- bash -c 'echo blue > Item/a/colour || true'`), "goes without a refused save", "enum")
	e.unmount()

	e.mountExport()
	e.commits(1, `rowfs txn m -- sh -ec 'mkdir City/Pula Road/east Person/Eve
		echo City/Rome > Road/east/out; echo Pula > Road/east/in; echo 9 > Person/Eve/code'`)
	e.unmount()
	e.contains(strings.Join(e.imported(orientVersions[0], "export.json.gz"), "\n"),
		"City(in_Road=bag[->east] name=String:Pula)", "Person(code=Long:9 name=String:Eve state=String:new)")
}

func TestAFailedCommitLeadsBackToTheShell(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch()
	shell := e.inTerminal("env", "SHELL=/bin/sh", "PS1=ready:", "rowfs", "txn", "m")
	shell.expect("ready:")
	shell.press("mkdir Interface/d; exit 0\n")
	shell.expect("garbage collection")
	shell.expect("ready:")
	shell.press("echo d >> Port/eth0/interfaces; exit 0\n")
	shell.expect("committed: Interface +1, Port ~1")
	equal(e, "exit code", shell.exitCode(), 0)
	e.unmount()
}

func TestAKilledCommandLeavesNoTransaction(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch()
	e.commits(0, `rowfs txn m -- sh -c 'echo 1 > Port/eth0/tag; kill -9 $PPID' || true`)
	e.eventually("the transaction's end", func() bool { return len(e.list("m/.rowfs/txn")) == 0 })
}

// Each worker appends its own items and increments a counter that all share.
func TestNoAcknowledgedUpdateIsLost(t *testing.T) {
	const workers, rounds = 4, 25
	for _, procs := range []string{"1", "4"} {
		t.Run("GOMAXPROCS="+procs, func(t *testing.T) {
			t.Setenv("GOMAXPROCS", procs)
			for name, setUp := range backends {
				t.Run(name, func(t *testing.T) {
					e := newEnv(t)
					s := setUp(e)
					descriptors := func() int { return len(e.list("/proc/" + e.status("pid") + "/fd")) }
					before := descriptors()
					var running sync.WaitGroup
					for worker := range workers {
						running.Go(func() {
							for round := range rounds {
								if err := errors.Join(appendItem(e, s, worker*rounds+round), increment(e, s)); err != nil {
									e.Error(err)
								}
							}
						})
					}
					e.sh(`for i in 1 2 3; do grep -rc '' m m/.rowfs/dump m/.rowfs/log m/.rowfs/at/0 >/dev/null; done`)
					running.Wait()
					e.has(s.row+"/"+s.field, strconv.Itoa(10+workers*rounds)+"\n")
					e.sh(`sort -n "$1" | cmp - <(seq 0 $2)`, s.row+"/"+s.set, strconv.Itoa(workers*rounds-1))
					e.eventually("descriptors to be closed", func() bool { return descriptors() == before })
					e.unmount()
				})
			}
		})
	}
}

func increment(e *env, s subject) error {
	for {
		err := e.inTxn(func(dir string) error {
			file := dir + strings.TrimPrefix(s.row, "m") + "/" + s.field
			n, err := strconv.Atoi(strings.TrimSpace(e.peek(file)))
			return errors.Join(err, e.save(file, fmt.Sprintln(n+1)))
		})
		if err == nil || !strings.Contains(err.Error(), "conflict") {
			return err
		}
	}
}

func appendItem(e *env, s subject, item int) error {
	return e.appendTo(s.row+"/"+s.set, fmt.Sprintln(item))
}

func TestATransactionIsAllOrNothing(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch()
	for _, unseen := range []string{
		`printf oops > Port/vx1/external_ids`, `: > Open_vSwitch/only/next_cfg`, `rm Port/vx1/name`, `rm Port/vx1.json`,
		`printf { > Port/new.json`, `mv Bridge/br0/ports Bridge/br0/ports.old`,
	} {
		e.refuses(`rowfs txn m -- bash -ec 'echo 8 > Port/eth0/tag; `+unseen+`'`, "+8", "all or nothing")
	}
	e.commits(1, `rowfs txn m -- bash -ec 'exec 3> Port/eth0/tag; echo 9 >&3; sleep 0.2 > /dev/null 2>&1 &'`)
	e.has("m/Port/eth0/tag", "9\n")
	e.commits(1, `echo 10 > m/Port/eth0/tag`)
	e.commits(1, `rowfs txn m -- bash -ec 'printf oops > Port/vx1/external_ids; echo a=b > Port/vx1/external_ids'`)
	e.contains(e.sh(`rowfs txn m -- sh -c 'echo 8 > Port/eth0/tag.new'`), "Port/eth0/tag.new: this temporary file")
	e.fails(`rowfs txn m -- sh -c 'echo 8 > Port/eth0/tag; false'`, "-10\n+8\n", "discarded")
	e.unmount()
}

func TestAShellAsksBeforeItsChangesAreDiscarded(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch()
	shell := e.inTerminal("env", "SHELL=/bin/sh", "PS1=ready:", "rowfs", "txn", "m")
	for _, answer := range []string{"\n", "y\n"} {
		shell.expect("ready:")
		shell.press("echo 8 > Port/eth0/tag; grep nothing Port/eth0/tag; exit\n")
		shell.expect("discard the changes (Port ~1)? [y/N]")
		shell.press(answer)
	}
	shell.expect("+8")
	equal(e, "exit code", shell.exitCode(), 1)
	e.has("m/Port/eth0/tag", "10\n")

	shell = e.inTerminal("env", "SHELL=/bin/sh", "rowfs", "txn", "m")
	shell.press("exit 3\n")
	equal(e, "exit code without changes", shell.exitCode(), 3)
}
