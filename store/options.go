package store

import "time"

// DefaultMaxSize is the largest unpacked source that opens without being asked for.
const DefaultMaxSize = 8 << 30

// Options say how to open a source.
type Options struct {
	ReadOnly bool
	// KeepJournal leaves an export's journal in place at Close.
	KeepJournal bool
	MaxSize     int64
	Progress    Progress

	// For an export.
	// Zone is the database's time zone; nil if it is not given.
	Zone *time.Location
	// Normalize makes Compact write strict JSON in the importer's order.
	Normalize bool

	// Force replaces a file even by a result that has lost most of its rows.
	Force bool

	// For an OVSDB file.
	// Schema names a file with a schema: to check against, to convert to, or to use for a log that lacks its own.
	Schema string
	// At is the number of a transaction, or a time, whose state Compact writes.
	At string
	// Salvage makes Compact carry on past damage, and SalvageEdits accept what RepairOptions.Rehash does.
	Salvage, SalvageEdits bool

	// For a server.
	Database                        string
	PrivateKey, Certificate, CACert string
	// HistorySize is given to Recent.LimitSize.
	HistorySize int64
}

// RepairOptions say how to repair a file.
type RepairOptions struct {
	Options
	DryRun bool
	// Rehash accepts records whose header no longer matches them.
	Rehash bool
	// Output, if set, is the new file to write. The damaged one is left alone.
	Output string
}

// RepairReport says what a repair did, or would do.
type RepairReport struct {
	Kept   int
	Mended []Problem
	// Dropped are whole records, and Lost the rows and values that went with them or from others.
	Dropped, Lost []Problem
	// Losses is nil if nothing was counted.
	Losses *Losses
	// Original is where the damaged file was kept; empty if nothing was written.
	Original string
	// DroppedText is where the text of dropped records was kept, if anywhere.
	DroppedText string
	// Left is what the repair has broken, or could not mend.
	Left []Problem
}

// Needed reports whether the repair changes the file.
func (r *RepairReport) Needed() bool { return len(r.Mended)+len(r.Dropped)+len(r.Lost) > 0 }

// Unwritable returns the error for a write to a source that cannot take it.
func Unwritable(why string) error {
	if why == "" {
		return nil
	}
	return Violate(ReadOnly, "read-only", "%s", why)
}
