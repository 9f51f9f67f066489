package integration

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"rowfs/fusefs"
)

// random is seeded by ROWFS_SEED, so that a failure can be repeated and other runs tried.
func (e *env) random() *rand.Rand {
	seed := 1
	if text := os.Getenv("ROWFS_SEED"); text != "" {
		seed = e.number(text)
	}
	e.Logf("ROWFS_SEED=%d", seed)
	return rand.New(rand.NewPCG(uint64(seed), 0))
}

func pick[T any](r *rand.Rand, items []T) T { return items[r.IntN(len(items))] }

// rowEdit is one operation, which both sides can be asked for.
type rowEdit struct {
	op, table, id string
	columns       map[string][]any // atoms; keys and values in turn
}

// editor makes up edits, mostly valid ones.
type editor struct {
	*rand.Rand
	schema ovsSchema
	rows   map[string][]string // ids by table
	state  ovsState
	edits  []rowEdit
}

func (g *editor) observe(state ovsState) {
	g.state, g.rows = state, map[string][]string{}
	for _, path := range slices.Sorted(maps.Keys(state)) {
		parts := strings.Split(path, "/")
		g.rows[parts[0]] = slices.Compact(append(g.rows[parts[0]], parts[1]))
	}
}

func (g *editor) newID() string {
	return fmt.Sprintf("%08x-0000-4000-8000-%012x", g.Uint32(), g.Uint64()>>16)
}

func (g *editor) atom(a *ovsAtom, depth int) any {
	wrong := g.IntN(30) == 0
	if enum, ok := a.Enum.([]any); ok && !wrong {
		return pick(g.Rand, enum[1].([]any))
	} else if a.Enum != nil && !wrong {
		return a.Enum
	}
	switch a.Type {
	case "integer":
		switch {
		case a.MaxInteger != nil && *a.MaxInteger < 1<<62 && (wrong || g.IntN(3) == 0):
			return *a.MaxInteger + int64(map[bool]int{true: 1}[wrong])
		case a.MinInteger != nil:
			return *a.MinInteger + int64(g.IntN(3)-map[bool]int{true: 3}[wrong])
		}
		return pick(g.Rand, []int64{0, 1, 2, 3, 4, 5, -1, 1<<63 - 1, -1 << 63})
	case "real":
		return pick(g.Rand, []float64{0, 1.5, -2.25, 1e-9, 3, 10, 1e15})
	case "boolean":
		return g.IntN(2) == 0
	case "string":
		return pick(g.Rand, []string{"ab", "cd", "é日本", "a=b", " x ", `"q"`, "1\n2", "", "null", "x", "too long for some", fmt.Sprint(g.IntN(1000))})
	}
	if a.RefTable == "" || wrong {
		return g.newID()
	}
	if rows := g.rows[a.RefTable]; len(rows) > 0 && (a.RefType == "weak" || depth > 2 || g.IntN(2) == 0) {
		return pick(g.Rand, rows)
	} else if depth > 2 || a.RefType == "weak" {
		return g.newID()
	}
	return g.insert(a.RefTable, depth+1)
}

func (g *editor) value(t ovsType, depth int) (atoms []any) {
	count := t.Min + g.IntN(3)
	if limit, ok := t.Max.(float64); ok && (t.isScalar() || g.IntN(20) > 0) {
		count = min(count, int(limit))
	}
	if !t.isScalar() && g.IntN(30) == 0 {
		count = 0
	}
	keys := map[string]bool{}
	for range count {
		// A repeated key is left out: rowfs takes it once, and the server refuses it.
		if key := g.atom(&t.Key, depth); !keys[fmt.Sprint(key)] {
			if keys[fmt.Sprint(key)], atoms = true, append(atoms, key); t.Value != nil {
				atoms = append(atoms, g.atom(t.Value, depth))
			}
		}
	}
	return atoms
}

func (g *editor) settable(table string) (names []string) {
	for _, name := range slices.Sorted(maps.Keys(g.schema.Tables[table].Columns)) {
		if !g.schema.Tables[table].Columns[name].Ephemeral {
			names = append(names, name)
		}
	}
	return names
}

func (g *editor) insert(table string, depth int) string {
	edit := rowEdit{"insert", table, g.newID(), map[string][]any{}}
	for _, name := range g.settable(table) {
		t := g.schema.Tables[table].Columns[name].Type
		needed := t.Min == 1 && (t.Key.Enum != nil || t.Key.RefTable != "" || t.Key.MinInteger != nil || name == "name")
		if needed && g.IntN(20) > 0 || g.IntN(8) == 0 {
			edit.columns[name] = g.value(t, depth)
		}
	}
	g.edits = append(g.edits, edit)
	return edit.id
}

func (g *editor) next() []rowEdit {
	g.edits = nil
	tables := slices.Sorted(maps.Keys(g.schema.Tables))
	filled := slices.Sorted(maps.Keys(g.rows))
	for range 1 + g.IntN(8)/6 {
		roll := g.IntN(10)
		if len(filled) == 0 || roll < 2 {
			table := pick(g.Rand, tables)
			for !g.schema.Tables[table].IsRoot && g.IntN(10) > 0 {
				table = pick(g.Rand, tables)
			}
			g.insert(table, 0)
			continue
		}
		table := pick(g.Rand, filled)
		edit := rowEdit{"delete", table, pick(g.Rand, g.rows[table]), map[string][]any{}}
		if slices.ContainsFunc(g.edits, func(other rowEdit) bool { return other.id == edit.id }) {
			continue
		}
		if names := g.settable(table); roll > 2 && len(names) > 0 {
			name := pick(g.Rand, names)
			for range 3 { // references are where the rules are
				if t := g.schema.Tables[table].Columns[name].Type; t.Key.RefTable == "" && g.IntN(3) > 0 {
					name = pick(g.Rand, names)
				}
			}
			edit.op, edit.columns[name] = "update", g.value(g.schema.Tables[table].Columns[name].Type, 0)
		}
		g.edits = append(g.edits, edit)
	}
	return g.edits
}

