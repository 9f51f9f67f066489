package backing

import (
	"context"
	"sync"
	"time"
)

// pollInterval keeps a follower well within 200 ms. One stat per interval costs next to nothing,
// and unlike inotify it sees changes on network file systems and through replaced symlinks.
const pollInterval = 40 * time.Millisecond

// Poller calls a function again and again. Its zero value is ready.
type Poller struct {
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// Start begins the calls. Their context ends with Stop.
func (p *Poller) Start(poll func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	p.cancel = cancel
	p.running.Go(func() {
		ticker := time.NewTicker(pollInterval)
		defer ticker.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
				poll(ctx)
			}
		}
	})
}

// Stop returns once no call is running and none will.
func (p *Poller) Stop() {
	if p.cancel != nil {
		p.cancel()
	}
	p.running.Wait()
}
