package integration

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// propertyKind is a type of property, with constraints and values to choose from, all as JSON.
type propertyKind struct {
	declaration         string
	constraints, values []string
	indexable           bool
}

var (
	sizeLimits   = []string{`"min":"1"`, `"max":"2"`}
	numberLimits = []string{`"min":"0"`, `"max":"100"`}
	someLinks    = []string{`"#20:0"`, `"#21:0"`, `"#22:0"`, `"#22:1"`}
	someParts    = []string{
		`{"@type":"d","@class":"Part","k":1}`, `{"@type":"d","@class":"Part","k":9}`, `{"@type":"d","@class":"Part"}`,
		`{"@type":"d","@class":"Other","k":1}`, `{"@type":"d","@class":"SubPart","k":2}`,
	}
	linkedClasses = []string{`"linked-class":"C0"`, `"linked-class":"C1"`, `"linked-class":"C2"`}

	propertyKinds = []propertyKind{
		{`"INTEGER"`, numberLimits, strings.Fields(`0 1 7 42 99 100 101 -1`), true},
		{`"LONG"`, numberLimits, strings.Fields(`0 3 100 5000000000 -1`), true},
		{`"SHORT"`, numberLimits, strings.Fields(`0 2 100 101 -1`), true},
		{`"DOUBLE"`, numberLimits, strings.Fields(`0.0 0.5 100.0 100.5 -0.5`), true},
		{`"DECIMAL"`, numberLimits, strings.Fields(`0.25 99.99 100.01 -0.01`), false},
		{`"BOOLEAN"`, nil, strings.Fields(`true false`), false},
		{`"STRING"`, append([]string{`"regexp":"\\p{L}+"`, `"regexp":"[\\w&&[^b]]*"`, `"regexp":"(?i)[a-zé]+"`}, sizeLimits...),
			strings.Fields(`"" "a" "A" "ab" "abc" "é" "É" "😀" "a😀" "ΑΣ" "ας" "7"`), true},
		{`"DATE"`, []string{`"min":"2000-01-01"`, `"max":"2020-12-31"`}, strings.Fields(`"1999-12-31" "2000-01-01" "2020-12-31" "2021-01-01"`), true},
		{`"DATETIME"`, []string{`"min":"2000-01-01 12:00:00"`}, []string{`"2000-01-01 11:59:59"`, `"2000-01-01 12:00:00"`, `"2024-02-29 00:00:01"`}, true},
		{`"BINARY"`, sizeLimits, strings.Fields(`"AAE=" "AAEC" "AAECAw=="`), false},
		{`"LINK"`, linkedClasses, someLinks, true},
		{`"LINKLIST"`, append(linkedClasses, sizeLimits...), listsOf(someLinks), false},
		{`"LINKSET"`, append(linkedClasses, sizeLimits...), listsOf(someLinks), false},
		{`"LINKMAP"`, append(linkedClasses, sizeLimits...), mapsOf(someLinks), false},
		{`"EMBEDDED"`, []string{`"linked-class":"Part"`}, someParts, false},
		{`"EMBEDDEDLIST"`, append([]string{`"linked-class":"Part"`}, sizeLimits...), listsOf(someParts), false},
		{`"EMBEDDEDMAP"`, append([]string{`"linked-class":"Part"`}, sizeLimits...), mapsOf(someParts), false},
		{`"EMBEDDEDLIST","linked-type":"INTEGER"`, sizeLimits, listsOf(strings.Fields(`1 2 3 4`)), true},
		{`"EMBEDDEDSET","linked-type":"STRING"`, sizeLimits, listsOf(strings.Fields(`"a" "b" "c" "A"`)), true},
	}
)

func listsOf(items []string) []string {
	lists := []string{"[]", "[" + strings.Join(items[:2], ",") + "]", "[" + strings.Join(items[1:4], ",") + "]"}
	for _, item := range items {
		lists = append(lists, "["+item+"]")
	}
	return lists
}

func mapsOf(items []string) []string {
	maps := []string{"{}", fmt.Sprintf(`{"a":%s,"b":%[1]s,"c":%[1]s}`, items[0])}
	for _, item := range items {
		maps = append(maps, `{"a":`+item+"}")
	}
	return maps
}

