package integration

import (
	"fmt"
	"strings"
	"testing"
)

func oneColumn(columnType string) string {
	return `{"name":"d","tables":{"T":{"columns":{"c":{"type":` + columnType + `}}}}}`
}

func TestCheckRefusesTheSchemasThatOVSRefuses(t *testing.T) {
	var schemas []string
	for _, key := range strings.Fields(`"integer","minInteger":5,"maxInteger":3 "integer","minInteger":3,"maxInteger":3 "integer","minLength":1
		"real","minReal":5,"maxReal":3 "real","minReal":1 "string","minLength":5,"maxLength":3 "string","maxLength":-1 "string","minLength":-1
		"string","maxLength":4294967295 "string","maxLength":4294967296 "string","enum":["set",[]] "string","enum":"a" "string","enum":"a","maxLength":5
		"uuid","refTable":"T","refType":"week" "uuid","refTable":"T","refType":"weak" "uuid","refType":"weak" "uuid","refTable":"" "boolean","Enum":true`) {
		schemas = append(schemas, oneColumn(`{"key":{"type":`+key+`}}`))
	}
	for _, rest := range strings.Fields(`"max":4294967295 "max":4294967294 "Min":0 "min":null "value":"real" "size":1`) {
		schemas = append(schemas, oneColumn(`{"key":"string",`+rest+`}`))
	}
	for _, table := range strings.Fields(`"indexes":[[]] "indexes":[["c"]] "indexes":[["e"]] "indexes":[["_uuid"]] "indexes":[["_version"]] "indexes":[]
		"maxRows":0 "maxRows":1 "isroot":true "mutable":false "mutable":1 "columns":{} "columns":{"x":{"type":"real","doc":""}}`) {
		schemas = append(schemas, `{"name":"d","tables":{"T":{"columns":{"c":{"type":"string"},"e":{"type":"string","ephemeral":true}},`+table+`}}}`)
	}
	for _, top := range strings.Fields(`"version":"xxx" "version":"1.2" "version":"1.2.3" "version":"1.2.3a" "version":"" "cksum":5 "cksum":"x" "name":"a-b" "name":"_a" "about":""`) {
		schemas = append(schemas, `{"name":"d","tables":{},`+top+`}`)
	}
	e := newEnv(t)
	for _, schema := range schemas {
		e.write("x.db", logRecord(schema))
		theirs, want := e.try(`ovsdb-tool compact x.db copy.db && rm copy.db`)
		if ours, code := e.try(`rowfs check x.db`); code != want {
			e.Errorf("%s\novsdb-tool: %s\ncheck: %s", schema, theirs, ours)
		}
	}
	e.write("x.db", logRecord(schemas[0]))
	e.contains(e.mount("x.db"), "warning", "table T, field c", "OVS does not load it")
	equal(e, "tables", e.list("m"), []string{"T"})
}

// columnShapes has a type, and values that it holds. The first is its default.
var columnShapes = [][]string{
	{`"integer"`, `0`, `5`},
	{`{"key":"integer","min":0}`, `["set",[]]`, `0`, `5`},
	{`{"key":"integer","max":2}`, `0`, `["set",[0,5]]`},
	{`{"key":"integer","min":0,"max":"unlimited"}`, `["set",[]]`, `0`, `["set",[1,2,3]]`},
	{`{"key":{"type":"integer","maxInteger":3},"min":0}`, `["set",[]]`, `3`},
	{`"real"`, `0`, `2.5`},
	{`{"key":"real","min":0}`, `["set",[]]`, `0`},
	{`"boolean"`, `false`, `true`},
	{`{"key":"boolean","min":0}`, `["set",[]]`, `false`},
	{`"string"`, `""`, `"a"`},
	{`{"key":"string","min":0,"max":3}`, `["set",[]]`, `""`},
	{`"uuid"`, `["uuid","` + itemID(0) + `"]`},
	{`{"key":"uuid","min":0}`, `["set",[]]`},
	{`{"key":"string","value":"integer"}`, `["map",[["",0]]]`, `["map",[["k",1]]]`},
	{`{"key":"string","value":"integer","min":0,"max":"unlimited"}`, `["map",[]]`, `["map",[["",0]]]`, `["map",[["j",1],["k",2]]]`},
}

