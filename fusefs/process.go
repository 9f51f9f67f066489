package fusefs

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// countDescriptors returns how many descriptors the first of these processes that has any holds for
// writing to a file. FUSE does not mark the last close, but by the time of a flush its descriptor is
// gone from /proc. Where /proc does not tell, the answer is 0: committing early is safe, since a
// later flush replaces an earlier one.
func countDescriptors(pids []uint32, name string, ino uint64) int {
	answer := make(chan int, 1)
	go func() {
		n := 0
		for i := 0; i < len(pids) && n == 0; i++ {
			n = descriptorsOf(pids[i], name, ino)
		}
		answer <- n
	}()
	// A process that closes files in execve holds a lock that reading its /proc may need.
	limit := time.NewTimer(200 * time.Millisecond)
	defer limit.Stop()
	select {
	case n := <-answer:
		return n
	case <-limit.C:
		return 0
	}
}

func descriptorsOf(pid uint32, name string, ino uint64) (count int) {
	process := fmt.Sprintf("/proc/%d/", pid)
	dir, err := unix.Open(process+"fd", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0
	}
	defer func() { _ = unix.Close(dir) }()
	var descriptors []string
	buffer := make([]byte, unix.PathMax)
	for {
		n, _ := unix.ReadDirent(dir, buffer)
		if n <= 0 {
			break
		}
		_, _, descriptors = unix.ParseDirent(buffer[:n], -1, descriptors)
	}
	for _, fd := range descriptors {
		// The link is read, never followed: that would send a request to this very mount.
		n, _ := unix.Readlinkat(dir, fd, buffer)
		if !strings.HasSuffix(strings.TrimSuffix(string(buffer[:max(n, 0)]), " (deleted)"), "/"+name) {
			continue
		}
		info, _ := os.ReadFile(process + "fdinfo/" + fd)
		words := strings.Fields(string(info))
		value := func(key string, base int) uint64 {
			n, _ := strconv.ParseUint(append(words, "", "")[slices.Index(words, key)+1], base, 64)
			return n
		}
		if value("flags:", 8)&syscall.O_ACCMODE != syscall.O_RDONLY && value("ino:", 10) == ino {
			count++
		}
	}
	return count
}

// runs reports whether a process is one of these programs.
func (who Caller) runs(programs ...string) bool {
	name, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", who.PID))
	return slices.Contains(programs, strings.TrimSpace(string(name)))
}
