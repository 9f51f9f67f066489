package edit

import (
	"io/fs"
	"regexp"
	"strconv"
	"strings"
	"syscall"

	"rowfs/codec/filename"
	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

var (
	// Swap, lock, autosave and backup files, and temporary suffixes.
	editorName = regexp.MustCompile(`^[.#~]|[~#]$|___jb_\w+___$|` +
		`(?i:\.te?mp(\.\w+)?|\.(bak|backup|old|orig|new|rej|save|sw[a-px]|part|kate-swp|lock)(\.\d+)?|\.\d+)$`)
	sedName = regexp.MustCompile(`^sed\w{6}$`)
	tempRow = regexp.MustCompile(`(?i)\.te?mp$`) // as in ROW.tmp.json
	// What mkstemp makes of a name.
	randomSuffix = regexp.MustCompile(`\.\w{6,}$`)
	randomStem   = regexp.MustCompile(`^tmp|^\w+[A-Z\d_]\w*$`)
	randomRow    = regexp.MustCompile(`^tmp[\w.-]{6,}$|\d{8}$`)
)

// nameKind says what a new file is.
type nameKind uint8

const (
	// stored is a field or a row file.
	stored nameKind = iota
	// temporary never reaches the database under its own name.
	temporary
	// ambiguous looks temporary, but could be stored. It is, if it stays.
	ambiguous
	// impossible is refused.
	impossible
)

// destination is what a name in a directory stands for.
type destination struct {
	file   tree.File
	exists bool
	// notAFile is why no field or row file can have the name.
	notAFile error
}

func destinationOf(t tree.Tree, site Site) destination {
	table := t.Schema.Table(site.Dir.Table)
	switch {
	case site.Dir.IsMeta && site.Name == tree.SchemaName:
		return destination{file: tree.SchemaFile, exists: true}
	case table == nil || site.Name[0] == '.':
	case site.Dir.IsRow:
		_, row, err := site.Dir.RowIn(t.Snapshot)
		if err != nil {
			return destination{notAFile: err}
		}
		if f, ok := tree.FieldByFile(row, site.Name); ok {
			return destination{file: tree.File{Dir: site.Dir, Field: f.Name}, exists: true}
		}
		return destination{file: tree.File{Dir: site.Dir, Field: filename.Decode(site.Name)}}
	default:
		if row, extension := tree.CutExtension(t.Schema, site.Name); extension != "" {
			file := tree.File{Dir: site.Dir, Extension: extension, NewRow: row}.Resolved(t)
			return destination{file: file, exists: file.Dir.IsRow}
		}
	}
	return destination{notAFile: store.Violate(store.Invalid, "file name", "a file here is no part of the database; rows are TABLE/ROW/ and TABLE/ROW.json")}
}

// creation is how a file is created. The zero value is for a name that a file is renamed to.
type creation struct {
	flags int
	mode  fs.FileMode
}

func (c creation) isExclusive() bool { return c.flags&syscall.O_EXCL != 0 }

// isLikeMkstemp tells mkstemp from cp, install, tar and a shell under umask 077, which only write.
func (c creation) isLikeMkstemp() bool {
	return c.isExclusive() && c.flags&syscall.O_ACCMODE == syscall.O_RDWR && c.mode&0o077 == 0
}

// kindOf judges a name. How the file is created never decides whether it is stored, only when.
func kindOf(t tree.Tree, site Site, to destination, how creation) nameKind {
	table := t.Schema.Table(site.Dir.Table)
	isFile := to.notAFile == nil
	switch {
	case to.exists || isFile && to.file.IsField() && table.Declares(to.file.Field):
		return stored
	case isFile && !to.file.IsField():
		if tempRow.MatchString(to.file.NewRow) || how.isLikeMkstemp() && randomRow.MatchString(to.file.NewRow) {
			return ambiguous
		}
		return stored
	case editorName.MatchString(site.Name) || extendsAName(t, site):
		return temporary
	case isFile && table.Open && !strings.Contains(site.Name, "."): // no new field can have a dot
		if isToolName(site.Name) || how.isLikeMkstemp() && randomStem.MatchString(site.Name) {
			return ambiguous
		}
		return stored
	case isToolName(site.Name) || site.Name == "tmp" || site.Name == "temp":
		return temporary
	case how.isLikeMkstemp() || how.isExclusive() && randomSuffix.MatchString(site.Name):
		return temporary
	}
	return impossible
}

// extendsAName reports whether a name is FIELD.anything or ROW.json.anything.
func extendsAName(t tree.Tree, site Site) bool {
	for i := 1; i < len(site.Name); i++ {
		if site.Name[i] != '.' {
			continue
		}
		base := destinationOf(t, Site{Dir: site.Dir, Name: site.Name[:i]})
		if base.notAFile != nil {
			continue
		}
		if base.exists || !base.file.IsField() || t.Schema.Table(site.Dir.Table).Declares(base.file.Field) {
			return true
		}
	}
	return false
}

// isToolName knows sed's temporary files, and those with which vim probes a directory: 4913, 5036 and so on.
func isToolName(name string) bool {
	n, err := strconv.Atoi(name)
	return err == nil && n >= 4913 && n < 9000 && (n-4913)%123 == 0 || sedName.MatchString(name)
}

// whyImpossible explains a name of the kind impossible.
func (e *Editor) whyImpossible(site Site, to destination) error {
	if to.notAFile != nil {
		return to.notAFile
	}
	if err := e.checkOpen(site, to.file); err != nil {
		return err
	}
	return store.Violate(store.Invalid, "file name", "a new field cannot have a dot in its name")
}

// isWorkingCopy reports whether a name is ROW.tmp.json for a row that exists. People look at such a
// file before they rename it, for as long as they like.
func isWorkingCopy(t tree.Tree, site Site) bool {
	stem, extension := tree.CutExtension(t.Schema, site.Name)
	original := Site{Dir: site.Dir, Name: tempRow.ReplaceAllString(stem, "") + extension}
	return !site.Dir.IsRow && original.Name != site.Name && destinationOf(t, original).exists
}
