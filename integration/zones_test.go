package integration

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// importedIn returns what a database in a time zone has after an import.
func (e *env) importedIn(zone, file string) string {
	e.Helper()
	judgesMu.Lock()
	defer judgesMu.Unlock()
	e.ask(orientVersions[0], "zone "+zone)
	defer e.ask(orientVersions[0], "zone UTC")
	records, failure := e.ask(orientVersions[0], "import "+e.path(file))
	equal(e, "the import's failure", failure, "")
	return strings.Join(records, "\n")
}

func (e *env) midnight(zone, day string) int64 {
	location, err := time.LoadLocation(zone)
	e.must(err)
	start, err := time.ParseInLocation(time.DateOnly, day, location)
	e.must(err)
	return start.UnixMilli()
}

// writeDatedExport gives Ada and Bob their birthdays as a database in a zone would have.
func (e *env) writeDatedExport(zone, ada, bob string) {
	e.makeExport(orientVersions[0])
	e.write("dated.json", e.altered(e.sh(`zcat export.json.gz`),
		`"name":"Ada",`, fmt.Sprintf(`"name":"Ada","born":%d,`, e.midnight(zone, ada)),
		`"name":"Bob",`, fmt.Sprintf(`"name":"Bob","born":%d,`, e.midnight(zone, bob))))
}

// The days lie on both sides of New York's changes of the clock, and on them.
var daysAroundDaylightSaving = []string{"2024-03-09", "2024-03-10", "2024-03-11", "2024-06-01", "2024-11-03", "2024-11-04"}

func TestADayComesBackAsThatDay(t *testing.T) {
	for _, zone := range []string{"America/New_York", "Asia/Kolkata"} {
		t.Run(zone, func(t *testing.T) {
			e := newEnv(t)
			e.writeDatedExport(zone, "2024-01-15", "2023-07-04")
			e.sh(`rowfs check dated.json; rowfs check dated.json --timezone "$1"`, zone)
			e.mount("dated.json", "--timezone", zone)
			e.contains(e.read("m/Person/Ada/born"), "2024-01-15T00:00:00")
			var want []string
			for i, day := range daysAroundDaylightSaving {
				e.sh(`mkdir m/Typed/day$1; echo $2 > m/Typed/day$1/adate; echo $2 12:00:00 > m/Typed/day$1/adatetime`, fmt.Sprint(i), day)
				e.contains(e.read(fmt.Sprintf("m/Typed/day%d/adate", i)), day+"T00:00:00")
				noon := e.number(strings.TrimSpace(e.sh(`TZ=$1 date -d "$2 12:00" +%s000`, zone, day)))
				want = append(want, fmt.Sprintf("Typed(adate=Date:%d adatetime=Date:%d name=String:day%d)", e.midnight(zone, day), noon, i))
			}
			e.unmount()
			e.contains(e.importedIn(zone, "dated.json"), want...)
			e.fails(`rowfs check dated.json --timezone Europe/Rome`, "midnight in Europe/Rome")
		})
	}
}

func TestTheZoneIsTakenFromTheFilesDates(t *testing.T) {
	for zone, days := range map[string][3]string{
		"America/New_York": {"2024-01-15", "2024-07-04", "2024-06-01"},
		"Asia/Kolkata":     {"2024-01-15", "2024-01-16", "2024-06-01"},
	} {
		t.Run(zone, func(t *testing.T) {
			e := newEnv(t)
			e.writeDatedExport(zone, days[0], days[1])
			e.mount("dated.json")
			e.commits(1, `echo $1 > m/Person/Ada/born`, days[2])
			e.unmount()
			e.contains(e.importedIn(zone, "dated.json"), fmt.Sprintf("born=Date:%d code=Long:1", e.midnight(zone, days[2])))
		})
	}
}

func TestADayThatTheFilesDatesCannotPlaceIsRefused(t *testing.T) {
	e := newEnv(t)
	e.writeDatedExport("America/New_York", "2024-01-15", "2024-01-16") // or Bogotá, which has no summer time
	e.mount("dated.json")
	e.has("m/Person/Ada/born", "2024-01-15T05:00:00Z\n")
	e.refuses(`echo 2024-06-01 > m/Person/Ada/born`, einval, "--timezone")
	e.unmount()
	e.fails(`rowfs mount dated.json m --timezone Mars/Olympus`, "Mars/Olympus")
}

func TestADayInAFileWithoutDatesSuitsEveryZone(t *testing.T) {
	e := newEnv(t)
	e.mountExport()
	e.commits(1, `echo 2024-06-01 > m/Person/Ada/born`)
	e.unmount()
	for _, zone := range []string{"America/New_York", "Asia/Kolkata"} {
		e.contains(e.importedIn(zone, "export.json.gz"), fmt.Sprintf("born=Date:%d ", e.midnight(zone, "2024-06-01")))
	}
}

func TestAnEditLeavesADateInTextFormAlone(t *testing.T) {
	e := newEnv(t)
	e.makeExport(orientVersions[0])
	e.write("text.json", e.altered(e.sh(`zcat export.json.gz`),
		inBox(`"doc":{"@type":"d","n":1,"at":"2024-06-01 12:00:00","tags":{"@version":"v","k":1},"@fieldTypes":"at=t"}`)...))
	before := e.importedIn("America/New_York", "text.json")
	e.mount("text.json")
	e.commits(3, `cd m/Thing; sed -i s/^n=1/n=2/ box/doc; sed -i 's/"n": 2/"n": 3/' box.json; sed -i s/n:3/n:4/ box.csv`)
	e.unmount()
	equal(e, "the import", e.importedIn("America/New_York", "text.json"), e.altered(before, "n=Integer:1 tags", "n=Integer:4 tags"))
}
