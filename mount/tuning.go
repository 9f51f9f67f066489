package mount

import (
	"os"
	"runtime"
	"runtime/debug"
	"time"
)

// This file tunes Go's runtime for serving. Its own environment variables overrule that.

// collectSooner trades a little time for memory: once loaded, the heap is large and the garbage is small.
func collectSooner(isBundle bool) (cancel func()) {
	const servingGCPercent = 35
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	// It starts a collection, which the first command should not have to wait for.
	delay := time.Second
	if isBundle {
		delay = 0 // nothing is loaded yet, and the budget counts on it
	}
	timer := time.AfterFunc(delay, func() { debug.SetGCPercent(servingGCPercent) })
	return func() { timer.Stop() }
}

// addProcessors is for after go-fuse has chosen its number of readers, which is one more than Go has
// processors. Each holds one while it waits for the kernel, so without spares a request often has to
// wait until the runtime has taken one back.
func addProcessors() (undo func()) {
	const spares = 2
	if os.Getenv("GOMAXPROCS") != "" {
		return func() {}
	}
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + spares)
	return runtime.SetDefaultGOMAXPROCS
}
