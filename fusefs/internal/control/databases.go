package control

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"rowfs/codec"
)

// DatabasesFile is in the MetaDir of a bundle's mount only.
const DatabasesFile = "databases"

// Listed is a line of DatabasesFile.
type Listed struct {
	// Path is made of file names, which hold no tab or line end.
	Path             string
	Format, Database string
	Size             int64
	// Fault is "" for a sound database.
	Fault string
}

func (l Listed) String() string {
	column := func(text string) string { return codec.Printable(cmp.Or(text, "-")) }
	line := fmt.Sprintf("%s\t%s\t%s\t%d", l.Path, column(l.Format), column(l.Database), l.Size)
	if l.Fault != "" {
		line += "\t" + column(l.Fault)
	}
	return line + "\n"
}

// DatabaseIn finds the database that a path in a mount leads to or into. It returns how many of the path's
// file names lead there, which in the mount of one database is none, and what is wrong with it, or "".
func DatabaseIn(mountPoint string, below []string) (depth int, fault string, err error) {
	list := filepath.Join(mountPoint, MetaDir, DatabasesFile)
	text, err := os.ReadFile(list)
	if err != nil {
		return 0, "", nil // it is no bundle, or the question that follows fails with the reason
	}
	path := strings.Join(below, "/") + "/"
	for line := range strings.Lines(string(text)) {
		const faultColumn = 4
		columns := append(strings.Split(strings.TrimSuffix(line, "\n"), "\t"), "")
		if len(columns) <= faultColumn || !strings.HasPrefix(path, columns[0]+"/") {
			continue
		}
		fault = columns[faultColumn]
		if _, err := os.Stat(filepath.Join(mountPoint, columns[0], MetaDir, "help")); err == nil {
			return strings.Count(columns[0], "/") + 1, fault, nil
		} else if fault == "" { // it has only just failed to load
			fault = fmt.Sprintf("%v; %s has the reason", errors.Unwrap(err), list)
		}
	}
	if fault != "" {
		return 0, "", fmt.Errorf("%s cannot be opened: %s", filepath.Join(mountPoint, path), fault)
	}
	return 0, "", fmt.Errorf("%s is no database of this bundle; %s lists them", filepath.Join(mountPoint, path), list)
}
