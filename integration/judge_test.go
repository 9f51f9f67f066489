package integration

import (
	"bufio"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"
)

var orientVersions = []string{"3.2.27", "2.2.37"}

// judge is a running orientdb/Judge.java. Java starts slowly, so tests share one per version.
type judge struct {
	command *exec.Cmd
	in      io.Writer
	out     *bufio.Scanner
	created string // the content of its sample export
}

var (
	judgesMu sync.Mutex
	judges   = map[string]*judge{}
)

func stopJudges() {
	for _, j := range judges {
		_, _ = j.command.Process.Kill(), j.command.Wait()
	}
}

func (e *env) startJudge(version string) *judge {
	e.needs("OrientDB-" + version)
	dir := filepath.Join(projectDir, ".tools/orientdb-"+version)
	j := &judge{command: exec.Command("java", "-Xmx768m", "-XX:MaxDirectMemorySize=2g", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC",
		"-Duser.timezone=UTC", "-Dsecurity.userPasswordSaltIterations=1", "--add-opens=java.base/sun.nio.ch=ALL-UNNAMED",
		"--add-opens=java.base/java.nio=ALL-UNNAMED", "--add-opens=java.base/jdk.internal.misc=ALL-UNNAMED",
		"-cp", dir+":"+dir+"/lib/*", "Judge")}
	j.command.Dir = binDir
	var err error
	j.in, err = j.command.StdinPipe()
	e.must(err)
	out, err := j.command.StdoutPipe()
	e.must(err)
	e.must(j.command.Start())
	j.out = bufio.NewScanner(out)
	j.out.Buffer(nil, 16<<20)
	return j
}

// ask returns the judge's lines, and why the command failed, if it did. It needs judgesMu.
func (e *env) ask(version, command string) (lines []string, failure string) {
	e.Helper()
	if judges[version] == nil {
		judges[version] = e.startJudge(version)
	}
	j := judges[version]
	defer time.AfterFunc(timeLimit, func() { _ = j.command.Process.Kill() }).Stop()
	_, err := fmt.Fprintln(j.in, command)
	e.must(err)
	for j.out.Scan() {
		if line := j.out.Text(); line == "ok" {
			return lines, ""
		} else if strings.HasPrefix(line, "failed") {
			return nil, line
		}
		lines = append(lines, j.out.Text())
	}
	e.Fatalf("OrientDB %s ended", version)
	return nil, ""
}

// makeExport has the real OrientDB write export.json.gz. Judge.java shows what is in it.
func (e *env) makeExport(version string) {
	e.Helper()
	judgesMu.Lock()
	defer judgesMu.Unlock()
	if j := judges[version]; j != nil && j.created != "" {
		e.write("export.json.gz", j.created)
		return
	}
	if _, failure := e.ask(version, "create "+e.path("export.json.gz")); failure != "" {
		e.Fatal(failure)
	}
	judges[version].created = e.read("export.json.gz")
}

func (e *env) mountExport(flags ...string) {
	e.Helper()
	e.makeExport(orientVersions[0])
	e.mount("export.json.gz", flags...)
}

// judge is ask for a single command.
func (e *env) judge(version, command string) (lines []string, failure string) {
	e.Helper()
	judgesMu.Lock()
	defer judgesMu.Unlock()
	return e.ask(version, command)
}

func (e *env) tryImport(version, file string) (records []string, failure string) {
	e.Helper()
	return e.judge(version, "import "+e.path(file))
}

// imported returns the records that OrientDB has after importing a file, sorted.
func (e *env) imported(version, file string) []string {
	e.Helper()
	records, failure := e.tryImport(version, file)
	if failure != "" {
		e.Fatalf("OrientDB %s cannot import %s: %s", version, file, failure)
	}
	slices.Sort(records)
	return records
}

// difference lists the records that went, with "-", and those that came, with "+".
func difference(before, after []string) (lines []string) {
	for _, line := range before {
		if !slices.Contains(after, line) {
			lines = append(lines, "-"+line)
		}
	}
	for _, line := range after {
		if !slices.Contains(before, line) {
			lines = append(lines, "+"+line)
		}
	}
	return lines
}
