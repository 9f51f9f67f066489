package ovslog

import (
	"math"
	"regexp"
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

// linter applies the rules of OVS's schema parser that ParseSchema can do without.
type linter struct {
	table, column string
	faults        []*Fault
}

var (
	schemaName    = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)
	schemaVersion = regexp.MustCompile(`^\s*[-+]?\d+\.\s*[-+]?\d+\.\s*[-+]?\d+$`)
)

func lint(s *Schema) []*Fault {
	var l linter
	root, err := jsonscan.Parse(s.Text, jsonscan.OVS)
	if l.require(err == nil, "%v", err); err != nil {
		return l.faults
	}
	l.members(root, "name version cksum tables", "name tables")
	l.require(schemaName.MatchString(s.Name), "the name %s is not an identifier", codec.Excerpt(s.Name))
	if _, has := root.Member("version"); has {
		l.require(schemaVersion.MatchString(s.Version), "the version %s is not of the form x.y.z", codec.Excerpt(s.Version))
	}
	if sum, has := root.Member("cksum"); has {
		l.require(sum.Kind == codec.String, "cksum is a string")
	}
	for _, t := range s.Tables {
		l.table = t.Name
		l.lintTable(t, member(member(root, "tables"), t.Name))
	}
	return l.faults
}

// member returns the last one of that name, as OVS does, or Null.
func member(object codec.Value, name string) (found codec.Value) {
	if object.Kind != codec.Map {
		return found
	}
	for key, value := range object.Pairs {
		if key.Text == name {
			found = value
		}
	}
	return found
}

func (l *linter) require(holds bool, format string, args ...any) {
	if !holds {
		f := fault("schema", "OVS does not load it: "+format, args...)
		f.Table, f.Column = l.table, l.column
		l.faults = append(l.faults, f)
	}
}

func (l *linter) members(object codec.Value, allowed, required string) {
	if object.Kind != codec.Map {
		return // a type's short form
	}
	for key, value := range object.Pairs {
		l.require(slices.Contains(strings.Fields(allowed), key.Text), "there is no member %s here, only: %s", codec.Excerpt(key.Text), allowed)
		l.require(value.Kind != codec.Null, "%s is null", codec.Excerpt(key.Text))
	}
	for name := range strings.FieldsSeq(required) {
		_, has := object.Member(name)
		l.require(has, "%s is missing", name)
	}
}

func (l *linter) lintTable(t *Table, raw codec.Value) {
	l.members(raw, "columns mutable maxRows isRoot indexes", "")
	l.require(len(member(raw, "columns").Items) > 0, "a table needs a column")
	l.require(t.MaxRows > 0, "maxRows is at least 1")
	if mutable := member(raw, "mutable"); mutable.Kind != codec.Null {
		l.require(mutable.Kind == codec.Bool, "mutable is true or false")
	}
	columns := member(raw, "columns")
	for _, index := range member(raw, "indexes").Items {
		l.require(len(index.Items) > 0, "an index needs a column")
		for _, name := range index.Items {
			isEphemeral := member(member(columns, name.Text), "ephemeral").Int != 0 || name.Text == "_version"
			l.require(!isEphemeral, "the ephemeral column %s cannot be in an index", name.Text)
		}
	}
	for _, c := range t.Columns {
		l.column = c.Name
		l.lintColumn(c, member(columns, c.Name))
	}
	l.column = ""
}

func (l *linter) lintColumn(c *Column, raw codec.Value) {
	l.members(raw, "type ephemeral mutable", "type")
	columnType := member(raw, "type")
	l.members(columnType, "key value min max", "key")
	l.require(int64(c.Max) < math.MaxUint32, "max is too large")
	l.lintAtom(&c.Key, member(columnType, "key"))
	if c.Value != nil {
		l.lintAtom(c.Value, member(columnType, "value"))
	}
}

var atomLimits = map[codec.Kind]string{
	codec.Long: " minInteger maxInteger", codec.Double: " minReal maxReal", codec.String: " minLength maxLength", codec.UUID: " refTable",
}

func (l *linter) lintAtom(a *Atom, raw codec.Value) {
	allowed := "type enum"
	if member(raw, "enum").Kind != codec.Null {
		l.require(len(a.Enum) > 0, "an enum needs a value")
	} else if allowed += atomLimits[a.Kind]; a.Ref != nil {
		allowed += " refType"
	}
	l.members(raw, allowed, "type")
	if kind, has := raw.Member("refType"); has {
		l.require(kind.Text == "strong" || kind.Text == "weak", "refType is strong or weak, not %s", codec.Excerpt(kind.Text))
	}
	if _, has := raw.Member("refTable"); has {
		l.require(a.Ref != nil, "refTable names no table")
	}
	l.require(a.MinInt <= a.MaxInt && a.MinReal <= a.MaxReal, "the minimum is above the maximum")
	if _, limited := raw.Member("maxLength"); a.Kind == codec.String {
		l.require(a.MinInt >= 0 && a.MinInt <= math.MaxUint32 && (!limited || a.MaxInt <= math.MaxUint32), "a length is from 0 to 4294967295")
	}
}
