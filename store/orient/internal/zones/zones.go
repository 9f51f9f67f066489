// Package zones works out what a database's time zone can be. OrientDB keeps a DATE as midnight in that
// zone, and its exports do not name it.
package zones

import (
	_ "embed"
	"slices"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // so that every name works on every machine
)

// names has one IANA name for each different history of offsets since 1900.
//
//go:embed names.txt
var names string

// Day is its length in milliseconds.
const Day = 24 * 3600 * 1000

// Set is the zones that a database may be in.
type Set []*time.Location

// All returns every zone.
var All = sync.OnceValue(func() Set {
	all := Set{time.UTC}
	for name := range strings.FieldsSeq(names) {
		if zone, err := time.LoadLocation(name); err == nil { // a later release of the data may drop a name
			all = append(all, zone)
		}
	}
	for hours := -11; hours <= 14; hours++ { // a server can be set to a plain offset
		all = append(all, time.FixedZone("", hours*3600))
	}
	return all
})

// Java's calendar knows no changes of offset before 1900, and takes today's standard time for back then.
var firstChange = time.Date(1900, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli()

func offset(zone *time.Location, millis int64) int64 {
	t := time.UnixMilli(millis).In(zone)
	_, seconds := t.Zone()
	if millis < firstChange {
		_, january := time.Date(2025, 1, 1, 0, 0, 0, 0, zone).Zone()
		_, july := time.Date(2025, 7, 1, 0, 0, 0, 0, zone).Zone()
		seconds = min(january, july)
	}
	return int64(seconds) * 1000
}

// Wall returns what a clock in the zone shows at an instant, as the instant at which one in UTC does.
func Wall(zone *time.Location, millis int64) int64 { return millis + offset(zone, millis) }

// DayOf returns the start of the day that a wall time is on.
func DayOf(wall int64) int64 { return wall - (wall%Day+Day)%Day }

// Midnight returns the instant at which a day starts in a zone. day is its start in UTC.
func Midnight(zone *time.Location, day int64) int64 {
	before, after := offset(zone, day-Day), offset(zone, day+Day)
	if Wall(zone, day-after) == day {
		return day - after // of two, Java takes the later
	}
	return day - before // which is also right if the clocks skip midnight
}

// IsMidnight reports whether a day starts at an instant.
func IsMidnight(zone *time.Location, millis int64) bool {
	wall := Wall(zone, millis)
	return wall%Day == 0 || Midnight(zone, DayOf(wall)) == millis
}

// Explaining returns the zones in which all of the instants are midnights.
func (s Set) Explaining(instants ...int64) Set {
	return slices.DeleteFunc(slices.Clone(s), func(zone *time.Location) bool {
		return slices.ContainsFunc(instants, func(millis int64) bool { return !IsMidnight(zone, millis) })
	})
}

// Midnight returns the instant at which a day starts, if the zones agree on it.
func (s Set) Midnight(day int64) (int64, bool) {
	if len(s) == 0 {
		return 0, false
	}
	first := Midnight(s[0], day)
	return first, !slices.ContainsFunc(s, func(zone *time.Location) bool { return Midnight(zone, day) != first })
}
