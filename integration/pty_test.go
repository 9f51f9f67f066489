package integration

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// terminal runs a program as a person would.
type terminal struct {
	*env
	*process
	master *os.File

	mu     sync.Mutex
	screen string // all that was printed since the last expect
}

func (e *env) inTerminal(name string, args ...string) *terminal {
	e.Helper()
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	e.must(err)
	e.must(unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	e.must(unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, &unix.Winsize{Row: 40, Col: 200}))
	number, err := unix.IoctlGetInt(fd, unix.TIOCGPTN)
	e.must(err)
	slave, err := os.OpenFile(fmt.Sprintf("/dev/pts/%d", number), os.O_RDWR|unix.O_NOCTTY, 0)
	e.must(err)
	p := &process{Cmd: e.command(context.Background(), name, args...), ended: make(chan struct{})}
	p.Stdin, p.Stdout, p.Stderr, p.Env = slave, slave, slave, append(p.Env, "TERM=vt100", "HOME="+e.dir)
	p.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	e.must(p.Start())
	e.must(slave.Close())
	t := &terminal{env: e, process: p, master: os.NewFile(uintptr(fd), "terminal")}
	go func() {
		_ = p.Wait() // ProcessState has the outcome
		close(p.ended)
	}()
	go t.watch()
	e.Cleanup(func() {
		p.kill()
		_ = t.master.Close()
	})
	return t
}

func (t *terminal) watch() {
	for buffer := make([]byte, 4096); ; {
		n, err := t.master.Read(buffer)
		if err != nil {
			return
		}
		t.mu.Lock()
		t.screen += string(buffer[:n])
		t.mu.Unlock()
	}
}

// expect waits for a text.
func (t *terminal) expect(text string) {
	t.Helper()
	t.eventually(text+" on the terminal", func() bool {
		t.mu.Lock()
		defer t.mu.Unlock()
		_, after, found := strings.Cut(t.screen, text)
		if found {
			t.screen = after
		}
		return found
	})
}

func (t *terminal) press(keys string) {
	t.Helper()
	t.needs(keys)
	_, err := t.master.WriteString(keys)
	t.must(err)
}

func (t *terminal) exitCode() int { return t.wait(t.process) }
