package store

import "context"

// Bundle is the databases in a directory or an archive. It never changes.
type Bundle struct {
	Source, Format string
	Top            *BundleEntry
	// Members are in the order of their paths. They include what could not be read.
	Members []*Member
	Close   func()
}

// BundleEntry is a directory, a database or a link in a bundle's tree.
type BundleEntry struct {
	// Owner has the mode of a directory.
	Owner Owner
	// Children are by file name.
	Children map[string]*BundleEntry
	Member   *Member
	// Link is the relative path of a database in the same tree.
	Link string
}

// Member is a database in a bundle, or something that may hold one and cannot be read.
type Member struct {
	// Path is made of file names, from the top of the bundle's tree.
	Path string
	Survey
	// Guards are the directories on the way to it, and last its own. A reader must pass them all.
	Guards []Owner
	// Open is nil if there is nothing to show.
	Open func(context.Context) (*DB, error)
}

// Survey is what a file says about itself without being loaded.
type Survey struct {
	Format, Database string
	// Size is in bytes, unpacked.
	Size int64
	// Damage is the first fault that was seen, or nil.
	Damage error
	// Opens means that there is something to show, in spite of any damage.
	Opens bool
}