const (
	randomClasses, recordsPerClass, firstCluster = 3, 4, 20

	partClasses = `{"name":"Part","default-cluster-id":-1,"cluster-ids":[-1],"abstract":true,"properties":[{"name":"k","type":"INTEGER","mandatory":true,"max":"5"}]},
{"name":"SubPart","default-cluster-id":-1,"cluster-ids":[-1],"abstract":true,"super-classes":["Part"]},{"name":"Other","default-cluster-id":-1,"cluster-ids":[-1],"abstract":true}`
)

// randomExport has the classes C0 to C2, of which C2 descends from C1. Record 2 of C1 is named r1x2.
type randomExport struct {
	*rand.Rand
	fields                    [randomClasses][]string
	kinds                     map[string]propertyKind
	classes, records, indexes []string
	readOnly                  []string
}

func newRandomExport(r *rand.Rand) *randomExport {
	x := &randomExport{Rand: r, kinds: map[string]propertyKind{"stray": propertyKinds[0]}}
	for class := range randomClasses {
		x.addClass(class)
		for n := range recordsPerClass {
			members := fmt.Sprintf(`{"@type":"d","@rid":"#%d:%d","@version":1,"@class":"C%d","name":"r%[3]dx%[2]d"`, firstCluster+class, n, class)
			for _, field := range x.fields[class] {
				if value := x.value(field); value != "" && x.IntN(4) > 0 {
					members += fmt.Sprintf(`,%q:%s`, field, value)
				}
			}
			x.records = append(x.records, members+"}")
		}
	}
	return x
}

func (x *randomExport) sometimes(n int, text string) string {
	if x.IntN(n) == 0 {
		return text
	}
	return ""
}

func (x *randomExport) addClass(class int) {
	properties, parent := []string{`{"name":"name","type":"STRING"}`}, ""
	if class == 2 {
		properties, parent, x.fields[2] = nil, `,"super-classes":["C1"]`, slices.Clone(x.fields[1])
	}
	for n := range 3 {
		field, kind := fmt.Sprintf("f%d%d", class, n), pick(x.Rand, propertyKinds)
		x.fields[class], x.kinds[field] = append(x.fields[class], field), kind
		text := fmt.Sprintf(`{"name":%q,"type":%s`, field, kind.declaration) + x.sometimes(8, `,"mandatory":true`) + x.sometimes(4, `,"not-null":true`)
		// The engine compares documents by their address in memory, so to it an unchanged one may have changed.
		if x.IntN(6) == 0 && !strings.Contains(strings.Join(kind.values, ""), "@type") {
			text, x.readOnly = text+`,"readonly":true`, append(x.readOnly, field)
		}
		if len(kind.constraints) > 0 {
			text += x.sometimes(1+x.IntN(2), ","+pick(x.Rand, kind.constraints))
		}
		properties = append(properties, text+"}")
		if kind.indexable && x.IntN(5) == 0 {
			x.addIndex(class, field)
		}
	}
	x.classes = append(x.classes, fmt.Sprintf(`{"name":"C%d","default-cluster-id":%d,"cluster-ids":[%[2]d]%s%s,"properties":[%s]}`,
		class, firstCluster+class, x.sometimes(2, `,"strictMode":true`), parent, strings.Join(properties, ",")))
}

func (x *randomExport) addIndex(class int, field string) {
	words := strings.Split(x.kinds[field].declaration, `"`)
	definition, keyType := "OPropertyIndexDefinition", words[len(words)-2]
	if len(words) > 3 {
		definition = "OPropertyListIndexDefinition"
	}
	x.indexes = append(x.indexes, fmt.Sprintf(`{"name":"by_%s","type":"UNIQUE","algorithm":"CELL_BTREE","clustersToIndex":[%s],"definition":{`+
		`"defClass":"com.orientechnologies.orient.core.index.%s","stream":{"@type":"d","className":"C%d","field":%[1]q,"keyType":%[5]q,"collate":%q,"nullValuesIgnored":%v}}}`,
		field, []string{`"c0"`, `"c1","c2"`, `"c2"`}[class], definition, class, keyType, pick(x.Rand, []string{"default", "ci"}), x.IntN(4) > 0))
}

