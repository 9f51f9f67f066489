package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"syscall"
	"time"
)

// A failure panics, so that deferred calls unmount and stop servers.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// sample is one measurement: seconds, and peak MiB where that counts.
type sample struct{ seconds, memory float64 }

func timed(work func()) sample {
	start := time.Now()
	work()
	return sample{seconds: time.Since(start).Seconds()}
}

// run runs a program, and returns its output and what it cost.
func run(name string, args ...string) ([]byte, sample) {
	command := exec.Command(name, args...)
	var stdout, stderr bytes.Buffer
	command.Stdout, command.Stderr = &stdout, &stderr
	var err error
	s := timed(func() { err = command.Run() })
	if err != nil {
		panic(fmt.Errorf("%s: %w: %s", command, err, &stderr))
	}
	usage, _ := command.ProcessState.SysUsage().(*syscall.Rusage)
	s.memory = float64(usage.Maxrss) / 1024
	return stdout.Bytes(), s
}

// expect runs a shell command whose output must hold want, so that no side is timed doing nothing.
func expect(want, script string, args ...string) sample {
	output, s := run("bash", append([]string{"-o", "pipefail", "-c", script, "bench"}, args...)...)
	if !bytes.Contains(output, []byte(want)) {
		panic(fmt.Errorf("%s printed %.200q, not %q", script, output, want))
	}
	return s
}

func median(samples []sample) sample {
	var seconds, memory []float64
	for _, s := range samples {
		seconds, memory = append(seconds, s.seconds), append(memory, s.memory)
	}
	slices.Sort(seconds)
	slices.Sort(memory)
	return sample{seconds[len(samples)/2], memory[len(samples)/2]}
}

// inTurn alternates the two sides, so that both meet the same machine.
func inTurn(rounds int, ours, theirs func() sample) (sample, sample) {
	var a, b []sample
	for range rounds {
		a, b = append(a, ours()), append(b, theirs())
	}
	return median(a), median(b)
}

// mounted is a rowfs mount in the scratch directory.
type mounted string

func mountOf(source string, flags ...string) mounted {
	dir := must(os.MkdirTemp(scratch, "m"))
	run(*binary, append([]string{"mount", source, dir}, flags...)...)
	return mounted(dir)
}

func (m mounted) path(name string) string { return filepath.Join(string(m), name) }
func (m mounted) unmount()                { run(*binary, "unmount", string(m)) }

func field(path, key string) string {
	return string(regexp.MustCompile(`(?m)^` + key + `:\s*(\d+)`).FindSubmatch(must(os.ReadFile(path)))[1])
}

// memory returns the daemon's VmHWM or VmRSS in MiB.
func (m mounted) memory(key string) float64 {
	return must(strconv.ParseFloat(field("/proc/"+field(m.path(".rowfs/status"), "pid")+"/status", key), 64)) / 1024
}

// copyOf returns a scratch copy that may be edited.
func copyOf(path string) string {
	to := filepath.Join(must(os.MkdirTemp(scratch, "copy")), filepath.Base(path))
	run("cp", path, to)
	run("sync", to)
	return to
}

var missed bool

func verdict(met bool) string {
	if missed = missed || !met; met {
		return "met"
	}
	return "MISSED"
}

func duration(s sample) string {
	if s.seconds < 1 {
		return fmt.Sprintf("%.3g ms", s.seconds*1000)
	}
	return fmt.Sprintf("%.3g s", s.seconds)
}

func row(work, ours, theirs, ratio, target string, met bool) {
	fmt.Printf("| %s | %s | %s | %s | %s | %s |\n", work, ours, theirs, ratio, target, verdict(met))
}

func reportFaster(work, peer string, ours, theirs sample, target float64) {
	ratio := theirs.seconds / ours.seconds
	row(work, duration(ours), peer+": "+duration(theirs), fmt.Sprintf("%.1fx faster", ratio), fmt.Sprintf("%gx", target), ratio >= target)
}

func reportWithin(work, peer string, ours, theirs sample, target float64) {
	ratio := ours.seconds / theirs.seconds
	row(work, duration(ours), peer+": "+duration(theirs), fmt.Sprintf("%.2fx", ratio), fmt.Sprintf("at most %gx", target), ratio <= target)
}

func reportMemory(ours, theirs sample, target float64) {
	ratio := ours.memory / theirs.memory
	row("its peak memory", fmt.Sprintf("%.0f MiB", ours.memory), fmt.Sprintf("%.0f MiB", theirs.memory),
		fmt.Sprintf("%.2fx", ratio), fmt.Sprintf("at most %.3gx", target), ratio <= target)
}
