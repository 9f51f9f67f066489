package locks

import (
	"errors"
	"sync"
	"syscall"
	"testing"
)

func TestWhoIsKeptOut(t *testing.T) {
	var table Table[string]
	for i, step := range []struct {
		file    string
		request Request
		want    error
	}{
		{"a", Request{Owner: 1}, nil},
		{"a", Request{Owner: 2}, nil},
		{"b", Request{Owner: 3, Exclusive: true}, nil},
		{"b", Request{Owner: 3, Exclusive: true}, nil},
		{"b", Request{Owner: 4}, syscall.EWOULDBLOCK},
		{"a", Request{Owner: 1, Exclusive: true}, syscall.EWOULDBLOCK}, // and its shared lock is gone
		{"a", Request{Owner: 2, Exclusive: true}, nil},
	} {
		if err := table.Lock(step.file, step.request, nil); !errors.Is(err, step.want) {
			t.Errorf("step %d: got %v, want %v", i, err, step.want)
		}
	}
	interrupted := make(chan struct{})
	close(interrupted)
	if err := table.Lock("a", Request{Owner: 5, Wait: true}, interrupted); !errors.Is(err, syscall.EINTR) {
		t.Errorf("an interrupted wait gives %v", err)
	}
}

func TestWaitersTakeTurns(t *testing.T) {
	var table Table[string]
	var running sync.WaitGroup
	count := 0
	for owner := range Owner(8) {
		running.Go(func() {
			for range 100 {
				if err := table.Lock("a", Request{Owner: owner, Exclusive: true, Wait: true}, nil); err != nil {
					t.Error(err)
				}
				count++
				table.Unlock(owner)
			}
		})
	}
	running.Wait()
	if count != 800 || len(table.locks)+len(table.held) != 0 {
		t.Errorf("the count is %d, and %d locks are left", count, len(table.locks))
	}
}
