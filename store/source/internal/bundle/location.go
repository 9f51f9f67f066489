package bundle

import (
	"slices"
	"strings"

	"rowfs/store"
)

// location is where in a bundle something is.
type location struct {
	// names are as the bundle has them, so one can be "..".
	names []string
	// guards has the top's owner, and then one for each name.
	guards []store.Owner
	// root is how many of the names lead to the innermost archive, and depth how many archives there are.
	root, depth int
	// compressed means that reading on unpacks data.
	compressed bool
}

// asDirectory lets those enter who may read a file.
func asDirectory(file store.Owner) store.Owner {
	file.Mode = file.Mode&0o444 | file.Mode&0o444>>2
	return file
}

func (l location) owner() store.Owner { return l.guards[len(l.guards)-1] }

func (l location) fileOwner() store.Owner {
	owner := l.owner()
	owner.Mode &= 0o444
	return owner
}

func (l location) path() string { return strings.Join(l.names, "/") }

// inside is the top of the archive that is at l.
func (l location) inside() location {
	l.root = len(l.names)
	l.depth++
	return l
}

func splitName(name string) []string {
	return slices.DeleteFunc(strings.Split(name, "/"), func(part string) bool { return part == "" || part == "." })
}

// member is what has a name in l. Whoever can read an archive can read all of it, whatever it records.
func (l location) member(name string) location {
	names := splitName(name)
	if len(names) == 0 || len(name) > longestPath {
		names = []string{name} // which becomes one short file name
	}
	l.names = slices.Concat(l.names, names)
	l.guards = slices.Concat(l.guards, slices.Repeat([]store.Owner{l.owner()}, len(names)))
	return l
}

func (l location) guardedBy(owner store.Owner) location {
	l.guards = append(slices.Clone(l.guards[:len(l.guards)-1]), owner)
	return l
}

// link is a symlink, or with hard a tar archive's second name for a member.
type link struct {
	at location
	// target is a path from the top of the bundle.
	target string
	hard   bool
}

// addLink works on the text alone. An absolute target starts at the top of the link's archive, and one
// that climbs out of that is dropped.
func (u *unpacker) addLink(at location, target string, hard bool) {
	if len(target) > longestPath {
		return
	}
	names := slices.Clone(at.names[:len(at.names)-1])
	if hard || strings.HasPrefix(target, "/") {
		names = names[:at.root]
	}
	for _, name := range splitName(target) {
		switch {
		case name != ".." || hard:
			names = append(names, name)
		case len(names) == at.root:
			return
		default:
			names = names[:len(names)-1]
		}
	}
	u.links = append(u.links, link{at, strings.Join(names, "/"), hard})
}
