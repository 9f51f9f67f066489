package procfs

import (
	"errors"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// tick is the unit of a process's start time on every architecture that Go supports.
const tick = 10 * time.Millisecond

// ticksAt returns a time as ticks since boot, rounded down generously.
func ticksAt(when time.Time) int64 {
	var now unix.Timespec
	if unix.ClockGettime(unix.CLOCK_BOOTTIME, &now) != nil {
		return 0
	}
	return int64((time.Duration(now.Nano())-time.Since(when))/tick) - 2
}

type process struct {
	started int64 // in ticks since boot
	// ending means that it has begun to exit, so it writes no more.
	ending bool
}

var errUnclear = errors.New("the process cannot be judged")

func (p Proc) stat(pid string) (process, error) {
	// Positions after the command's name, and the kernel's PF_EXITING.
	const flagsAt, threadsAt, startedAt, exiting = 6, 17, 19, 0x4
	text, err := os.ReadFile(p.Root + "/" + pid + "/stat")
	if err != nil {
		return process{}, err
	}
	fields := strings.Fields(string(text[strings.LastIndexByte(string(text), ')')+1:]))
	if len(fields) <= startedAt {
		return process{}, errUnclear
	}
	flags, flagsErr := strconv.ParseUint(fields[flagsAt], 10, 64)
	started, startedErr := strconv.ParseInt(fields[startedAt], 10, 64)
	ending := flags&exiting != 0
	if ending && fields[threadsAt] != "1" {
		return process{}, errUnclear // its other threads have descriptors that /proc no longer lists
	}
	return process{started, ending}, errors.Join(flagsErr, startedErr)
}
