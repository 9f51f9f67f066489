package orient

import (
	"context"
	"slices"
	"sync"

	"rowfs/store"
)

// eras is an export's history. Each edit of the schema starts an era, whose states have that schema.
type eras struct {
	mu  sync.Mutex // guards all
	all []era
}

type era struct {
	*store.Recent
	// opening is the transaction that edited the schema. The first era has none.
	opening *store.Commit
}

// begin starts an era with a state whose History is e.
func (e *eras) begin(first *store.Snapshot, opening *store.Commit) {
	next := era{store.NewRecent(0, "the export"), opening}
	next.Begin(first)
	e.mu.Lock()
	defer e.mu.Unlock()
	e.all = append(e.all, next)
}

func (e *eras) list() []era {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.Clip(e.all)
}

func (e *eras) latest() era {
	all := e.list()
	return all[len(all)-1]
}

// First implements store.History.
func (*eras) First() int { return 0 }

// Date implements store.History.
func (e *eras) Date(txn int) int64 {
	for _, era := range slices.Backward(e.list()) {
		if era.opening != nil && era.opening.Txn == txn {
			return era.opening.Date
		} else if era.First() < txn {
			return era.Date(txn)
		}
	}
	return 0
}

// Replay implements store.History.
func (e *eras) Replay(ctx context.Context, from *store.Snapshot, last int, visit func(*store.Commit)) (_ *store.Snapshot, err error) {
	all := e.list()
	for i, era := range all {
		end := last
		if i+1 < len(all) {
			end = min(last, all[i+1].First()-1)
		}
		if era.First() > last || from != nil && from.Txn > end {
			continue
		}
		if from, err = era.Replay(ctx, from, end, era.announcing(visit)); err != nil {
			return nil, err
		}
	}
	return from, nil
}

// announcing shows the edit of the schema in the place of the era's first state.
func (e era) announcing(visit func(*store.Commit)) func(*store.Commit) {
	if visit == nil || e.opening == nil {
		return visit
	}
	return func(c *store.Commit) {
		if c.Txn == e.opening.Txn {
			opening := *e.opening
			opening.After = c.After
			c = &opening
		}
		visit(c)
	}
}
