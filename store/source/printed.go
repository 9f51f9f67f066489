package source

import "regexp"

const (
	uuidPattern = `[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`
	// promptPattern is the command line that people paste along with its output.
	promptPattern = `^\s*(.*(ctl|ovsdb-client) .*\n\s*)?`
)

// printedForms are what the tools of Open vSwitch print. It cannot be read back, since it lacks the schema.
var printedForms = []struct {
	command string
	start   *regexp.Regexp
}{
	{"ovs-vsctl list, or ovn-nbctl's or ovn-sbctl's", regexp.MustCompile(promptPattern + `_uuid +: ` + uuidPattern)},
	{"ovs-vsctl show", regexp.MustCompile(promptPattern + uuidPattern + `\r?\n +(Bridge|Manager|ovs_version:) `)},
	{"ovn-nbctl show or ovn-sbctl show", regexp.MustCompile(promptPattern + `((switch|router) ` + uuidPattern + `|Chassis \S+\r?\n +(hostname:|Encap) )`)},
	{"ovsdb-client dump", regexp.MustCompile(promptPattern + `(\w+ table\r?\n_uuid\b|\{"caption":"\w+ table")`)},
}

// printedForm says what text is and what to collect instead, if it is one of printedForms.
func printedForm(text string) string {
	const enough = 512
	for _, form := range printedForms {
		if form.start.MatchString(text[:min(len(text), enough)]) {
			return "text from " + form.command + ", not a database; collect the database file, such as /etc/openvswitch/conf.db or " +
				"ovnnb_db.db, or run ovsdb-client backup > FILE"
		}
	}
	return ""
}
