package ovslog

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

// Txn is a transaction record. It shares no memory with the text that it was read from.
type Txn struct {
	Date    int64 // milliseconds since 1970; 0 if it has none
	Comment string
	IsDiff  bool
	Rows    []Patch
	// Revised means that a table was given twice, so that rows read earlier were dropped.
	Revised bool
	// Oversize means that a value has more items than its column allows, as only a diff may.
	Oversize bool
}

// Patch inserts, changes or deletes one row.
type Patch struct {
	Table  *Table
	ID     codec.ID
	Cells  Cells
	Delete bool
}

// PreviewRows is the least number of rows that a Decoder previews at a time.
const PreviewRows = 1024

// Decoder reads transactions, reusing its scratch space.
type Decoder struct {
	// Preview, if set, is given the rows of a large transaction in parts, as they are read. They are
	// the first of its Rows unless it fails or is Revised.
	Preview func([]Patch)

	previewed int
	revised   bool
	p         parser
	patches   []Patch // small transactions take their Rows from its spare capacity
}

// Txn reads a transaction. The error is a *Fault if the text is JSON, else a *codec.SyntaxError;
// OVS treats the two differently.
func (d *Decoder) Txn(schema *Schema, text string) (Txn, error) {
	const slab = 256
	p := d.start(text)
	if d.patches = d.patches[len(d.patches):]; cap(d.patches) < 8 {
		d.patches = make([]Patch, 0, slab)
	}
	var txn Txn
	for p.Open('{'); p.More('}'); {
		switch name := p.Key(); {
		case name == "_comment" && p.Peek() == '"':
			txn.Comment = strings.Clone(p.String())
		case name == "_comment":
			txn.Comment = strings.Clone(p.Skip())
		case name == "_date":
			txn.Date = p.date()
		case name == "_is_diff" && (p.Peek() == 't' || p.Peek() == 'f'):
			txn.IsDiff = p.Word() == "true"
		default:
			d.table(schema, name, (*parser).loggedRow)
		}
	}
	txn.Rows, txn.Revised, txn.Oversize = slices.Clip(d.patches), d.revised, p.oversize
	if len(d.patches) > slab {
		d.patches = nil
	}
	return txn, d.finish()
}

// Update reads the tables of a monitor_cond reply or of an update2 notification.
func (d *Decoder) Update(schema *Schema, text string) (Txn, error) {
	p := d.start(text)
	d.patches = nil
	for p.Open('{'); p.More('}'); {
		d.table(schema, p.Key(), (*parser).monitoredRow)
	}
	txn := Txn{IsDiff: true, Rows: d.patches}
	d.patches = nil
	return txn, d.finish()
}

func (d *Decoder) start(text string) *parser {
	d.p.Scanner, d.p.fault = jsonscan.Scanner{Text: text, Dialect: jsonscan.OVS}, nil
	d.previewed, d.revised, d.p.oversize = 0, false, false
	return &d.p
}

func (d *Decoder) finish() error {
	p := &d.p
	defer d.start("")
	if p.End(); !p.Failed() {
		return nil
	}
	if err := CheckJSON(p.Text); err != nil {
		return err
	}
	if p.fault == nil {
		syntax, _ := errors.AsType[*codec.SyntaxError](p.Err())
		return fault("structure", "%s", syntax.Reason)
	}
	return p.fault
}

// CheckJSON reports whether OVS would take text as a record's body: one object.
func CheckJSON(text string) error {
	s := jsonscan.Scanner{Text: text, Dialect: jsonscan.OVS}
	if s.Peek() != '{' {
		s.Expected("an object")
	}
	s.Skip()
	s.End()
	return s.Err()
}

func (d *Decoder) table(schema *Schema, name string, readRow rowReader) {
	p, t := &d.p, schema.Table(name)
	if t == nil {
		p.reject(&Fault{Table: strings.Clone(name), Rule: "unknown table", Detail: "the schema has no such table"})
		return
	}
	// Of two members with one name the last wins.
	if isEarlier := (func(patch Patch) bool { return patch.Table == t }); slices.ContainsFunc(d.patches, isEarlier) {
		d.patches, d.revised = slices.DeleteFunc(slices.Clone(d.patches), isEarlier), true
	}
	first := len(d.patches)
	for p.Open('{'); p.More('}'); {
		if len(d.patches)-first == PreviewRows {
			d.readStretches(t, readRow)
		}
		d.preview()
		d.makeRoom(1)
		d.patches = append(d.patches, Patch{Table: t})
		p.patch(&d.patches[len(d.patches)-1], readRow)
	}
}