func (edit rowEdit) operation(schema ovsSchema) map[string]any {
	row := map[string]any{}
	for name, atoms := range edit.columns {
		t, items := schema.Tables[edit.table].Columns[name].Type, []any{}
		wire := func(atom any, a *ovsAtom) any {
			if a.Type == "uuid" {
				return []any{"uuid", atom}
			}
			return atom
		}
		for i := 0; i < len(atoms); i++ {
			if t.Value == nil {
				items = append(items, wire(atoms[i], &t.Key))
			} else {
				items = append(items, []any{wire(atoms[i], &t.Key), wire(atoms[i+1], t.Value)})
				i++
			}
		}
		row[name] = []any{map[bool]string{true: "set", false: "map"}[t.Value == nil], items}
	}
	operation := map[string]any{"op": edit.op, "table": edit.table, "row": row, "where": []any{[]any{"_uuid", "==", []any{"uuid", edit.id}}}}
	switch edit.op {
	case "insert":
		operation["uuid"] = edit.id
		delete(operation, "where")
	case "delete":
		delete(operation, "row")
	}
	return operation
}

// perform makes an edit as a user would: a row file for an insert, field text for an update.
func (edit rowEdit) perform(e *env, root string, schema ovsSchema) error {
	// A child that a parallel test starts now would keep the file open, and so put off a save that deletes rows.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	dir := root + "/" + edit.table + "/" + edit.id
	if edit.op == "delete" {
		return os.Remove(e.path(dir))
	}
	row := map[string]any{}
	for name, atoms := range edit.columns {
		t, text, pairs := schema.Tables[edit.table].Columns[name].Type, "", map[string]any{}
		for i, atom := range atoms {
			if t.Value != nil && i%2 == 0 {
				text, pairs[fmt.Sprint(atom)] = text+encodeJSON(atom)+"=", atoms[i+1]
			} else if word, isString := atom.(string); isString && t.isScalar() {
				text += word + "\n"
			} else {
				text += encodeJSON(atom) + "\n"
			}
		}
		switch row[name] = atoms; {
		case edit.op == "update":
			return e.save(dir+"/"+name, text)
		case t.Value != nil:
			row[name] = pairs
		case t.isScalar() && len(atoms) == 1:
			row[name] = atoms[0]
		}
	}
	return e.save(dir+".json", encodeJSON(row))
}

func (e *env) performAll(edits []rowEdit, schema ovsSchema) error {
	if len(edits) == 1 {
		return edits[0].perform(e, "m", schema)
	}
	return e.inTxn(func(dir string) error {
		for _, edit := range edits {
			if err := edit.perform(e, dir, schema); err != nil {
				return err
			}
		}
		return nil
	})
}

// inTxn is rowfs txn without a process to start, for tests that make hundreds.
func (e *env) inTxn(work func(dir string) error) error {
	client, err := fusefs.Connect(e.path("m"))
	if err != nil {
		return err
	}
	defer client.Close()
	dir, err := client.Begin()
	if err == nil {
		err = work(dir)
	}
	if err == nil {
		_, err = client.Commit("test")
	}
	return err
}

func TestRandomEditsAgreeWithTheServer(t *testing.T) {
	for name, file := range map[string]string{"vswitch": schemaFile("vswitch"), "ovn-nb": schemaFile("ovn-nb"), "shapes": shapesSchema} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			compareRandomEdits(newEnv(t), file)
		})
	}
}

func compareRandomEdits(e *env, file string) {
	e.sh(`ovsdb-tool create ours.db "$1"; cp ours.db theirs.db`, file)
	e.serve("theirs", "theirs.db")
	e.mount("ours.db")
	transact := e.transactor("theirs")
	g := &editor{Rand: e.random(), schema: e.schemaOf("ours.db")}
	outcomes := map[bool]int{}
	for step := 1; step <= 800 && !e.Failed(); step++ {
		edits := g.next()
		operations := []any{g.schema.Name}
		for _, edit := range edits {
			operations = append(operations, edit.operation(g.schema))
		}
		before := e.lastTxn()
		err := e.performAll(edits, g.schema)
		// A deliberate difference: the server accepts such a row, and loses it.
		collected := err != nil && strings.Contains(e.lastRefusal(), "garbage collection")
		if len(edits) == 0 || collected && len(edits) > 1 {
			continue
		}
		result := transact(encodeJSON(operations))
		accepted := !strings.Contains(result, `"error"`)
		// The other: the server refuses an immutable column's own value, which is no change here.
		ownValue := err == nil && e.lastTxn() == before && strings.Contains(result, "Cannot update immutable column")
		outcomes[accepted]++
		if accepted != (err == nil) && !collected && !ownValue {
			e.Fatalf("step %d: %s\nthe server: %s\nrowfs: %v", step, encodeJSON(operations), result, errors.Join(err, errors.New(e.lastRefusal())))
		}
		if accepted {
			g.observe(e.stateFrom(g.schema, transact))
		}
		if step%100 == 0 {
			equal(e, fmt.Sprintf("the state after step %d", step), e.treeState("m"), g.state)
		}
	}
	if e.Logf("accepted %d, refused %d, %d fields", outcomes[true], outcomes[false], len(g.state)); outcomes[true] < 100 || outcomes[false] < 100 {
		e.Error("the edits are too one-sided to show much")
	}
	e.unmount()
	equal(e, "what OVS loads from our file", e.toolState("ours.db"), g.state)
}
