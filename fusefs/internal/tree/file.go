package tree

import (
	"slices"
	"strings"
	"syscall"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/store"
)

// JSONExtension ends the name of the row file that every format has.
const JSONExtension = ".json"

// File is a file that holds values: a field, or with an Extension a whole row.
type File struct {
	Regular
	// Dir is the row. For a row that does not exist yet it is the table.
	Dir       Place
	Field     string
	Extension string
	// NewRow is the file name, less the extension, of a row that does not exist yet.
	NewRow string
}

// SchemaName is the name of SchemaFile.
const SchemaName = "schema.json"

// SchemaFile is the source's own schema.
var SchemaFile = File{Dir: Place{IsMeta: true}, Extension: JSONExtension}

// IsNewRow reports whether f is the file of a row that does not exist.
func (f File) IsNewRow(t Tree) bool { return f != SchemaFile && !f.Resolved(t).Dir.IsRow }

// IsField reports whether f is a field and not a row file.
func (f File) IsField() bool { return f.Extension == "" }

// ListedIn returns the directory that has the file's name.
func (f File) ListedIn() Place {
	if f.IsField() || f == SchemaFile {
		return f.Dir
	}
	return Place{Table: f.Dir.Table}
}

// Resolved returns the file of a new row once that row exists, and any other file as it is.
func (f File) Resolved(t Tree) File {
	table := t.Schema.Table(f.Dir.Table)
	if table == nil || f.Dir.IsRow {
		return f
	}
	if key, ok := t.RowByFile(table, f.NewRow); ok {
		return File{Dir: PlaceOf(key), Extension: f.Extension}
	}
	return f
}

// Read returns the file's text and its field, or ENOENT. For a row file the Field has only a date.
func (f File) Read(t Tree) ([]byte, store.Field, error) {
	if f == SchemaFile {
		return slices.Clone(t.Schema.JSON), store.Field{Modified: t.Schema.Modified}, nil
	}
	key, row, err := f.Resolved(t).Dir.RowIn(t.Snapshot)
	if err != nil {
		return nil, store.Field{}, err
	}
	if !f.IsField() {
		return renderRow(t, key, row, f.Extension), store.Field{Modified: row.Modified()}, nil
	}
	field, ok := row.Field(f.Field)
	if !ok {
		return nil, field, syscall.ENOENT
	}
	return t.Codec().Append(nil, field.Value, field.Type), field, nil
}

// CutExtension splits the name of a row file. The extension is empty for any other name.
func CutExtension(schema *store.Schema, name string) (row, extension string) {
	if row, ok := strings.CutSuffix(name, JSONExtension); ok {
		return row, JSONExtension
	}
	for _, form := range schema.Forms {
		if row, ok := strings.CutSuffix(name, form.Extension()); ok {
			return row, form.Extension()
		}
	}
	return name, ""
}

// FormFor returns the format's own row form that has an extension. It is nil for JSON.
func FormFor(schema *store.Schema, extension string) store.RowForm {
	for _, form := range schema.Forms {
		if form.Extension() == extension {
			return form
		}
	}
	return nil
}

func renderRow(t Tree, key store.Key, row store.Row, extension string) []byte {
	if form := FormFor(t.Schema, extension); form != nil {
		return form.Render(row)
	}
	return t.Codec().AppendRow(nil, rowMembers(t.Schema, key.ID, row), fieldtext.Indented)
}

func rowMembers(schema *store.Schema, id codec.ID, row store.Row) []fieldtext.Member {
	fields := row.AppendFields(nil)
	members := make([]fieldtext.Member, 1, 1+len(fields))
	members[0] = fieldtext.Member{Name: schema.IDField, Value: codec.Value{Kind: schema.IDKind, ID: id}, Type: codec.TypeOf(codec.Untyped)}
	for _, f := range fields {
		members = append(members, fieldtext.Member{Name: f.Name, Value: f.Value, Type: f.Type})
	}
	return members
}
