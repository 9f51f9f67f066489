package integration

import (
	"crypto/sha1"
	"encoding/json"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// What follows reads OVSDB through the real programs, sharing no code with rowfs.

func schemaFile(name string) string {
	return filepath.Join(projectDir, ".tools/share", name+".ovsschema")
}

var shapesSchema = func() string {
	path, _ := filepath.Abs("testdata/shapes.ovsschema")
	return path
}()

func logRecord(body string) string {
	return fmt.Sprintf("OVSDB JSON %d %x\n%s\n", len(body)+1, sha1.Sum([]byte(body+"\n")), body)
}

// records splits a log that has one line per header and per body.
func (e *env) records(file string) (records []string) {
	lines := strings.SplitAfter(e.read(file), "\n")
	for i := 0; i+1 < len(lines); i += 2 {
		records = append(records, lines[i]+lines[i+1])
	}
	return records
}

// serve starts ovsdb-server on <name>.sock.
func (e *env) serve(name string, args ...string) *process {
	e.Helper()
	server := e.start("ovsdb-server", append([]string{"--remote=punix:" + e.path(name+".sock"), "--unixctl=" + e.path(name+".ctl")}, args...)...)
	e.eventually("ovsdb-server", func() bool {
		select {
		case <-server.ended:
			e.Fatalf("ovsdb-server ended:\n%s", &server.output)
		default:
		}
		conn, err := net.Dial("unix", e.path(name+".sock"))
		return err == nil && conn.Close() == nil
	})
	return server
}

const vsctl = "ovs-vsctl --db=unix:db.sock --no-wait --timeout=30 "

const switchSetUp = vsctl + `init; ` + vsctl + `add-br br0 -- add-port br0 eth0 tag=10 -- add-port br0 vx1 \
	-- set Interface vx1 type=vxlan options:remote_ip=10.0.0.5 -- set Bridge br0 external_ids:site=lab
	` + vsctl + `-- --id=@p get Port eth0 -- --id=@m create Mirror name=watch select_src_port=@p -- set Bridge br0 mirrors=@m`

// serveSwitch makes conf.db with ovs-vsctl, and leaves its server running.
func (e *env) serveSwitch(args ...string) *process {
	e.Helper()
	e.sh(`ovsdb-tool create conf.db "$1"`, schemaFile("vswitch"))
	server := e.serve("db", append(args, "conf.db")...)
	e.sh(switchSetUp)
	return server
}

func (e *env) makeSwitch() { e.serveSwitch().kill() }

func (e *env) mountSwitch(flags ...string) {
	e.Helper()
	e.makeSwitch()
	e.mount("conf.db", flags...)
}

func (e *env) mountShapes(flags ...string) {
	e.Helper()
	e.sh(`ovsdb-tool create shapes.db "$1"`, shapesSchema)
	e.mount("shapes.db", flags...)
}

// freePort returns a loopback port that was free a moment ago.
func (e *env) freePort() string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	e.must(err)
	e.must(listener.Close())
	return listener.Addr().String()
}

type ovsAtom struct {
	Type, RefTable, RefType string
	Enum                    any
	MinInteger, MaxInteger  *int64
	MinLength, MaxLength    *int
	MinReal, MaxReal        *float64
}

func (a *ovsAtom) UnmarshalJSON(text []byte) error {
	type plain ovsAtom
	if text[0] == '"' {
		return json.Unmarshal(text, &a.Type)
	}
	return json.Unmarshal(text, (*plain)(a))
}

type ovsType struct {
	Key   ovsAtom
	Value *ovsAtom
	Min   int
	Max   any
}

func (t *ovsType) UnmarshalJSON(text []byte) error {
	type plain ovsType
	if t.Min, t.Max = 1, 1.0; text[0] == '"' {
		return json.Unmarshal(text, &t.Key)
	}
	return json.Unmarshal(text, (*plain)(t))
}

func (t ovsType) isScalar() bool { return t.Value == nil && t.Max == 1.0 }

type ovsColumn struct {
	Type      ovsType
	Ephemeral bool
	Mutable   *bool
}

type ovsSchema struct {
	Name   string
	Tables map[string]struct {
		Columns map[string]ovsColumn
		IsRoot  bool
	}
}

func decodeJSON[T any](e *env, text string) (value T) {
	e.Helper()
	decoder := json.NewDecoder(strings.NewReader(text))
	if _, keepsDigits := any(value).([]map[string]any); keepsDigits {
		decoder.UseNumber()
	}
	if err := decoder.Decode(&value); err != nil {
		e.Fatalf("%v in %.500s", err, text)
	}
	return value
}

func encodeJSON(value any) string {
	text, _ := json.Marshal(value)
	return string(text)
}

// ovsState maps "table/uuid/column" to the column's atoms, keys and values in turn.
type ovsState map[string][]string

