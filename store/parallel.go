package store

import "sync"

// Parallel runs work n times at once. A panic comes out in the caller, so that it fails one request
// and not the daemon.
func Parallel(n int, work func(worker int)) {
	panics := make(chan any, n)
	var running sync.WaitGroup
	for worker := range n {
		running.Go(func() {
			defer func() {
				if value := recover(); value != nil {
					panics <- value
				}
			}()
			work(worker)
		})
	}
	if running.Wait(); len(panics) > 0 {
		panic(<-panics)
	}
}
