package bundle

import (
	"cmp"
	"path"
	"slices"
	"strconv"
	"strings"

	"rowfs/codec/filename"
	"rowfs/store"
	"rowfs/store/backing"
)

// assembler turns findings into a tree of file names.
type assembler struct {
	*Unpacked
	// databases and symlinks are by the path that the bundle has for them.
	databases map[string]placed
	symlinks  map[string]string
	// repeats counts how often a path was taken already.
	repeats map[string]int
}

type placed struct {
	*finding
	path string
}

func assemble(name string, top store.Owner, found []*finding, links []link) *Unpacked {
	a := assembler{
		Unpacked:  &Unpacked{&store.Bundle{Source: name, Top: newDirectory(top)}, map[*store.Member]backing.Copy{}},
		databases: map[string]placed{}, symlinks: map[string]string{}, repeats: map[string]int{},
	}
	for _, f := range found {
		a.addMember(f, f.at)
	}
	for _, l := range links {
		if original, ok := a.databases[l.target]; ok && l.hard {
			a.addMember(original.finding, l.at)
		} else if !l.hard {
			a.symlinks[l.at.path()] = l.target
		}
	}
	for _, l := range links {
		if !l.hard {
			a.addSymlink(l)
		}
	}
	slices.SortStableFunc(a.Members, func(x, y *store.Member) int { return strings.Compare(x.Path, y.Path) })
	return a.Unpacked
}

func newDirectory(owner store.Owner) *store.BundleEntry {
	return &store.BundleEntry{Owner: owner, Children: map[string]*store.BundleEntry{}}
}

func (a *assembler) addMember(f *finding, at location) {
	m := &store.Member{Survey: f.survey, Guards: at.guards}
	if m.Opens {
		m.Path = a.insert(at, &store.BundleEntry{Owner: at.owner(), Member: m})
		a.databases[at.path()] = placed{f, m.Path}
	} else {
		m.Path = treePath(at.names)
	}
	a.Members = append(a.Members, m)
	if f.copy == nil {
		return
	}
	c := *f.copy
	c.Name = a.Source + "/" + m.Path
	a.Copies[m] = c
	m.Damage = cmp.Or(c.Fault, m.Damage)
	if c.Packing != "" {
		m.Format += ", " + c.Packing
	}
}

// addSymlink keeps a link that leads to a database.
func (a *assembler) addSymlink(l link) {
	const longestChain = 8
	target := l.target
	for range longestChain {
		if to, ok := a.databases[target]; ok {
			a.insert(l.at, &store.BundleEntry{Owner: l.at.owner(), Link: strings.Repeat("../", len(l.at.names)-1) + to.path})
			return
		}
		target = a.symlinks[target]
	}
}

func treePath(names []string) string {
	result := "."
	for _, name := range names {
		result = path.Join(result, filename.Field(name))
	}
	return result
}

// insert returns the path that an entry gets. An archive can have a name twice, or as both a file and a
// directory. Then the later one is numbered, so that neither is lost.
func (a *assembler) insert(at location, entry *store.BundleEntry) string {
	dir, result := a.Top, ""
	for i, name := range at.names {
		isLast, wanted := i == len(at.names)-1, filename.Field(name)
		file, number := wanted, 1
		if isLast {
			number += a.repeats[at.path()]
			a.repeats[at.path()]++
		}
		for ; ; number++ {
			if number > 1 {
				file = filename.Field(name + "~" + strconv.Itoa(number))
			}
			if taken := dir.Children[file]; taken == nil || !isLast && taken.Children != nil {
				break
			}
		}
		if isLast {
			dir.Children[file] = entry
		} else if dir.Children[file] == nil {
			dir.Children[file] = newDirectory(at.guards[i+1])
		}
		dir, result = dir.Children[file], path.Join(result, file)
	}
	return result
}
