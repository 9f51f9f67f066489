package main

import (
	"fmt"
	"path/filepath"
	"strconv"
)

// This file measures the questions that follow the opening of a database.

// command returns a round of a script, in which $rowfs is the program.
func command(want, script string, args ...string) func() sample {
	return func() sample {
		return expect(want, `rowfs=$1; shift; `+script, append([]string{*binary}, args...)...)
	}
}

// onFreshMount times only the script, whose $1 is the mount.
func onFreshMount(file, want, script string, flags ...string) func() sample {
	return func() sample {
		m := mountOf(file, flags...)
		defer m.unmount()
		return command(want, script, string(m))()
	}
}

func againstAMount(work string, round func() sample, target float64) {
	ours, theirs := inTurn(*rounds, round, mountAndRead(ovnLog(ports), portField, portAddress))
	reportWithin(work, "the mount", ours, theirs, target)
}

func diffOf(ports int) func() sample {
	return command("1000", `{ $rowfs diff "$1@$2" "$1@$3" || [ $? = 1 ]; } | grep -c '^change'`, ovnLog(ports), strconv.Itoa(2*ports-2000), strconv.Itoa(2*ports-1000))
}

func dumpOf(ports int) func() sample {
	return command(portAddress, `$rowfs dump "$1" | grep -F "$2"`, ovnLog(ports), portAddress)
}

func logOf(ports int) func() sample {
	return command("Logical_Switch_Port ~1", `$rowfs log "$1" | sed -n 1p`, ovnLog(ports))
}

func compare() {
	againstAMount("`rowfs diff` of two states 1,000 transactions apart", diffOf(ports), 3)
	againstAMount("`rowfs dump`, and grep", dumpOf(ports), 2)
}

func history() {
	ours, theirs := inTurn(*rounds, logOf(ports), command("record 0", `ovsdb-tool show-log "$1" | sed -n 1p`, ovnLog(ports)))
	reportFaster("`rowfs log FILE`", "ovsdb-tool show-log", ours, theirs, 1.5)
	againstAMount("`rowfs log m -n 3`, first use", onFreshMount(ovnLog(ports), "Logical_Switch_Port ~1", `$rowfs log "$1" -n 3`), 0.25)
	againstAMount("the history of one field, first use", onFreshMount(ovnLog(ports), "+0a:58", `$rowfs log "$1" -p `+portField), 1)
}

func growth() {
	for _, c := range []struct {
		work string
		of   func(int) func() sample
	}{{"diff", diffOf}, {"dump", dumpOf}, {"log", logOf}} {
		ours, theirs := inTurn(*rounds, c.of(ports), c.of(ports/10))
		reportWithin(fmt.Sprintf("`rowfs %s`, 100,000 ports", c.work), "a tenth", ours, theirs, 13)
	}
}

func standIns() {
	deletions := func(flags ...string) func() sample {
		return func() sample {
			const script = `$rowfs txn "$1" -- sh -c 'cd Binding && ls | head -n 200 | xargs rmdir' 2>&1`
			return onFreshMount(copyOf(namelessLog(10_000)), "Binding -200", script, flags...)()
		}
	}
	ours, theirs := inTurn(*rounds, deletions("--names"), deletions())
	reportWithin("200 deletions among 10,000 nameless rows, --names", "without", ours, theirs, 2)
}

func southbound() {
	file, port := southboundLog(20_000), portName(5)
	query := `["OVN_Southbound",{"op":"select","table":"Port_Binding","where":[["logical_port","==","` + port + `"]],"columns":["mac"]}]`
	ours, theirs := inTurn(*rounds, mountAndRead(file, "Port_Binding/"+port+"/mac", portAddress), command(portAddress, `ovsdb-tool query "$1" "$2"`, file, query))
	reportFaster("mount and read one field: southbound, 20,000 ports", "ovsdb-tool query", ours, theirs, 10)
	reportMemory(ours, theirs, 0.5)
}

func walk() {
	file, onDisk := ovnLog(10_000), filepath.Join(scratch, "walked")
	m := mountOf(file, "--read-only")
	run("cp", "-r", "--no-preserve=mode", string(m), onDisk)
	m.unmount()
	const script = `grep -r ` + portAddress + ` "$1"`
	ours, theirs := inTurn(min(*rounds, 3), onFreshMount(file, portAddress, script, "--read-only"), command(portAddress, script, onDisk))
	reportWithin("first `grep -r`, 10,000 ports, --read-only", "local disk", ours, theirs, 5)
}

func checkExport() {
	file := roadExport(records)
	ours, theirs := inTurn(min(*rounds, 3), command("problem(s)", `$rowfs check "$1" || [ $? = 1 ]`, file), mountAndRead(file, cityField, "City50"))
	reportWithin("`rowfs check` of 1,000,000 records", "the mount", ours, theirs, 3)
}
