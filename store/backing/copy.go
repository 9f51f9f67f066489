package backing

import (
	"io"

	"rowfs/store"
)

// Copy is a database that has no file of its own: it was unpacked, or came through a pipe. It is neither
// written nor followed.
type Copy struct {
	Data  *io.SectionReader
	Name  string
	Owner store.Owner
	// Packing says how it was compressed, as in "gzipped"; "" if it was not.
	Packing string
	// WhyReadOnly also says how to get a file that can be written.
	WhyReadOnly string
	// Fault is why Data may be wrong or cut short.
	Fault error
	// Release, if set, is called when the file is closed.
	Release func()
}

// Open returns the copy as a file.
func (c Copy) Open() *File {
	f := &File{Path: c.Name, Copy: &c}
	f.noteGzip()
	return f
}

// UnpackingRule is the rule that Damage names.
const UnpackingRule = "unpacking"

// Damage returns what went wrong when a copy was unpacked, or nil.
func (f *File) Damage() *store.Problem {
	if f.Copy == nil || f.Copy.Fault == nil {
		return nil
	}
	return &store.Problem{Record: -1, Offset: f.Size(), Violation: store.Violate(store.Invalid, UnpackingRule, "%v", f.Copy.Fault)}
}