func (s ovsSchema) selectAll() (tables []string, transaction string) {
	operations := []any{s.Name}
	for table := range s.Tables {
		tables, operations = append(tables, table), append(operations, map[string]any{"op": "select", "table": table, "where": []any{}})
	}
	return tables, encodeJSON(operations)
}

func atomText(value any, a *ovsAtom) string {
	if pair, isUUID := value.([]any); isUUID {
		value = pair[1]
	}
	if f, err := strconv.ParseFloat(fmt.Sprint(value), 64); a.Type == "real" && err == nil {
		return strconv.FormatFloat(f, 'g', 15, 64) // all that OVS prints
	}
	return fmt.Sprint(value)
}

func (t ovsType) atoms(value any) (atoms []string) {
	tagged, _ := value.([]any)
	if len(tagged) != 2 || tagged[0] == "uuid" {
		return []string{atomText(value, &t.Key)}
	}
	for _, item := range tagged[1].([]any) {
		if t.Value == nil {
			atoms = append(atoms, atomText(item, &t.Key))
		} else {
			atoms = append(atoms, atomText(item.([]any)[0], &t.Key), atomText(item.([]any)[1], t.Value))
		}
	}
	return atoms
}

// stateFrom runs a select of everything through query.
func (e *env) stateFrom(schema ovsSchema, query func(transaction string) string) ovsState {
	e.Helper()
	state := ovsState{}
	tables, transaction := schema.selectAll()
	for i, result := range decodeJSON[[]map[string]any](e, query(transaction)) {
		for _, row := range result["rows"].([]any) {
			id := row.(map[string]any)["_uuid"].([]any)[1]
			for name, column := range schema.Tables[tables[i]].Columns {
				state[fmt.Sprintf("%s/%s/%s", tables[i], id, name)] = column.Type.atoms(row.(map[string]any)[name])
			}
		}
	}
	return state
}

func (e *env) schemaOf(file string) ovsSchema {
	return decodeJSON[ovsSchema](e, strings.SplitN(e.read(file), "\n", 2)[1])
}

// toolState is what ovsdb-tool loads from a file.
func (e *env) toolState(file string) ovsState {
	e.Helper()
	return e.stateFrom(e.schemaOf(file), func(transaction string) string { return e.sh(`ovsdb-tool query "$1" "$2"`, file, transaction) })
}

// serverState is what the server on <name>.sock has.
func (e *env) serverState(name string, schema ovsSchema) ovsState {
	e.Helper()
	return e.stateFrom(schema, e.transactor(name))
}

// transactor returns a function that sends a transaction to a server, and returns the result.
func (e *env) transactor(name string) func(string) string {
	conn, err := net.Dial("unix", e.path(name+".sock"))
	e.must(err)
	e.Cleanup(func() { _ = conn.Close() })
	decoder := json.NewDecoder(conn)
	return func(transaction string) string {
		e.Helper()
		e.must(conn.SetDeadline(time.Now().Add(timeLimit)))
		_, err := fmt.Fprintf(conn, `{"id":1,"method":"transact","params":%s}`, transaction)
		e.must(err)
		var reply struct{ Result, Error json.RawMessage }
		if e.must(decoder.Decode(&reply)); len(reply.Result) < len("[{}]") || reply.Result[0] != '[' {
			e.Fatalf("%s: %s", transaction, reply.Error)
		}
		return string(reply.Result)
	}
}

// treeState reads every field file of a tree.
func (e *env) treeState(root string) ovsState {
	e.Helper()
	schema, state := decodeJSON[ovsSchema](e, e.read(root+"/.rowfs/schema.json")), ovsState{}
	equal(e, "number of tables", len(e.list(root)), len(schema.Tables))
	for _, table := range e.list(root) {
		for _, row := range e.list(root + "/" + table) {
			for _, name := range e.list(root + "/" + table + "/" + row) {
				path := table + "/" + row + "/" + name
				state[path] = e.fieldAtoms(e.read(root+"/"+path), schema.Tables[table].Columns[name].Type)
			}
		}
	}
	return state
}

func (e *env) fieldAtoms(text string, t ovsType) (atoms []string) {
	if t.isScalar() && t.Key.Type == "string" && text != "" {
		return []string{text[:len(text)-1]}
	}
	take := func(line, separator string, a *ovsAtom) (rest string) {
		word, rest, _ := strings.Cut(line, separator)
		if strings.HasPrefix(line, `"`) {
			decoder := json.NewDecoder(strings.NewReader(line))
			e.must(decoder.Decode(&word))
			rest = line[decoder.InputOffset()+1:]
		}
		atoms = append(atoms, atomText(word, a))
		return rest
	}
	for line := range strings.Lines(text) {
		if t.Value == nil {
			take(line, "\n", &t.Key)
		} else {
			take(take(line, "=", &t.Key), "\n", t.Value)
		}
	}
	return atoms
}

// agreesWithTool compares the mount with what OVS loads from its file.
func (e *env) agreesWithTool(file string) {
	e.Helper()
	equal(e, "the tree against ovsdb-tool", e.treeState("m"), e.toolState(file))
}
