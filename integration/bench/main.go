// Command bench measures rowfs against its peers, and prints the table of docs/performance.md.
package main

import (
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"time"

	"rowfs/codec/frame"
	"rowfs/codec/ovslog"
)

var (
	binary   = flag.String("rowfs", "bin/rowfs", "the program to measure")
	toolsDir = flag.String("tools", ".tools", "where get-judges put its files")
	dataDir  = flag.String("data", ".tools/bench", "where data is generated; a file that is there is used as it is")
	only     = flag.String("run", "", "measure only what matches this regular expression")
	rounds   = flag.Int("rounds", 5, "runs of each side")
	idleFrom = flag.String("idle", "", "internal: serve this directory on the one given as argument")

	scratch string
)

const (
	ports   = 100_000
	records = 1_000_000

	portField   = "Logical_Switch_Port/ns5_pod-5/addresses"
	portAddress = "10.0.0.5"
	portWhere   = `"table":"Logical_Switch_Port","where":[["name","==","ns5_pod-5"]]`
	cityField   = "City/City50/name"
)

func main() {
	if flag.Parse(); *idleFrom != "" {
		serveIdle(*idleFrom, flag.Arg(0))
		return
	}
	check(os.Setenv("PATH", filepath.Join(must(filepath.Abs(*toolsDir)), "bin")+":"+os.Getenv("PATH")+":/usr/sbin"))
	check(os.MkdirAll(*dataDir, 0o755))
	scratch = must(filepath.Abs(must(os.MkdirTemp(*dataDir, "run"))))
	defer func() { check(os.RemoveAll(scratch)) }()
	fmt.Println("| work | rowfs | peer | ratio | target | |\n|---|---|---|---|---|---|")
	for _, b := range []struct {
		name string
		run  func()
	}{
		{"load-log", loadLog}, {"load-export", loadExport}, {"grep", grep}, {"dump", dump}, {"edit", edit},
		{"ls", list}, {"past", past}, {"follow", follow}, {"find", find}, {"churn", churn},
		{"southbound", southbound}, {"diff", compare}, {"history", history}, {"names", standIns}, {"walk", walk}, {"check", checkExport},
		{"bundle", bundle}, {"growth", growth}, {"scale", scale},
	} {
		if must(regexp.MatchString(*only, b.name)) {
			b.run()
		}
	}
	if missed {
		fmt.Println("\nAt least one target was missed.")
	}
}

// mountAndRead takes the time from the start of the command to the value.
func mountAndRead(source, path, want string) func() sample {
	return func() sample {
		var m mounted
		s := timed(func() { m = mountOf(source) })
		defer m.unmount()
		s.seconds += expect(want, `cat "$1"`, m.path(path)).seconds
		s.memory = m.memory("VmHWM")
		return s
	}
}

func loadLog() {
	for _, c := range []struct {
		work, file string
		memory     float64
	}{{"log of 100,000 ports", ovnLog(ports), 1.0 / 2}, {"the same, compacted", compactedLog(ports), 1.0 / 3}} {
		ours, theirs := inTurn(*rounds, mountAndRead(c.file, portField, portAddress), func() sample {
			return expect(portAddress, `ovsdb-tool query "$1" "$2"`, c.file, `["OVN_Northbound",{"op":"select",`+portWhere+`,"columns":["addresses"]}]`)
		})
		reportFaster("mount and read one field: "+c.work, "ovsdb-tool query", ours, theirs, 10)
		reportMemory(ours, theirs, c.memory)
	}
}

func loadExport() {
	file := roadExport(records)
	ours, theirs := inTurn(*rounds, mountAndRead(file, cityField, "City50"), func() sample {
		return expect("City50", `zcat "$1" | sed 's/},,{/},{/g' | jq '.records[] | select(.name == "City50") | .name'`, file)
	})
	reportFaster("mount and read one field: export of 1,000,000 records", "zcat, sed, jq", ours, theirs, 8)
	reportMemory(ours, theirs, 1.0/4)
}

func grepIn(dir string) sample { return expect(portAddress, `grep -r "$2" "$1"`, dir, portAddress) }

func grep() {
	file, onDisk := ovnLog(2000), filepath.Join(scratch, "tree")
	readOnly := mountOf(file, "--read-only")
	defer readOnly.unmount()
	run("cp", "-r", "--no-preserve=mode", string(readOnly), onDisk)
	ours, theirs := inTurn(*rounds, func() sample {
		m := mountOf(file)
		defer m.unmount()
		return grepIn(string(m))
	}, func() sample {
		dir := must(os.MkdirTemp(scratch, "idle"))
		server := exec.Command(os.Args[0], "-idle", onDisk, dir)
		ready := must(server.StdoutPipe())
		check(server.Start())
		defer func() {
			run("fusermount3", "-u", dir)
			check(server.Wait())
		}()
		must(io.ReadAll(ready))
		return grepIn(dir)
	})
	reportWithin("first `grep -r`, 2,000 rows, writable", "idle FUSE server", ours, theirs, 1.25)
	ours, theirs = inTurn(2**rounds+1, func() sample { return grepIn(string(readOnly)) }, func() sample { return grepIn(onDisk) })
	reportWithin("repeated `grep -r`, --read-only", "local disk", ours, theirs, 1.5)
}

func dump() {
	socket, stop := serve(copyOf(compactedLog(ports)))
	defer stop()
	ours, theirs := inTurn(min(*rounds, 3), func() sample {
		m := mountOf(ovnLog(ports))
		defer m.unmount()
		return expect(portAddress, `grep -F "$2" "$1"`, m.path(".rowfs/dump"), portAddress)
	}, func() sample {
		return expect(portAddress, `ovsdb-client dump "$1" OVN_Northbound | grep -F "$2" | cut -c1-400`, "unix:"+socket, portAddress)
	})
	reportFaster("first grep of `.rowfs/dump`, 100,000 ports", "ovsdb-client dump, grep", ours, theirs, 10)
}