// value returns a value for a field, or "" for none.
func (x *randomExport) value(field string) string {
	if x.IntN(6) == 0 {
		return pick(x.Rand, []string{"", "null"})
	}
	return pick(x.Rand, x.kinds[field].values)
}

func (x *randomExport) text() string {
	return `{"info":{"name":"random","exporter-version":13,"engine-version":"3.2.27"},` +
		`"clusters":[{"name":"internal","id":0},{"name":"c0","id":20},{"name":"c1","id":21},{"name":"c2","id":22}],` +
		`"schema":{"version":1,"classes":[` + partClasses + ",\n" + strings.Join(x.classes, ",\n") + `]},` +
		`"records":[{"@type":"b","@rid":"#0:0","value":"AAAAAA=="},{"@type":"d","@rid":"#0:1"},{"@type":"d","@rid":"#0:2"},` + "\n" +
		strings.Join(x.records, ",\n") + `],"brokenRids":[],"indexes":[` + strings.Join(x.indexes, ",\n") + "]}"
}

// ROWFS_EXPORTS is the number of exports; make soak raises it.
func TestRandomExportsGetTheEnginesVerdicts(t *testing.T) {
	e := newEnv(t)
	e.needs("OrientDB-" + orientVersions[0])
	r, verdicts := e.random(), map[bool]int{}
	for n := range e.setting("ROWFS_EXPORTS", 15) {
		e.sub(fmt.Sprint(n), func(e *env) {
			x := newRandomExport(r)
			e.compareEdits(x, e.compareChecks(x), verdicts)
			if e.Failed() {
				e.Log(x.text())
			}
		})
	}
	if verdicts[true] == 0 || verdicts[false] == 0 {
		e.Errorf("edits accepted and refused: %v", verdicts)
	}
}

// compareChecks drops indexes and foreign parts until the export imports, and returns the names of its invalid records.
func (e *env) compareChecks(x *randomExport) (invalid []string) {
	for {
		e.write("random.json", x.text())
		lines, failure := e.judge(orientVersions[0], "audit "+e.path("random.json"))
		report, _ := e.try(`rowfs check random.json`)
		if strings.Contains(failure, "incompatible with Part") { // unlike other constraints, this one stops an import
			e.contains(report, "the document is a Other, not a Part")
			for i, record := range x.records {
				x.records[i] = strings.ReplaceAll(record, `"Other"`, `"Part"`)
			}
			continue
		}
		equal(e, "duplicate keys; OrientDB says "+failure+"; check says "+report, strings.Contains(report, "unique index"), failure != "")
		if failure != "" && len(x.indexes) > 0 {
			x.indexes = x.indexes[1:]
			continue
		}
		for _, line := range lines {
			name, _, _ := strings.Cut(line, ":")
			invalid = append(invalid, name)
		}
		for i := range x.records {
			name := fmt.Sprintf("r%dx%d", i/recordsPerClass, i%recordsPerClass)
			place := fmt.Sprintf("row %d:%d", firstCluster+i/recordsPerClass, i%recordsPerClass)
			if strings.Contains(report, place) != slices.Contains(invalid, name) {
				e.Errorf("%s: OrientDB says\n%s\ncheck says\n%s", name, strings.Join(lines, "\n"), report)
			}
		}
		return invalid
	}
}

var randomRID = regexp.MustCompile(`#2(\d):(\d)`)