func (d *Decoder) preview() {
	if d.Preview != nil && len(d.patches)-d.previewed >= PreviewRows {
		d.Preview(d.patches[d.previewed:])
		d.previewed = len(d.patches)
	}
}

// makeRoom doubles the list of rows where append would grow a large one by little.
func (d *Decoder) makeRoom(rows int) {
	if len(d.patches)+rows > cap(d.patches) {
		d.patches = slices.Grow(d.patches, max(len(d.patches), rows))
	}
}

// rowReader reads what follows a row's id.
type rowReader func(*parser, *Patch)

// patch reads one member of a table's object.
func (p *parser) patch(patch *Patch, readRow rowReader) {
	text := p.Key()
	var ok bool
	if patch.ID, ok = codec.ParseID(text, codec.UUID); !ok {
		p.reject(fault("row id", "it is not a UUID"))
	}
	readRow(p, patch)
	if p.fault != nil {
		p.fault.Table, p.fault.Row = patch.Table.Name, strings.Clone(text)
	}
}

func (p *parser) loggedRow(patch *Patch) {
	if patch.Delete = p.Peek() == 'n'; patch.Delete {
		p.Word()
	} else {
		patch.Cells = p.row(patch.Table)
	}
}

func (p *parser) monitoredRow(patch *Patch) {
	for p.Open('{'); p.More('}'); {
		if patch.Delete = p.Key() == "delete"; patch.Delete {
			p.Skip()
		} else {
			patch.Cells = p.row(patch.Table)
		}
	}
}

func (p *parser) date() int64 {
	text := p.Skip()
	v, err := codec.ParseNumber(text, codec.Long)
	if err != nil {
		p.reject(fault("_date", "%s is not an integer", codec.Excerpt(text)))
	}
	if v.Int < math.MaxInt32 { // old files count seconds
		return max(v.Int, 0) * 1000
	}
	return v.Int
}

func comma(dst []byte) []byte {
	if last := dst[len(dst)-1]; last != '{' && last != '[' {
		return append(dst, ',')
	}
	return dst
}

func (a *Atom) appendJSON(dst []byte, packed string) []byte {
	switch v := a.unpack(packed); v.Kind {
	case codec.String:
		return jsonscan.AppendQuoted(dst, v.Text)
	case codec.UUID:
		return append(v.ID.Append(append(dst, `["uuid","`...), codec.UUID), `"]`...)
	case codec.Bool:
		return strconv.AppendBool(dst, v.Int != 0)
	default:
		return codec.AppendNumber(dst, v)
	}
}

// AppendRow appends cells as an object of columns.
func (t *Table) AppendRow(dst []byte, cells Cells) []byte {
	dst = append(dst, '{')
	for cell := range cells.All {
		c := t.Columns[cell.Column]
		dst = c.AppendJSON(append(jsonscan.AppendQuoted(comma(dst), c.Name), ':'), cell.Datum)
	}
	return append(dst, '}')
}

// Comment makes any text fit for a comment. OVS cannot read a record whose comment holds a NUL.
func Comment(text string) string {
	return strings.ReplaceAll(strings.ToValidUTF8(text, "\ufffd"), "\x00", `\0`)
}

// AppendTxn appends the body of a plain record, which every release of OVS reads alike. It
// reorders the rows.
func AppendTxn(dst []byte, txn Txn) []byte {
	slices.SortStableFunc(txn.Rows, func(a, b Patch) int { return a.Table.Position - b.Table.Position })
	dst = append(dst, '{')
	for i, patch := range txn.Rows {
		if i == 0 || txn.Rows[i-1].Table != patch.Table {
			dst = append(jsonscan.AppendQuoted(dst, patch.Table.Name), ":{"...)
		}
		dst = append(patch.ID.Append(append(comma(dst), '"'), codec.UUID), `":`...)
		if patch.Delete {
			dst = append(dst, "null"...)
		} else {
			dst = patch.Table.AppendRow(dst, patch.Cells)
		}
		if i == len(txn.Rows)-1 || txn.Rows[i+1].Table != patch.Table {
			dst = append(dst, "},"...)
		}
	}
	dst = fmt.Appendf(dst, `"_date":%d,"_comment":`, txn.Date)
	return append(jsonscan.AppendQuoted(dst, Comment(txn.Comment)), "}\n"...)
}
