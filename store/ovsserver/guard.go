package ovsserver

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/ovsdb"
)

// guard makes a transaction fail unless some columns of a row are as the mount saw them.
type guard struct {
	change  *store.Change
	table   *ovslog.Table
	columns []*ovslog.Column
}

// guardsFor covers what a draft overwrites: by the changes that were asked for, and by their consequences.
func guardsFor(d *store.Draft, changes []store.Change) (guards []guard) {
	asked := map[store.Change]bool{}
	for _, change := range d.Asked() {
		asked[change] = true
	}
	consequences := slices.DeleteFunc(slices.Clone(changes), func(change store.Change) bool { return asked[change] })
	for _, change := range slices.Concat(d.Asked(), consequences) {
		if change.Old != nil {
			guards = append(guards, newGuard(&change, ovsdb.ModelOf(&d.Snapshot).Patch(change)))
		}
	}
	return guards
}

func (g guard) byValue() operation {
	return operation{fmt.Sprintf(`%s,"timeout":0,"until":"==","columns":[%s],"rows":[%s]}`,
		addressed("wait", g.change), g.names(), g.table.AppendRow(nil, g.seen())), g.change}
}

// byVersion is for reals that the server holds with more digits than it prints. Each server has versions
// of its own, and a relay tries a write itself before it passes that on. So either version must do.
func (g guard) byVersion(c *conn, d *store.Draft) ([]operation, error) {
	near, err := g.version(c, d)
	if err != nil {
		return nil, err
	}
	far, err := g.version(c, d, operation{text: emptyWrite(g.table.Name)}) // a relay passes this on too
	noOther := fmt.Sprintf(`%s,["_version","!=",%s],["_version","!=",%s]],"timeout":0,"until":"==","columns":[],"rows":[]}`,
		strings.TrimSuffix(addressed("wait", g.change), "]"), near, far)
	exists := addressed("wait", g.change) + `,"timeout":0,"until":"!=","columns":[],"rows":[]}`
	return []operation{{noOther, g.change}, {exists, g.change}}, err
}

// newGuard lets no ephemeral column hold up a delete, since statistics change all the time.
func newGuard(change *store.Change, patch ovslog.Patch) guard {
	g := guard{change: change, table: patch.Table}
	for _, column := range patch.Table.Columns {
		if _, written := patch.Cells.Find(column.Position); written || patch.Delete && !column.Ephemeral {
			g.columns = append(g.columns, column)
		}
	}
	return g
}

func (g guard) names() string {
	names := make([]string, len(g.columns))
	for i, column := range g.columns {
		names[i] = quote(column.Name)
	}
	return strings.Join(names, ",")
}

// seen leaves defaults out: spelled out, one might break its column's rules.
func (g guard) seen() ovslog.Cells {
	var cells []byte
	for _, column := range g.columns {
		if datum := ovsdb.Datum(g.change.Old, column); !datum.Equal(column.Default) {
			cells = ovslog.AppendCell(cells, ovslog.Cell{Column: column.Position, Datum: datum})
		}
	}
	return ovslog.Cells(cells)
}

// isInexact reports whether the guard has reals, which the server prints with fewer digits than it compares.
func (g guard) isInexact() bool {
	return slices.ContainsFunc(g.columns, func(c *ovslog.Column) bool { return c.HasReals() && !ovsdb.Datum(g.change.Old, c).Equal(c.Default) })
}

// version returns the row's version if its reals still print as the mount saw them.
func (g guard) version(c *conn, d *store.Draft, more ...operation) (string, error) {
	results, err := transact(c, d, append([]operation{
		{addressed("select", g.change) + `,"columns":["_version"]}`, g.change},
		{addressed("select", g.change) + `,"columns":[` + g.names() + `]}`, g.change},
	}, more...))
	if store.HasCause(err, store.Unknown) {
		return "", store.Violate(store.Unreachable, "disconnected", "the server was lost before the write was sent")
	} else if err != nil {
		return "", err
	}
	if len(results) < 2 || len(results[0].Rows) != 1 || len(results[1].Rows) != 1 || !g.matches(results[1].Rows[0]) {
		return "", conflict(d, g.change)
	}
	var row struct {
		Version json.RawMessage `json:"_version"`
	}
	err = json.Unmarshal(results[0].Rows[0], &row)
	return string(row.Version), err
}

// matches compares as JSON, since a selected default may break its column's rules, and so not decode.
func (g guard) matches(selected json.RawMessage) bool {
	var row map[string]json.RawMessage
	if json.Unmarshal(selected, &row) != nil {
		return false
	}
	return !slices.ContainsFunc(g.columns, func(c *ovslog.Column) bool {
		return !sameJSON(row[c.Name], c.AppendJSON(nil, c.Printed(ovsdb.Datum(g.change.Old, c))))
	})
}

// emptyWrite is an operation that counts as a write, and changes nothing.
func emptyWrite(table string) string {
	return fmt.Sprintf(`{"op":"mutate","table":%s,"where":[["_uuid","==",["uuid","%s"]]],"mutations":[]}`, quote(table), codec.ID{}.Format(codec.UUID))
}
