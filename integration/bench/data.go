package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/klauspost/compress/gzip"

	"rowfs/codec"
	"rowfs/codec/frame"
	"rowfs/codec/ovslog"
)

// generated returns the path of a data file, which it writes the first time.
func generated(name string, write func(io.Writer)) string {
	path := filepath.Join(*dataDir, name)
	if _, err := os.Stat(path); err == nil {
		return path
	}
	fmt.Fprintln(os.Stderr, "generating", path)
	file := must(os.Create(path + ".new"))
	buffer := bufio.NewWriterSize(file, 1<<20) // it keeps the first error for Flush
	write(buffer)
	check(buffer.Flush())
	check(file.Close())
	check(os.Rename(path+".new", path))
	return path
}

// ovnLog is a northbound database that grew as a cluster's does: a transaction per port, which joins
// a switch of 100 and a port group of 5,000, and then one small update per port.
func ovnLog(ports int) string {
	return generated(fmt.Sprintf("ovn-%d.db", ports), func(w io.Writer) {
		random := rand.New(rand.NewPCG(1, 2))
		newID := func() string { return codec.ID{Hi: random.Uint64(), Lo: random.Uint64()}.Format(codec.UUID) }
		var schema bytes.Buffer
		check(json.Compact(&schema, must(os.ReadFile(filepath.Join(*toolsDir, "share/ovn-nb.ovsschema")))))
		_, _ = w.Write(frame.Append(nil, ovslog.StandaloneMagic, append(schema.Bytes(), '\n')))
		date := int64(1_700_000_000_000)
		record := func(format string, args ...any) {
			body := fmt.Appendf(fmt.Appendf([]byte("{"), format, args...), `,"_date":%d,"_is_diff":true}`+"\n", date)
			_, _ = w.Write(frame.Append(nil, ovslog.StandaloneMagic, body))
			date += 1000
		}
		record(`"NB_Global":{"%s":{"name":"bench"}}`, newID())
		ids := make([]string, ports)
		var node, group string
		for i := range ids {
			var nodeName, groupName string
			if i%100 == 0 {
				node, nodeName = newID(), fmt.Sprintf(`,"name":"node-%d"`, i/100)
			}
			if i%5000 == 0 {
				group, groupName = newID(), fmt.Sprintf(`,"name":"group_%d"`, i/5000)
			}
			ids[i] = newID()
			address := fmt.Sprintf("0a:58:0a:%02x:%02x:%02x 10.%[1]d.%[2]d.%[3]d", i>>16, byte(i>>8), byte(i))
			record(`"Logical_Switch_Port":{"%[1]s":{"name":"%[2]s","addresses":"%[3]s","port_security":"%[3]s",`+
				`"external_ids":["map",[["namespace","ns%[4]d"],["pod","true"]]],`+
				`"options":["map",[["iface-id-ver","%[5]s"],["requested-chassis","node-%[6]d"]]]}},`+
				`"Logical_Switch":{"%[7]s":{"ports":["uuid","%[1]s"]%[8]s}},"Port_Group":{"%[9]s":{"ports":["uuid","%[1]s"]%[10]s}},`+
				`"_comment":"add port %[11]d"`,
				ids[i], portName(i), address, i%97, newID(), i/100, node, nodeName, group, groupName, i)
		}
		for i, id := range ids {
			record(`"Logical_Switch_Port":{"%s":{"up":%t,"external_ids":["map",[["revision","%d"]]]}}`, id, i%2 == 0, i)
		}
	})
}

func portName(i int) string { return fmt.Sprintf("ns%d_pod-%d", i%97, i) }

// compactedLog is ovnLog as ovsdb-tool compacts it.
func compactedLog(ports int) string {
	path := filepath.Join(*dataDir, fmt.Sprintf("ovn-%d-compacted.db", ports))
	if _, err := os.Stat(path); err != nil {
		run("ovsdb-tool", "compact", ovnLog(ports), path)
	}
	return path
}

