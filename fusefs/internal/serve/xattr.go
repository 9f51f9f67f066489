package serve

import (
	"strings"
	"syscall"

	"rowfs/fusefs/internal/control"
	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/vfs"
)

// GetXAttr returns an extended attribute.
func (f *FS) GetXAttr(id nodes.ID, name string, _ vfs.Caller) (string, error) {
	if id == nodes.Root && name == control.DaemonAttribute {
		return control.Attribute(f.opts.Daemon), nil
	}
	if name != control.TypeAttribute {
		return "", syscall.ENODATA
	}
	r, err := f.node(id)
	if err != nil {
		return "", err
	}
	if err := f.nodes.Check(r); err != nil {
		return "", err
	}
	if _, field, ok := r.Field(); ok {
		return field.Type.Label, nil
	}
	return "", syscall.ENODATA
}

// SetXAttr changes the type of an undeclared field. ACLs and labels are accepted and dropped, since
// editors copy them as part of a save.
func (f *FS) SetXAttr(id nodes.ID, name, value string, who vfs.Caller) error {
	if !strings.HasPrefix(name, "user.") {
		return nil
	} else if name != control.TypeAttribute {
		return syscall.ENOTSUP
	}
	r, err := f.node(id)
	if err != nil {
		return err
	}
	if !r.IsWritable() {
		return syscall.EROFS
	}
	if err := f.nodes.Check(r); err != nil {
		return err
	}
	file, _, ok := r.Field()
	if !ok {
		return syscall.ENOTSUP
	}
	return editorOf(r).Retype(f.siteOf(r, who), file, value)
}
