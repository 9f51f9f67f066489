package main

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// serve starts an ovsdb-server on a file, and returns its socket.
func serve(file string) (socket string, stop func()) {
	socket = filepath.Join(must(os.MkdirTemp("", "bench")), "db.sock") // a socket's path must be short
	server := exec.Command("ovsdb-server", "--remote=punix:"+socket, "--unixctl="+socket+".ctl", file)
	check(server.Start())
	stop = func() {
		check(server.Process.Signal(syscall.SIGKILL))
		_ = server.Wait() // it was killed
		check(os.RemoveAll(filepath.Dir(socket)))
	}
	for start := time.Now(); exec.Command("ovsdb-client", "list-dbs", "unix:"+socket).Run() != nil; time.Sleep(100 * time.Millisecond) {
		if time.Since(start) > 5*time.Minute {
			stop()
			panic("ovsdb-server does not answer")
		}
	}
	return socket, stop
}

// churn replaces all rows of a small database again and again, as ovn-northd can.
func churn() {
	const rows, updates = 2000, 400
	file := filepath.Join(scratch, "churn.db")
	run("sh", "-c", `echo "$1" > "$0.schema"; ovsdb-tool create "$0" "$0.schema"`, file, `{"name":"d","tables":{"Flow":{"columns":{"match":{"type":"string"}}}}}`)
	socket, stop := serve(file)
	defer stop()
	m, conn := mountOf("unix:"+socket), must(net.Dial("unix", socket))
	defer m.unmount()
	defer func() { check(conn.Close()) }()
	replies, update := json.NewDecoder(conn), 0
	peakAfterMore := func() float64 {
		for range updates {
			update++
			insert := fmt.Sprintf(`,{"op":"insert","table":"Flow","row":{"match":"update %d %0200d"}}`, update, 0)
			must(fmt.Fprintf(conn, `{"id":1,"method":"transact","params":["d",{"op":"delete","table":"Flow","where":[]}%s]}`, strings.Repeat(insert, rows)))
			check(replies.Decode(new(json.RawMessage)))
		}
		time.Sleep(time.Second)
		expect(fmt.Sprintf("update %d ", update), `head -n 1 "$1"`, m.path(".rowfs/dump"))
		return m.memory("VmHWM")
	}
	half, whole := peakAfterMore(), peakAfterMore()
	row(fmt.Sprintf("peak memory after %d updates of a server's 2,000 rows", update), fmt.Sprintf("%.0f MiB", whole),
		fmt.Sprintf("after %d: %.0f MiB", updates, half), fmt.Sprintf("%.2fx", whole/half), "at most 1.2x", whole/half <= 1.2)
}
