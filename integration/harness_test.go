// Package integration runs the built program on real mounts, under real programs.
package integration

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

const timeLimit = 3 * time.Minute

var (
	projectDir string
	binDir     string
	underRace  bool
	// coverDir, if set, gets the coverage of each run of the program.
	coverDir = os.Getenv("ROWFS_COVERDIR")
)

func TestMain(m *testing.M) {
	code, err := setUpAndRun(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

func setUpAndRun(m *testing.M) (int, error) {
	if flag.Parse(); testing.Short() {
		return 0, nil // every test here needs the built program, and most need a mount and a judge
	}
	err := findMissingJudges()
	if err != nil {
		return 0, err
	}
	if projectDir, err = filepath.Abs(".."); err != nil {
		return 0, err
	}
	if binDir, err = os.MkdirTemp("", "rowfs-bin"); err != nil {
		return 0, err
	}
	defer func() { _ = os.RemoveAll(binDir) }()
	defer stopJudges()
	info, _ := debug.ReadBuildInfo()
	underRace = slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	build := exec.Command("go", "build", "-race="+strconv.FormatBool(underRace), "-o", binDir)
	if coverDir != "" {
		build.Args = append(build.Args, "-cover", "-covermode=atomic", "-coverpkg=rowfs/...")
	}
	build.Args = append(build.Args, "../cmd/rowfs")
	if output, err := build.CombinedOutput(); err != nil {
		return 0, fmt.Errorf("building rowfs: %w\n%s", err, output)
	}
	path := strings.Join([]string{binDir, filepath.Join(projectDir, ".tools/bin"), os.Getenv("PATH"), "/usr/sbin", "/sbin"}, ":")
	if err := errors.Join(os.Setenv("PATH", path), os.Setenv("LC_ALL", "C.UTF-8"), os.Chmod(binDir, 0o755)); err != nil {
		return 0, err
	}
	syscall.Umask(0o022)
	return m.Run(), nil
}

// unavailable skips a test for something that only CI is sure to have.
func unavailable(t *testing.T, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(what)
	}
	t.Skip(what)
}

func needRoot(t *testing.T) {
	t.Helper()
	if os.Geteuid() != 0 {
		unavailable(t, "this test needs root")
	}
}

// samples returns outside files that match a pattern under ROWFS_SAMPLES.
func samples(t *testing.T, patterns ...string) (files []string) {
	t.Helper()
	dir := os.Getenv("ROWFS_SAMPLES")
	if dir == "" {
		t.Skip("ROWFS_SAMPLES is not set")
	}
	for _, pattern := range patterns {
		matches, _ := filepath.Glob(filepath.Join(dir, pattern))
		if files = append(files, matches...); len(matches) == 0 {
			t.Fatalf("nothing matches %s in %s", pattern, dir)
		}
	}
	return files
}

// env is one test's directory, in which its commands run.
type env struct {
	*testing.T
	dir string
}

func newEnv(t *testing.T) *env {
	t.Helper()
	// Not t.TempDir: a socket's path must be short, and other users must be able to enter.
	dir, err := os.MkdirTemp("", "rowfs")
	e := &env{t, dir}
	e.must(err)
	e.must(os.Chmod(dir, 0o755))
	t.Cleanup(func() {
		e.unmountAll()
		reports, _ := filepath.Glob(e.path("race.*"))
		for _, report := range reports {
			t.Errorf("the race detector reports:\n%s", e.read(report))
		}
		e.must(os.RemoveAll(dir))
	})
	return e
}

// sub runs a subtest in the same directory.
func (e *env) sub(name string, f func(*env)) {
	e.Run(name, func(t *testing.T) { f(&env{t, e.dir}) })
}

func (e *env) unmountAll() {
	for line := range strings.Lines(e.read("/proc/self/mountinfo")) {
		if dir := strings.ReplaceAll(strings.Fields(line)[4], `\040`, " "); strings.HasPrefix(dir, e.dir+"/") {
			// Root may have no helper, and naming that as a command would skip this clean-up.
			if _, code := e.try(`rowfs unmount "$1" || umount -l "$1" || /bin/fusermount3 -uz "$1"`, dir); code != 0 {
				e.Errorf("%s stays mounted", dir)
			}
		}
	}
}

func (e *env) must(err error) {
	e.Helper()
	if err != nil {
		e.Fatal(err)
	}
}

func (e *env) path(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(e.dir, name)
}

func (e *env) read(name string) string {
	e.Helper()
	data, err := os.ReadFile(e.path(name))
	e.must(err)
	return string(data)
}

func (e *env) save(name, text string) error { return os.WriteFile(e.path(name), []byte(text), 0o644) }

// peek is read for goroutines and for polling: a failure gives its own text.
func (e *env) peek(name string) string {
	data, err := os.ReadFile(e.path(name))
	if err != nil {
		return err.Error()
	}
	return string(data)
}

func (e *env) appendTo(name, text string) error {
	file, err := os.OpenFile(e.path(name), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	return errors.Join(err, file.Close())
}

func (e *env) write(name, text string) {
	e.Helper()
	e.must(e.save(name, text))
}

func (e *env) list(dir string) (names []string) {
	e.Helper()
	entries, err := os.ReadDir(e.path(dir))
	e.must(err)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

// files returns the texts in a tree, by their paths.
func (e *env) files(root string) map[string]string {
	files := map[string]string{}
	e.must(fs.WalkDir(os.DirFS(e.path(root)), ".", func(file string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			files[file] = "directory"
		} else if err == nil {
			files[file] = e.read(root + "/" + file)
		}
		return err
	}))
	return files
}

func (e *env) exists(name string) bool {
	_, err := os.Lstat(e.path(name))
	return err == nil
}

func (e *env) command(ctx context.Context, name string, args ...string) *exec.Cmd {
	e.needs(name + " " + strings.Join(args, " "))
	command := exec.CommandContext(ctx, name, args...)
	command.Dir, command.WaitDelay = e.dir, 5*time.Second
	command.Env = append(command.Environ(), "GORACE=atexit_sleep_ms=0 log_path="+e.path("race"), "TMPDIR="+e.dir,
		"OVS_RUNDIR="+e.dir, "OVN_RUNDIR="+e.dir, "OVS_LOGDIR="+e.dir, "OVS_DBDIR="+e.dir, "OVS_SYSCONFDIR="+e.dir, "GOCOVERDIR="+coverDir)
	return command
}

// try runs a bash script, and returns all that it printed and its exit code.
func (e *env) try(script string, args ...string) (string, int) {
	e.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), timeLimit)
	defer cancel()
	command := e.command(ctx, "bash", append([]string{"-eo", "pipefail", "-c", script, "bash"}, args...)...)
	output, err := command.CombinedOutput()
	if _, exited := errors.AsType[*exec.ExitError](err); ctx.Err() != nil || err != nil && !exited {
		e.Fatalf("%s: %v\n%s", script, errors.Join(err, ctx.Err()), output)
	}
	return string(output), command.ProcessState.ExitCode()
}

