package fieldtext

import (
	"fmt"
	"slices"
	"time"
)

// localTimes returns the instants that a time without an offset can mean in the codec's zone, earliest
// first: two when clocks went back. If they skipped it, skipped is set, and the instant is as long after
// the jump as the time would have been.
func (c Codec) localTimes(text string) (instants []int64, skipped bool, err error) {
	wall, err := ParseTime(text)
	parts := timePattern.FindStringSubmatch(text)
	if err != nil || c.Zone == nil || parts == nil || parts[9] != "" {
		return []int64{wall}, false, err
	}
	offsetAt := func(millis int64) int64 {
		_, seconds := time.UnixMilli(millis).In(c.Zone).Zone()
		return int64(seconds) * 1000
	}
	day := (24 * time.Hour).Milliseconds()
	before, after := offsetAt(wall-day), offsetAt(wall+day)
	for _, offset := range slices.Compact([]int64{before, after}) {
		if offsetAt(wall-offset) == offset {
			instants = append(instants, wall-offset)
		}
	}
	if instants == nil {
		return []int64{wall - before}, true, nil
	}
	return instants, false, nil
}

// parseTime reads what a user has written. A plain day means its first moment.
func (c Codec) parseTime(text string) (int64, error) {
	instants, skipped, err := c.localTimes(text)
	if err != nil || !skipped && len(instants) == 1 || timePattern.FindStringSubmatch(text)[4] == "" {
		return instants[0], err
	}
	return 0, fmt.Errorf("is skipped or repeated by a change of clocks in %s; add its offset, as in -04:00", c.Zone)
}

// StoredTime reads a time that a file has as text. Like Java, it takes the later of two that it can mean.
func (c Codec) StoredTime(text string) (int64, error) {
	instants, _, err := c.localTimes(text)
	return instants[len(instants)-1], err
}
