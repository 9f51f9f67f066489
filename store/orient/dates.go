package orient

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"rowfs/codec"
	"rowfs/store"
	"rowfs/store/orient/internal/zones"
)

// mostEvidence is how many different dates are enough to tell a zone by.
const mostEvidence = 2000

// zoneGuess is what an export's own dates say about its database's time zone.
type zoneGuess struct {
	// known is false for a file without dates.
	known bool
	// candidates is empty if no one zone explains them all.
	candidates zones.Set
}

func guessFrom(dates ...int64) zoneGuess {
	candidates := zones.All().Explaining(dates...)
	if len(candidates) > 0 && candidates[0] == time.UTC {
		// So are London's in winter, where a midnight in UTC falls on the right day in summer too.
		candidates = candidates[:1]
	}
	return zoneGuess{len(dates) > 0, candidates}
}

// guessZoneLazily leaves the search for dates until one is written or checked.
func (m *model) guessZoneLazily(s *store.Snapshot) {
	m.guess = sync.OnceValue(func() zoneGuess { return guessFrom(m.storedDates(s)...) })
	m.def.ZoneIsUnknown = func() bool { return m.def.Zone == nil && !m.guess().known }
}

// storedDates returns the DATEs that are kept as milliseconds. One in text form says nothing of a zone.
func (m *model) storedDates(s *store.Snapshot) []int64 {
	declared := []string{"=a"} // how the text of a record with a date can be told
	for _, class := range m.def.Classes {
		for _, p := range class.Properties {
			if p.Owner == class.Name && (p.Type.Kind == codec.Date || p.Type.Item != nil && p.Type.Item.Kind == codec.Date) {
				declared = append(declared, p.Name)
			}
		}
	}
	seen := map[int64]bool{}
	for _, t := range m.tables {
		for _, r := range s.Rows(t.Table) {
			text := asRow(r).text
			if len(seen) >= mostEvidence || t.system {
				break
			}
			if !isASCIIOnly(declared) || slices.ContainsFunc(declared, func(mark string) bool { return strings.Contains(text, mark) }) {
				noteDates(seen, asRow(r))
			}
		}
	}
	return slices.Collect(maps.Keys(seen))
}

// isASCIIOnly reports whether names stand in an export as they are, without escapes.
func isASCIIOnly(names []string) bool {
	return !slices.ContainsFunc(names, func(name string) bool { return utf8.RuneCountInString(name) != len(name) })
}

func noteDates(seen map[int64]bool, r *row) {
	for _, f := range r.AppendFields(nil) {
		for v := range f.Value.Walk {
			if v.Kind == codec.Date && !seen[v.Int] && strings.Contains(r.text, strconv.FormatInt(v.Int, 10)) {
				seen[v.Int] = true
			}
		}
	}
}

const zoneHint = "give the database's time zone with --timezone"

// placeDate returns a DATE as the midnight in the database's zone that it stands for. Without a zone, a
// plain day has been read as midnight in UTC.
func (a admission) placeDate(date, old codec.Value) (codec.Value, *store.Violation) {
	if zone := a.def.Zone; zone != nil {
		return placeIn(zone, date)
	}
	guess := a.guess()
	if len(guess.candidates) == 0 && old.Kind == codec.Date {
		guess = guessFrom(old.Int)
	}
	switch {
	case date.Int%zones.Day != 0:
		if len(guess.candidates.Explaining(date.Int)) == 0 || !guess.known {
			return date, trap("a date is a midnight; the importer would drop the time of day from %s. Write the day alone, or %s", show(date), zoneHint)
		}
	case guess.known:
		midnight, agreed := guess.candidates.Midnight(date.Int)
		if !agreed {
			return date, invalid("time zone", "the file's dates do not tell when %s starts in its database; %s", dayText(date.Int), zoneHint)
		}
		date.Int = midnight
	}
	return date, nil
}

func dayText(millis int64) string { return time.UnixMilli(millis).UTC().Format(time.DateOnly) }

func placeIn(zone *time.Location, date codec.Value) (codec.Value, *store.Violation) {
	// Go and Java differ on offsets before 1900, and the text was read by Go's.
	local := time.UnixMilli(date.Int).In(zone)
	year, month, day := local.Date()
	if local.Equal(time.Date(year, month, day, 0, 0, 0, 0, zone)) {
		date.Int = zones.Midnight(zone, time.Date(year, month, day, 0, 0, 0, 0, time.UTC).UnixMilli())
	}
	if !zones.IsMidnight(zone, date.Int) {
		return date, trap("a date is a midnight in %s; the importer would drop the time of day from %s", zone, show(date))
	}
	return date, nil
}

// auditDate raises no alarm that some zone would explain.
func (a admission) auditDate(date codec.Value) *store.Violation {
	if zone := a.def.Zone; zone != nil {
		_, v := placeIn(zone, date)
		return v
	}
	const quarterHour = zones.Day / 96 // every offset of today is a multiple
	if date.Int%quarterHour == 0 || len(zones.All().Explaining(date.Int)) > 0 {
		return nil
	}
	return trap("a date is a midnight, and %s is none in any time zone; the importer drops the time of day", show(date))
}

// possibleZones returns the zones in which a time may have to keep to its property's limits.
func (a admission) possibleZones() zones.Set {
	if a.def.Zone != nil {
		return zones.Set{a.def.Zone}
	}
	guess := a.guess()
	switch {
	case a.wallClock:
		return zones.Set{time.UTC} // as it has been read
	case a.auditing && (!guess.known || len(guess.candidates) == 0):
		return zones.All()
	case a.auditing: // a time in text form has been read as UTC
		return append(zones.Set{time.UTC}, guess.candidates...)
	case len(guess.candidates) == 0:
		return zones.Set{time.UTC}
	}
	return guess.candidates
}

// today is the value of sysdate() for a DATE, as if a user had written the day.
func (m *model) today(now int64) codec.Value {
	if zone := m.def.Zone; zone != nil {
		return codec.Value{Kind: codec.Date, Int: zones.Midnight(zone, zones.DayOf(zones.Wall(zone, now)))}
	}
	return codec.Value{Kind: codec.Date, Int: zones.DayOf(now)}
}