// sh runs a script that must succeed.
func (e *env) sh(script string, args ...string) string {
	e.Helper()
	output, code := e.try(script, args...)
	if code != 0 {
		refusals, _ := os.ReadFile(e.path("m/.rowfs/errors"))
		e.Fatalf("%s %q: exit code %d\n%s\n%s", script, args, code, output, refusals[max(len(refusals)-1000, 0):])
	}
	return output
}

// fails runs a script that must fail, and print each of the given texts.
func (e *env) fails(script string, says ...string) string {
	e.Helper()
	output, code := e.try(script)
	if code == 0 {
		e.Fatalf("%s succeeded:\n%s", script, output)
	}
	e.contains(output, says...)
	return output
}

func (e *env) contains(text string, wants ...string) {
	e.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			e.Errorf("%q is missing from:\n%.3000s", want, text)
		}
	}
}

func equal[T any](e *env, what string, got, want T) {
	e.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		e.Errorf("%s (-want +got):\n%.4000s", what, diff)
	}
}

func (e *env) has(name, want string) {
	e.Helper()
	equal(e, name, e.read(name), want)
}

func (e *env) prints(script, want string) {
	e.Helper()
	equal(e, script, e.sh(script), want)
}

func (e *env) eventually(what string, condition func() bool) {
	e.Helper()
	for deadline := time.Now().Add(time.Minute); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			e.Fatalf("still waiting for %s", what)
		}
	}
}

// shows waits for a file to have a text.
func (e *env) shows(name, want string) {
	e.Helper()
	e.eventually(fmt.Sprintf("%q in %s", want, name), func() bool { return e.peek(name) == want })
}

