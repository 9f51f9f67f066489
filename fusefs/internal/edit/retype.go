package edit

import (
	"strings"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

// Retype reads an undeclared field's text again as another type.
func (e *Editor) Retype(site Site, file tree.File, label string) error {
	e.lockFor(site.Who)
	defer e.unlock()
	_, err := e.commit(change{site: site, verb: "set the type of", size: len(label), reach: collectRows, apply: func(d *store.Draft, _ bool) error {
		return retype(d, file, strings.ToLower(strings.TrimSpace(label)))
	}})
	return e.refuse(site, []byte(label), err)
}

func retype(d *store.Draft, file tree.File, label string) error {
	key, row, err := rowIn(d, file.Dir)
	if err != nil {
		return err
	}
	f, _, err := fieldOf(d, key, row, file.Field)
	kind, known := codec.KindNamed(label)
	switch {
	case err != nil || label == strings.ToLower(f.Type.Label):
		return err
	case key.Table.Declares(f.Name):
		return d.Violate(store.Forbidden, key, f.Name, "declared type", "the schema says %s", f.Type.Label)
	case !known || kind == codec.UUID:
		return d.Violate(store.Invalid, key, f.Name, "type", "%s is not a type such as string, long, decimal, datetime, link or embeddedlist", codec.Excerpt(label))
	}
	value, err := readAs(f, kind)
	if err != nil {
		f.Type = codec.TypeOf(kind)
		return badText(d, key, f, err)
	}
	if err := d.Apply(store.Edit{Key: key, Set: []store.Assignment{{Name: f.Name, Value: value, NullKind: kind}}}); err != nil {
		return err
	}
	if now, _ := d.Row(key).Field(f.Name); now.Type.Kind != kind {
		return d.Violate(store.Invalid, key, f.Name, "type", "the file cannot record %s for this value; write a value of that type first", label)
	}
	return nil
}

func readAs(f store.Field, kind codec.Kind) (codec.Value, error) {
	text := fieldtext.Codec{}.Format(f.Value, f.Type)
	if f.Value.Kind.IsTime() && kind.IsNumber() {
		text = string(codec.AppendNumber(nil, f.Value))
	}
	if text == "" && !kind.IsScalar() {
		return codec.Value{Kind: kind}, nil
	}
	return fieldtext.Codec{}.Parse(text, codec.TypeOf(kind), codec.Value{})
}
