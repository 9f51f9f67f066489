package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"rowfs/codec"
	"rowfs/store"
)

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// newProgress shows a bar if standard error is a terminal. erase removes it.
func newProgress() (progress store.Progress, erase func()) {
	if !isTerminal(os.Stderr) {
		return nil, func() {}
	}
	const steps = 1000
	var mu sync.Mutex
	var bar *progressbar.ProgressBar
	var shown string
	// A bar that cannot be drawn is no reason to stop, so its errors are dropped.
	drop := func() {
		if bar != nil {
			_ = bar.Clear()
		}
		bar, shown = nil, ""
	}
	progress = func(stage string, done, total int64) {
		mu.Lock()
		defer mu.Unlock()
		if stage != shown {
			drop()
			bar, shown = progressbar.NewOptions(steps, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription(stage),
				progressbar.OptionThrottle(50*time.Millisecond), progressbar.OptionSetRenderBlankState(true)), stage
		}
		_ = bar.Set64(min(done*steps/max(total, 1), steps-1))
	}
	return progress, func() {
		mu.Lock()
		defer mu.Unlock()
		drop()
	}
}

// confirm asks on the terminal, where anything but yes is no. With nobody left to ask, it is yes.
func confirm(question string) bool {
	fmt.Fprintf(os.Stderr, "rowfs: %s [y/N] ", codec.Printable(question))
	answers := make(chan bool, 1)
	go func() {
		line, err := bufio.NewReader(os.Stdin).ReadString('\n')
		answer := strings.ToLower(strings.TrimSpace(line))
		answers <- err != nil || answer == "y" || answer == "yes"
	}()
	ended, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	select {
	case yes := <-answers:
		return yes
	case <-ended.Done():
		return true
	}
}
