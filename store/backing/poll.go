package backing

import (
	"context"
	"sync"
	"time"

	"rowfs/store"
)

// pollInterval keeps a follower well within 200 ms. A few stats per interval cost next to nothing,
// and unlike inotify it sees changes on network file systems and through replaced symlinks.
const pollInterval = 40 * time.Millisecond

// Poller lets a backend follow its file. Its zero value is ready.
type Poller struct {
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// Start calls follow while no commit is under way, and keeps the database's owner that of the file
// which follow returns. The calls' context ends with Stop.
func (p *Poller) Start(db *store.DB, follow func(context.Context) *File) {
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
				db.Exclusively(func() { db.SetOwner(follow(ctx).Owner()) })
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
