package fusefs

import (
	"strings"
	"syscall"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/store"
)

// typeAttribute is not listed, so that cp -a and editors do not carry it to other files.
const typeAttribute = "user.rowfs.type"

// fieldTarget returns the field that a call's node stands for.
func (c *call) fieldTarget() (target, store.Field, bool) {
	if version := c.node.rowVersion(); version != nil {
		f := version.fieldAt(c.field)
		at, _ := placeOfDir(c.node.parent)
		return target{place: at, field: f.Name}, f, true
	}
	t, ok := c.node.object.(target)
	if !ok || !t.isField() {
		return t, store.Field{}, false
	}
	_, f, err := t.read(c, c.work().tree.Current())
	return t, f, err == nil
}

// GetXAttr returns an extended attribute.
func (f *FS) GetXAttr(id NodeID, name string, who Caller) (string, error) {
	if name != typeAttribute && name != daemonAttribute {
		return "", syscall.ENODATA
	}
	f.awaitTruncations()
	c, err := f.call(id, who)
	if err != nil {
		return "", err
	}
	if id == Root && name == daemonAttribute {
		return f.opts.Daemon.encode(), nil
	}
	if _, field, ok := c.fieldTarget(); ok && name == typeAttribute {
		return field.Type.Label, nil
	}
	return "", syscall.ENODATA
}

// SetXAttr changes the type of an undeclared field. ACLs and labels are accepted and dropped, since
// editors copy them as part of a save.
func (f *FS) SetXAttr(id NodeID, name, value string, who Caller) error {
	if !strings.HasPrefix(name, "user.") {
		return nil
	} else if name != typeAttribute {
		return syscall.ENOTSUP
	}
	f.awaitTruncations()
	c, err := f.call(id, who)
	if err != nil {
		return err
	}
	t, _, ok := c.fieldTarget()
	if c.work() == nil {
		return syscall.EROFS
	} else if !ok {
		return syscall.ENOTSUP
	}
	defer f.notices.await(false)
	_, err = c.update("set the type of", c.ownPath(), []byte(value), func(d *store.Draft) error {
		return retype(d, t, strings.ToLower(strings.TrimSpace(value)))
	})
	return err
}

// retype reads a field's text again as another type.
func retype(d *store.Draft, t target, label string) error {
	key, row, err := t.rowIn(&d.Snapshot)
	if err != nil {
		return gone(t.place)
	}
	f, _, err := fieldOf(d, key, row, t.field)
	kind, known := codec.KindNamed(label)
	switch {
	case err != nil || label == strings.ToLower(f.Type.Label):
		return err
	case key.Table.Declares(f.Name):
		return d.Violate(store.Forbidden, key, f.Name, "declared type", "the schema says %s", f.Type.Label)
	case !known || kind == codec.UUID:
		return d.Violate(store.Invalid, key, f.Name, "type", "%s is not a type such as string, long, decimal, datetime, link or embeddedlist", codec.Excerpt(label))
	}
	set := store.Assignment{Name: f.Name, NullKind: kind}
	text := fieldtext.Codec{}.Format(f.Value, f.Type)
	if f.Value.Kind.IsTime() && kind.IsNumber() {
		text = string(codec.AppendNumber(nil, f.Value))
	}
	if f.Type = codec.TypeOf(kind); text == "" && !kind.IsScalar() {
		set.Value.Kind = kind
	} else if set.Value, err = (fieldtext.Codec{}).Parse(text, f.Type, codec.Value{}); err != nil {
		return badText(d, key, f, err)
	}
	if err := d.Apply(store.Edit{Key: key, Set: []store.Assignment{set}}); err != nil {
		return err
	}
	if now, _ := d.Row(key).Field(f.Name); now.Type.Kind != kind {
		return d.Violate(store.Invalid, key, f.Name, "type", "the file cannot record %s for this value; write a value of that type first", label)
	}
	return nil
}