// roadExport is a gzipped 3.2 export, doubled commas included: half cities, half roads between them.
func roadExport(records int) string {
	return generated(fmt.Sprintf("roads-%d.json.gz", records), func(file io.Writer) {
		packer := gzip.NewWriter(file)
		w := bufio.NewWriterSize(packer, 1<<20)
		printf := func(format string, args ...any) { _, _ = fmt.Fprintf(w, format, args...) }
		printf(`{"info":{"name":"roads","exporter-version":13,"engine-version":"3.2.27"},` +
			`"clusters":[{"name":"internal","id":0},{"name":"city","id":17},{"name":"road","id":18}],"schema":{"classes":[` +
			`{"name":"V","default-cluster-id":10},{"name":"E","default-cluster-id":12},` +
			`{"name":"City","default-cluster-id":17,"super-classes":["V"]},{"name":"Road","default-cluster-id":18,"super-classes":["E"]}]},` +
			`"records":[{"@type":"b","@rid":"#0:0","@version":1,"value":"AAAAAA=="}`)
		random, count := rand.New(rand.NewPCG(3, 4)), records/2
		vocabulary := strings.Fields("harbour market river bridge castle valley mill north south old new upper lower green stone")
		words := func(n int, separator string) string {
			picked := make([]string, n)
			for i := range picked {
				picked[i] = vocabulary[random.IntN(len(vocabulary))]
			}
			return strings.Join(picked, separator)
		}
		for i := range count {
			printf(`,,{"@type":"d","@rid":"#17:%[1]d","@version":1,"@class":"City","name":"City%[1]d","about":"%[2]s","people":%[3]d,"founded":%[4]d,`+
				`"tags":["%[5]s"],"out_Road":["#18:%[1]d"],"in_Road":["#18:%[6]d"],"@fieldTypes":"people=l,founded=t,out_Road=g,in_Road=g"}`,
				i, words(12, " "), random.IntN(1e7), random.Int64N(1e12), words(3, `","`), (i+count-1)%count)
		}
		for i := range count {
			printf(`,,{"@type":"d","@rid":"#18:%[1]d","@version":1,"@class":"Road","out":"#17:%[1]d","in":"#17:%[2]d","km":%.2[3]f,"@fieldTypes":"out=x,in=x,km=d"}`,
				i, (i+1)%count, 1+899*random.Float64())
		}
		printf(`],"brokenRids":[],"indexes":[]}`)
		check(w.Flush())
		check(packer.Close())
	})
}

// southboundLog is what the real ovn-northd makes of ovnLog: a few huge records, mostly of nameless rows.
func southboundLog(ports int) string {
	path := filepath.Join(*dataDir, fmt.Sprintf("ovn-sb-%d.db", ports))
	if _, err := os.Stat(path); err == nil {
		return path
	}
	fmt.Fprintln(os.Stderr, "generating", path)
	growing := filepath.Join(scratch, "sb.db")
	run("ovsdb-tool", "create", growing, filepath.Join(*toolsDir, "share/ovn-sb.ovsschema"))
	north, stopNorth := serve(copyOf(ovnLog(ports)))
	defer stopNorth()
	south, stopSouth := serve(growing)
	defer stopSouth()
	northd := exec.Command("ovn-northd", "--ovnnb-db=unix:"+north, "--ovnsb-db=unix:"+south, "--unixctl="+north+".northd")
	check(northd.Start())
	defer func() { _, _ = northd.Process.Kill(), northd.Wait() }()
	run("ovn-nbctl", "--timeout=1200", "--db=unix:"+north, "--wait=sb", "sync")
	run("cp", growing, path)
	return path
}

// namelessLog has one table of rows without names.
func namelessLog(rows int) string {
	return generated(fmt.Sprintf("nameless-%d.db", rows), func(w io.Writer) {
		body := []byte(`{"Binding":{`)
		for i := range rows {
			body = fmt.Appendf(body, `"%s":{"ip":"host%d"},`, codec.ID{Lo: uint64(i)}.Format(codec.UUID), i)
		}
		_, _ = w.Write(frame.Append(nil, ovslog.StandaloneMagic, []byte(`{"name":"d","tables":{"Binding":{"columns":{"ip":{"type":"string"}}}}}`)))
		_, _ = w.Write(frame.Append(nil, ovslog.StandaloneMagic, append(bytes.TrimSuffix(body, []byte(",")), "}}"...)))
	})
}
