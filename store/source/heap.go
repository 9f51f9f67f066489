package source

import (
	"runtime"

	"golang.org/x/sys/unix"

	"rowfs/store/backing"
)

// adviseHugePages asks for huge pages where a large file's rows are about to go. Loading is bound by
// page faults and TLB misses, and most systems hand out huge pages only on request. Go has no call
// for this, so a block is allocated, marked and freed; the heap then reuses it. It costs no memory
// until it is used.
func adviseHugePages(file *backing.File) {
	const smallest, largest = 16 << 20, 8 << 30
	size := file.Size() * 3
	if file.Gzipped {
		size *= 5
	}
	var info unix.Sysinfo_t
	var limit unix.Rlimit
	if size < smallest || unix.Sysinfo(&info) != nil || unix.Getrlimit(unix.RLIMIT_AS, &limit) != nil || limit.Cur != unix.RLIM_INFINITY {
		return
	}
	// The kernel refuses even untouched memory beyond what the machine has.
	size = min(size, largest, int64(info.Totalram)*int64(info.Unit)/4)
	_ = unix.Madvise(make([]byte, size), unix.MADV_HUGEPAGE) // it is only advice
	runtime.GC()
}
