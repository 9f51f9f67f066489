package zones

import (
	"strings"
	"testing"
	"time"
)

func at(t *testing.T, text string) int64 {
	t.Helper()
	parsed, err := time.Parse(time.RFC3339, text)
	if err != nil {
		t.Fatal(err)
	}
	return parsed.UnixMilli()
}

func TestMidnightsFromEvidence(t *testing.T) {
	for _, c := range []struct{ seen, day, want string }{
		{"2024-05-01T04:00:00Z", "2024-06-01", "2024-06-01T04:00:00Z"},
		{"2024-05-01T04:00:00Z", "2024-12-01", ""}, // New York, or Caracas
		{"2024-03-11T04:00:00Z 2024-03-10T05:00:00Z", "2024-12-01", "2024-12-01T05:00:00Z"},
		{"2024-04-30T18:30:00Z", "2024-12-01", "2024-11-30T18:30:00Z"},
		{"2024-01-01T11:00:00Z", "2024-01-05", ""}, // either side of the date line
		{"2024-05-01T10:23:45Z", "2024-06-01", ""},
	} {
		var seen []int64
		for text := range strings.FieldsSeq(c.seen) {
			seen = append(seen, at(t, text))
		}
		got, agreed := All().Explaining(seen...).Midnight(at(t, c.day+"T00:00:00Z"))
		if agreed != (c.want != "") || agreed && got != at(t, c.want) {
			t.Errorf("%s after %s: got %v, %v; want %q", c.day, c.seen, time.UnixMilli(got).UTC(), agreed, c.want)
		}
	}
}

func TestOddMidnights(t *testing.T) {
	for _, c := range []struct{ zone, day, want string }{
		{"America/Sao_Paulo", "2018-11-04", "2018-11-04T03:00:00Z"}, // the day starts at 01:00
		{"America/New_York", "1850-07-01", "1850-07-01T05:00:00Z"},
	} {
		zone, err := time.LoadLocation(c.zone)
		if err != nil {
			t.Fatal(err)
		}
		if got := Midnight(zone, at(t, c.day+"T00:00:00Z")); got != at(t, c.want) || !IsMidnight(zone, got) {
			t.Errorf("%s in %s starts at %v", c.day, c.zone, time.UnixMilli(got).UTC())
		}
	}
}
