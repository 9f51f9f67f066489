package mount

import (
	"bufio"
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"rowfs/codec"
	"rowfs/fusefs"
	"rowfs/store"
)

// brokenRow panics whenever it is decoded.
type brokenRow struct{ store.Row }

type idleBackend struct{ store.Backend }

func (idleBackend) Start()               {}
func (idleBackend) Refusal() error       { return nil }
func (idleBackend) Status() store.Status { return store.Status{Source: "test"} }

const daemonDir = "ROWFS_TEST_PANIC_DIR"

// TestMain is also the daemon, which has to be a process of its own.
func TestMain(m *testing.M) {
	dir := os.Getenv(daemonDir)
	if dir == "" {
		os.Exit(m.Run())
	}
	schema, db := &store.Schema{IDKind: codec.Link}, &store.DB{Backend: idleBackend{}}
	db.SetOwner(store.Owner{Mode: 0o600})
	table := &store.Table{Name: "T", Sparse: true, NameField: "name", Names: &store.Index{Key: func(store.Row) (string, bool) { panic("key") }}}
	schema.Add(table)
	d := store.NewSnapshot(schema, nil).Draft(0)
	d.Put(store.Key{Table: table, ID: codec.RID(1, 0)}, &brokenRow{})
	d.Put(store.Key{Table: table, ID: codec.RID(1, 1)}, &brokenRow{})
	db.Publish(d.Freeze(), nil)
	cfg := Config{Log: slog.New(slog.DiscardHandler)}
	mounted, _, err := attach(openedDatabase(db, cfg, fusefs.Options{}), dir, cfg)
	if fmt.Println(err); err == nil {
		<-mounted.ended
	}
}

func TestAPanicFailsOnlyItsRequest(t *testing.T) {
	_, noHelper := fusermount()
	if canMount := syscall.Access("/dev/fuse", 6) == nil && (os.Geteuid() == 0 || noHelper == nil); testing.Short() || !canMount && os.Getenv("CI") == "" {
		t.Skip("this test needs FUSE")
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	dir := t.TempDir()
	daemon := exec.CommandContext(ctx, os.Args[0])
	daemon.Env = append(os.Environ(), daemonDir+"="+dir)
	stdout, err := daemon.StdoutPipe()
	if err != nil || daemon.Start() != nil {
		t.Fatal("the daemon does not start")
	}
	defer func() { _, _ = release(dir, true), daemon.Wait() }()
	if line, _ := bufio.NewReader(stdout).ReadString('\n'); line != "<nil>\n" {
		t.Fatalf("mounting: %s", line)
	}
	for _, path := range []string{"T/1:0", "T/name", "T/1:0.json", "T.jsonl", ".rowfs/dump"} {
		script := `export LC_ALL=C; cat "$0/$1"; ls "$0/T"; head -n 1 "$0/.rowfs/status"`
		if output, _ := exec.CommandContext(ctx, "sh", "-c", script, dir, path).CombinedOutput(); !strings.HasSuffix(string(output), "Input/output error\n1:0\n1:1\nsource: test\n") {
			t.Errorf("%s: %s", path, output)
		}
	}
}