// editor returns a function that makes a run of durable edits and gives their median.
func editor(m mounted, path string) func() sample {
	value := 0
	return func() sample {
		var samples []sample
		for range 51 {
			value++
			text := []byte(strconv.Itoa(value) + "\n")
			samples = append(samples, timed(func() { check(os.WriteFile(m.path(path), text, 0o644)) }))
		}
		expect(strconv.Itoa(value)+"\n", `cat "$1"`, m.path(path))
		return median(samples)
	}
}

func edit() {
	const portTag, people = "Logical_Switch_Port/ns5_pod-5/tag", "City/City50/people"
	m, file, tag := mountOf(copyOf(ovnLog(10_000))), copyOf(ovnLog(10_000)), 0
	defer m.unmount()
	ours, theirs := inTurn(*rounds, editor(m, portTag), func() sample {
		tag++
		return expect(`"count":1`, `ovsdb-tool transact "$1" "$2"`, file,
			fmt.Sprintf(`["OVN_Northbound",{"op":"update",%s,"row":{"tag":%d}},{"op":"commit","durable":true}]`, portWhere, tag))
	})
	reportFaster("one durable field edit, 10,000 ports", "ovsdb-tool transact", ours, theirs, 500)
	for _, c := range []struct {
		format, path string
		data         func(int) string
	}{{"log", portTag, ovnLog}, {"export", people, roadExport}} {
		large, small := mountOf(copyOf(c.data(100_000))), mountOf(copyOf(c.data(1000)))
		defer large.unmount()
		defer small.unmount()
		ours, theirs := inTurn(2**rounds+1, editor(large, c.path), editor(small, c.path))
		reportWithin("one edit at 100,000 rows, "+c.format, "at 1,000 rows", ours, theirs, 1.5)
	}
}

func list() {
	const table = "Logical_Switch_Port"
	m, onDisk := mountOf(ovnLog(ports)), must(os.MkdirTemp(scratch, "rows"))
	defer m.unmount()
	for _, row := range must(os.ReadDir(m.path(table))) {
		check(os.Mkdir(filepath.Join(onDisk, row.Name()), 0o755))
	}
	run("sync", "-f", onDisk)
	count := func(dir string) func() sample {
		return func() sample { return expect(strconv.Itoa(ports), `ls "$1" | wc -l`, dir) }
	}
	ours, theirs := inTurn(*rounds, count(m.path(table)), count(onDisk))
	reportWithin("`ls` of a 100,000-row table", "local disk", ours, theirs, 3)
}

func past() {
	ours, theirs := inTurn(*rounds, func() sample {
		m := mountOf(ovnLog(ports))
		defer m.unmount()
		return expect(portAddress, `cat "$1"`, m.path(".rowfs/at/"+strconv.Itoa(ports)+"/"+portField))
	}, mountAndRead(ovnLog(ports), portField, portAddress))
	reportWithin("open `at/N` in the middle of the log", "the mount", ours, theirs, 1)
}

// follow has no peer: the promise is a time.
func follow() {
	file := copyOf(ovnLog(ports))
	m := mountOf(file, "--read-only")
	defer m.unmount()
	var slowest sample
	id := regexp.MustCompile(`[0-9a-f-]{36}`).Find(must(os.ReadFile(m.path(filepath.Dir(portField) + ".json"))))
	for tag := 1; tag <= 50; tag++ {
		body := fmt.Appendf(nil, `{"Logical_Switch_Port":{"%s":{"tag":%d}}}`+"\n", id, tag)
		log := must(os.OpenFile(file, os.O_WRONLY|os.O_APPEND, 0))
		must(log.Write(frame.Append(nil, ovslog.StandaloneMagic, body)))
		check(log.Close())
		s := timed(func() {
			for string(must(os.ReadFile(m.path(fmt.Sprintf("Logical_Switch_Port/%s/tag", id))))) != fmt.Sprintln(tag) {
				time.Sleep(time.Millisecond)
			}
		})
		slowest.seconds = max(slowest.seconds, s.seconds)
	}
	row("an append to a followed log shows; slowest of 50", duration(slowest), "", "", "at most 200 ms", slowest.seconds <= 0.2)
}

func find() {
	m := mountOf(ovnLog(ports))
	defer m.unmount()
	before := m.memory("VmRSS")
	expect("enough", `[ "$(find "$1" -type f | wc -l)" -ge 1600000 ] && echo enough`, string(m))
	after := m.memory("VmRSS")
	const megabyte = 1e6 / (1 << 20)
	row("memory after `find` over the whole tree", fmt.Sprintf("%.0f MiB", after), fmt.Sprintf("before: %.0f MiB", before),
		fmt.Sprintf("%+.0f MB", (after-before)/megabyte), "at most +100 MB", after-before <= 100*megabyte)
}

func scale() {
	for _, c := range []struct {
		work, path, want string
		size             int
		data             func(int) string
	}{
		{"1,000,000 ports", portField, portAddress, ports, ovnLog},
		{"1,000,000 ports, compacted", portField, portAddress, ports, compactedLog},
		{"10,000,000 records", cityField, "City50", records, roadExport},
	} {
		ours, theirs := inTurn(min(*rounds, 3), mountAndRead(c.data(10*c.size), c.path, c.want), mountAndRead(c.data(c.size), c.path, c.want))
		reportWithin("mount and read one field: "+c.work, "a tenth", ours, theirs, 12)
		reportMemory(ours, theirs, 12)
	}
}
