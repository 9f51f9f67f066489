package shelf

import (
	_ "embed"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"rowfs/codec"
	"rowfs/fusefs/internal/control"
	"rowfs/fusefs/internal/nodes"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

//go:embed help.txt
var helpText string

// Mode is the mode of every bundle's mount.
const Mode = "read-only: it is a bundle"

// ownItem is an entry of the bundle, the .rowfs at its top, or a file in that.
type ownItem struct {
	entry  *store.BundleEntry
	isMeta bool
	text   string
	// owner is that of a file. One that differs by user belongs to whoever looked it up.
	owner store.Owner
}

func (o *ownItem) isFile() bool { return o.entry == nil && !o.isMeta }

// isDatabase reports whether a node is a database's top directory, or in it.
func (n *node) isDatabase() bool { return n.volume != nil }

func (f *FS) lookupOwn(dir *node, name string, who vfs.Caller) (*node, error) {
	n := dir.child(name)
	switch {
	case dir.own.isMeta:
		return n, f.fillMetaFile(n, who)
	case dir.id == nodes.Root && name == control.MetaDir:
		n.own = &ownItem{isMeta: true}
	case dir.own.entry != nil && dir.own.entry.Children[name] != nil:
		n.own = &ownItem{entry: dir.own.entry.Children[name]}
		n.volume = f.library.volumes[n.own.entry.Member]
	default:
		return nil, syscall.ENOENT
	}
	return n, nil
}

func (f *FS) fillMetaFile(n *node, who vfs.Caller) error {
	n.own = &ownItem{owner: f.bundle.Top.Owner}
	if f.opts.Shared {
		n.own.owner.UID, n.own.owner.GID, n.own.owner.Mode = who.UID, who.GID, 0o400
	}
	switch n.name {
	case "help":
		n.own.text = helpText
	case "status":
		n.own.text = f.status(who)
	case control.DatabasesFile:
		n.own.text = f.databases(who)
	case control.FileName: // so that a command which writes is told that the mount is read-only
	default:
		return syscall.ENOENT
	}
	return nil
}

func (f *FS) listOwn(dir *node) []vfs.Dirent {
	if dir.own.isMeta {
		return []vfs.Dirent{{Name: "help"}, {Name: "status"}, {Name: control.DatabasesFile}}
	}
	var entries []vfs.Dirent
	children := dir.own.entry.Children
	for _, name := range slices.Sorted(maps.Keys(children)) {
		entries = append(entries, vfs.Dirent{Name: name, Type: entryAttr(children[name]).Mode.Type()})
	}
	return entries
}

func ownerAttr(owner store.Owner, mode fs.FileMode) vfs.Attr {
	return vfs.Attr{Mode: mode, UID: owner.UID, GID: owner.GID, Modified: owner.Modified}
}

func entryAttr(entry *store.BundleEntry) vfs.Attr {
	attr := ownerAttr(entry.Owner, fs.ModeDir|entry.Owner.Mode&0o555)
	if entry.Link != "" {
		attr.Mode, attr.Size = fs.ModeSymlink|0o777, int64(len(entry.Link))
	}
	return attr
}

func (f *FS) ownAttr(o *ownItem) vfs.Attr {
	switch {
	case o.isMeta:
		return entryAttr(f.bundle.Top)
	case o.entry != nil:
		return entryAttr(o.entry)
	}
	attr := ownerAttr(o.owner, o.owner.Mode&0o444)
	attr.Size = int64(len(o.text))
	return attr
}

// mayList reports whether a user could list and enter a directory. The kernel does not tell a caller's other
// groups, so the answer must hold both with and without the directory's.
func mayList(who vfs.Caller, dir store.Owner) bool {
	needed := fs.FileMode(0o055)
	switch {
	case who.UID == 0:
		return true
	case who.UID == dir.UID:
		needed = 0o500
	case who.GID == dir.GID:
		needed = 0o050
	}
	return dir.Mode&needed == needed
}

// visible returns the members that a user could read without rowfs.
func (f *FS) visible(who vfs.Caller) []*store.Member {
	return slices.DeleteFunc(slices.Clone(f.bundle.Members), func(m *store.Member) bool {
		return f.opts.Shared && slices.ContainsFunc(m.Guards, func(dir store.Owner) bool { return !mayList(who, dir) })
	})
}

func (f *FS) databases(who vfs.Caller) string {
	var text strings.Builder
	for _, m := range f.visible(who) {
		text.WriteString(control.Listed{
			Path: m.Path, Format: m.Format, Database: m.Database, Size: m.Size, Fault: f.library.faultOf(m),
		}.String())
	}
	return text.String()
}

func (f *FS) status(who vfs.Caller) string {
	var databases, loaded, problems int
	for _, m := range f.visible(who) {
		if m.Opens {
			databases++
		}
		if f.library.isLoaded(m) {
			loaded++
		}
		if f.library.faultOf(m) != "" {
			problems++
		}
	}
	var text strings.Builder
	for _, line := range [][2]string{
		{"source", f.bundle.Source}, {"format", "bundle, " + f.bundle.Format}, {"mode", Mode},
		{"databases", strconv.Itoa(databases)}, {"loaded", strconv.Itoa(loaded)}, {"memory budget", strconv.FormatInt(f.opts.Budget, 10)},
		{"pid", strconv.Itoa(f.opts.Daemon.PID)}, {"problems", strconv.Itoa(problems)},
	} {
		fmt.Fprintf(&text, "%s: %s\n", line[0], codec.Printable(line[1]))
	}
	return text.String()
}