// compareEdits leaves invalid records alone: OrientDB refuses any change to those, and rowfs lets one mend them.
func (e *env) compareEdits(x *randomExport, invalid []string, verdicts map[bool]int) {
	e.sh(`cp random.json edited.json`)
	e.mount("edited.json")
	var edits []string
	var refusals []error
	for range 60 {
		class, n := x.IntN(randomClasses), x.IntN(recordsPerClass)
		if slices.Contains(invalid, fmt.Sprintf("r%dx%d", class, n)) {
			continue
		}
		field, rid := pick(x.Rand, append([]string{"stray"}, x.fields[class]...)), fmt.Sprintf("%d:%d", firstCluster+class, n)
		value, member := x.value(field), ""
		if value != "" {
			member = fmt.Sprintf(",%q:%s", field, value)
		} else if slices.Contains(x.readOnly, field) {
			continue // the engine overlooks that removal, and rowfs refuses it
		}
		if !strings.Contains(value, "@type") { // the engine would save a document's first owner too, and check that
			member = fmt.Sprintf(`,"@class":"C%d"%s`, class, member)
		}
		edits = append(edits, fmt.Sprintf(`#%s %s {"@type":"d"%s}`, rid, field, member))
		refusals = append(refusals, e.setMember(fmt.Sprintf("m/C%d/%s.json", class, rid), field, strings.ReplaceAll(value, `"@type":"d",`, "")))
	}
	e.unmount()
	e.write("random.json.edits", randomRID.ReplaceAllString(strings.Join(edits, "\n"), "<r${1}x$2>"))
	answers, failure := e.judge(orientVersions[0], "edit "+e.path("random.json"))
	equal(e, "answers; "+failure, len(answers), len(edits))
	for i, answer := range answers {
		verdicts[refusals[i] == nil]++
		if (answer == "accepted") != (refusals[i] == nil) {
			e.Errorf("after\n%s\nOrientDB: %s\nrowfs: %v", strings.Join(edits[:i+1], "\n"), answer, refusals[i])
			return // the two have parted
		}
	}
}

// setMember changes one member of a row file. An empty value removes it.
func (e *env) setMember(file, name, value string) error {
	var row map[string]json.RawMessage
	e.must(json.Unmarshal([]byte(e.read(file)), &row))
	delete(row, name)
	if value != "" {
		row[name] = json.RawMessage(value)
	}
	text, err := json.Marshal(row)
	e.must(err)
	if e.save(file, string(text)) != nil {
		return errors.New(e.lastRefusal())
	}
	return nil
}

func TestPatternsMatchAsInJava(t *testing.T) {
	e := newEnv(t)
	r := e.random()
	atoms := strings.Fields(`a é \w \d \s \h . [a-z&&[^b]] [^a[b]] [a-c[0-9]] \p{L} \p{Lu} \p{Alpha} \p{IsAlphabetic} \p{javaLowerCase} \P{Punct}
		\p{InGreek} \Qa.\E \x41 \u00e9 \0141 (a|b) (?i:A) (?iu:É) (?<n>a)\k<n> (?=a). (?>a*) \b $ \R`)
	letters := []string{"a", "a", "a", "b", "A", "é", "É", "7", ".", " ", "λ", "😀"}
	var pairs, classes, records []string
	for n := range 600 {
		var pattern, text string
		for range 1 + r.IntN(2) {
			pattern += pick(r, atoms) + pick(r, []string{"", "", "*", "+", "?", "*+", "{1,2}"})
			text += pick(r, letters)
		}
		pairs = append(pairs, pattern, text)
		classes = append(classes, fmt.Sprintf(`{"name":"C%d","properties":[{"name":"s","type":"STRING","regexp":%q}]}`, n, pattern))
		records = append(records, fmt.Sprintf(`{"@type":"d","@rid":"#%d:0","@class":"C%d","s":%q}`, firstCluster+n, n, text))
	}
	e.write("pairs", strings.Join(pairs, "\n"))
	e.write("patterns.json", `{"schema":{"version":1,"classes":[`+strings.Join(classes, ",")+`]},"records":[`+strings.Join(records, ",")+`]}`)
	answers, failure := e.judge(orientVersions[0], "match "+e.path("pairs"))
	equal(e, "answers; "+failure, len(answers), len(records))
	report, _ := e.try(`rowfs check patterns.json`)
	for n, answer := range answers {
		if strings.Contains(report, fmt.Sprintf("table C%d, row", n)) != (answer != "true") {
			e.Errorf("%s on %q: Java says %s, and check does not", pairs[2*n], pairs[2*n+1], answer)
		}
	}
}