// process is a program that a test has started, and ends.
type process struct {
	*exec.Cmd
	output bytes.Buffer
	ended  chan struct{}
}

func (e *env) start(name string, args ...string) *process {
	e.Helper()
	p := &process{Cmd: e.command(context.Background(), name, args...), ended: make(chan struct{})}
	p.Stdout, p.Stderr = &p.output, &p.output
	e.must(p.Start())
	go func() {
		_ = p.Wait() // ProcessState has the outcome
		close(p.ended)
	}()
	e.Cleanup(p.kill)
	return p
}

func (p *process) kill() {
	_ = p.Process.Kill() // it may have ended
	<-p.ended
}

func (e *env) wait(p *process) int {
	e.Helper()
	select {
	case <-p.ended:
	case <-time.After(timeLimit):
		e.Fatalf("%s does not end", p)
	}
	return p.ProcessState.ExitCode()
}

// mount mounts a source on m, and returns what the command printed.
func (e *env) mount(source string, flags ...string) string {
	e.Helper()
	return e.sh(`rowfs mount "$@" m`, append(flags, source)...)
}

// unmount also checks that a file, read anew, gives the tree that the mount had.
func (e *env) unmount() {
	e.Helper()
	source := e.status("source")
	recheck := e.status("mode") == "read-write" && filepath.IsAbs(source)
	if recheck {
		e.sh(`rowfs txn m -- true; cp m/.rowfs/dump dump.before`) // a transaction waits for held unlinks
	}
	names := strings.Contains(e.read("/proc/"+e.status("pid")+"/cmdline"), "--names")
	zone := e.sh(`sed -n 's/^time zone: /--timezone=/p' m/.rowfs/status`)
	e.eventually("the unmount", func() bool { // another test's fork can hold a descriptor for a moment
		output, code := e.try(`rowfs unmount m`)
		if code != 0 && !strings.Contains(output, "is busy") {
			e.Fatal(output)
		}
		return code == 0
	})
	if recheck {
		e.sh(`rowfs mount -r "$1" again --names="$2" $3; trap 'rowfs unmount again; rmdir again' EXIT
			diff dump.before again/.rowfs/dump; grep -x 'problems: 0' again/.rowfs/status`, source, strconv.FormatBool(names), zone)
	}
	e.sh(`rm -f dump.before`)
}

func (e *env) status(key string) string {
	e.Helper()
	match := regexp.MustCompile(`(?m)^` + key + `: (.*)$`).FindStringSubmatch(e.read("m/.rowfs/status"))
	if match == nil {
		return ""
	}
	return match[1]
}

func (e *env) number(text string) int {
	e.Helper()
	n, err := strconv.Atoi(strings.TrimSpace(text))
	e.must(err)
	return n
}

// setting returns the number in an environment variable, or else the usual one.
func (e *env) setting(name string, usual int) int {
	if text := os.Getenv(name); text != "" {
		return e.number(text)
	}
	return usual
}

func (e *env) lastTxn() int { return e.number(e.status("last transaction")) }

// commits checks that something makes exactly n transactions.
func (e *env) commits(n int, script string, args ...string) {
	e.Helper()
	before := e.lastTxn()
	e.sh(script, args...)
	equal(e, "transactions made by "+script, e.lastTxn()-before, n)
}

// lastRefusal returns the newest entry of .rowfs/errors.
func (e *env) lastRefusal() string {
	text := e.read("m/.rowfs/errors")
	return text[strings.LastIndex(text, "\n2")+1:]
}

// refuses checks that a script fails with an errno's text, changes nothing, and is explained.
func (e *env) refuses(script, errno string, explanation ...string) {
	e.Helper()
	source := e.status("source")
	state := func() string {
		if filepath.IsAbs(source) {
			return e.read(source) + e.read("m/.rowfs/dump")
		}
		return e.read("m/.rowfs/dump")
	}
	before := state()
	e.fails(script, errno)
	if e.contains(e.lastRefusal(), explanation...); state() != before {
		e.Errorf("%s was refused, but changed the database", script)
	}
}

// The texts of errnos.
const (
	einval = "Invalid argument"
	eexist = "File exists"
	ebusy  = "Device or resource busy"
	eperm  = "Operation not permitted"
	erofs  = "Read-only file system"
)
