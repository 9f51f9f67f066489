// Package edit turns system calls into transactions. It is the only part of a mount that saves.
//
// The yardstick is a plain directory: after the same calls, the tree holds what a copy of it would
// hold, plus the format's consequences, or else a call has failed and nothing has changed. A timer, a
// file mode or /proc may decide when a change is committed, but never whether data survives.
//
// # An open field or row file
//
// The kernel reports every close of every duplicate of a descriptor, and does not mark the last one.
// Some time after the last, it reports the release, whose result nobody sees. So at a close the text
// may be unfinished. It is committed there only if that is harmless: it deletes no row, and a later
// commit of the same [Writer] replaces it. Anything else waits for the release, unless /proc shows that
// the close was the last.
//
//	state     meaning                      write     close or fsync                 release
//	clean     nothing to save              written   -                              -
//	emptied   opened with O_TRUNC, or new  written   check; commit if shown last    commit
//	written   has unsaved text             written   commit if harmless, or check   commit
//	doubted   refused at a close or fsync  written   fail                           take back
//	refused   a write has failed           fail      fail                           -
//
// A commit leads to clean, and a failed check or commit to doubted. A write fails when no further text
// could make the file valid; truncating it to nothing starts afresh. "Take back" undoes what earlier
// closes of the same file committed, as a failed write does.
//
// # A name
//
// Editors and tools replace a file by unlinking it or renaming it aside first, and rm -r unlinks every
// field before its rmdir. So a removal is held: the name is hidden, and nothing is committed yet.
//
//	held by       a save follows     rmdir follows                     nothing follows
//	unlink        the save counts    deletes the row if all fields     the field is reset
//	                                 are held; else ENOTEMPTY
//	rename aside  the save counts    ENOTEMPTY                         it is reset, or comes back if
//	                                                                   that would delete rows
//
// A file under a name that no field or row file can have is a [Temp], and lives in memory. One whose
// name could be either is a Temp at first, and is saved if it stays.
package edit