// The log spells each value out, because ovsdb-tool converts by reading it under the new schema. A server
// logs only the conversions that succeed, so only those are compared.
func TestAConversionAgreesWithTheTool(t *testing.T) {
	e := newEnv(t)
	e.sh(`echo "$1" > empty.ovsschema; ovsdb-tool create-cluster header.db empty.ovsschema unix:raft.sock`, oneColumn(`"string"`))
	var before, after, cells []string
	for _, from := range columnShapes {
		for _, to := range columnShapes {
			e.write("to.ovsschema", oneColumn(to[0]))
			for _, value := range from[1:] {
				e.write("pair.db", logRecord(oneColumn(from[0]))+logRecord(`{"T":{"`+itemID(1)+`":{"c":`+value+`}}}`))
				if _, code := e.try(`ovsdb-tool convert pair.db to.ovsschema`); code == 0 {
					name := fmt.Sprintf(`"c%d":`, len(cells))
					before, after = append(before, name+`{"type":`+from[0]+`}`), append(after, name+`{"type":`+to[0]+`}`)
					cells = append(cells, name+value)
				}
			}
		}
	}
	schema := func(columns []string) string {
		return `{"name":"d","tables":{"T":{"columns":{` + strings.Join(columns, ",") + `}}}}`
	}
	rows := `{"T":{"` + itemID(1) + `":{` + strings.Join(cells, ",") + `}}}`
	e.write("all.db", logRecord(schema(before))+logRecord(rows))
	e.sh(`echo "$1" > to.ovsschema; ovsdb-tool convert all.db to.ovsschema`, schema(after))
	entry := func(index int, data string) string {
		return raftRecord(fmt.Sprintf(`{"term":1,"index":%d,"eid":"%s","data":[%s]}`, index, itemID(index), data))
	}
	e.write("cluster.db", e.read("header.db")+entry(2, schema(before)+","+rows)+entry(3, schema(after)+",null")+raftRecord(`{"commit_index":3}`))
	e.mount("cluster.db")
	equal(e, "conversions that OVS makes are many", len(cells) > 60, true)
	equal(e, "the tree", e.treeState("m"), e.toolState("all.db"))
	e.sh(`rowfs compact cluster.db -o copy.db`)
	equal(e, "the copy", e.toolState("copy.db"), e.toolState("all.db"))
}

func TestTheConvertedSamplesAreWhatTheirServerServed(t *testing.T) {
	eachSample(t, func(e *env, original string) {
		e.mount("sample")
		e.sh(`plain='if type == "array" then (if .[0] == "uuid" then .[1] else .[1] | map(tostring) | join(",") end) else tostring end'
			diff <(jq -r '.headings as $h | .data[] | [$h, map('"$plain"')] | transpose[] | join("=")' "$(dirname "$1")/served.json" | grep -v ^_uuid | sort) \
				<(for f in m/*/*/*; do echo "${f##*/}=$(paste -sd, "$f")"; done | sort)`, original)
	}, "ovsdb-4.0/*.db")
}

func TestRealsThatPrintAlikeAreRefused(t *testing.T) {
	const schema = `{"name":"d","tables":{"T":{"indexes":[["r"]],"columns":{"name":{"type":"string"},"r":{"type":"real"},
		"set":{"type":{"key":"real","min":0,"max":9}},"map":{"type":{"key":"real","value":"real","min":0,"max":9}}}}}}`
	e := newEnv(t)
	e.write("x.db", logRecord(schema))
	e.mount("x.db")
	e.commits(4, `cd m/T; echo '{"r": 0.3}' > a.json; mkdir b; printf '0.3\n0.300000000000001\n' > a/set; printf '1=0.3\n2=0.30000000000000004\n' > a/map`)
	e.refuses(`echo 0.30000000000000004 | tee -a m/T/a/set`, einval, "15 digits")
	e.refuses(`printf '0.3=1\n0.30000000000000004=2\n' | tee m/T/a/map`, einval, "15 digits")
	e.refuses(`echo 0.30000000000000004 | tee m/T/b/r`, eexist, "(a)", "15 digits")
	e.unmount()
	e.sh(`ovsdb-tool compact x.db; rowfs check x.db`)
	e.prints(`ovsdb-tool query x.db '["d",{"op":"select","table":"T","where":[]}]' | jq '.[0].rows | length'`, "2\n")

	// Another client can still write them. The file is sound until it is compacted, so it can be mended.
	e.write("x.db", logRecord(schema)+logRecord(`{"T":{"`+itemID(1)+`":{"name":"a","r":0.3,"set":["set",[0.3,0.30000000000000004]]},"`+itemID(2)+`":{"r":0.30000000000000004}}}`))
	e.fails(`rowfs check x.db`, "field set: duplicate", "field r: unique index")
	e.mount("x.db")
	e.commits(2, `echo 0.3 > m/T/a/set; echo 1 > m/T/a/r`)
	e.unmount()
	e.sh(`rowfs check x.db`)
}
