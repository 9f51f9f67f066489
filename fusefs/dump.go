package fusefs

import (
	"io"
	"runtime"
	"slices"
	"sync"

	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

// WriteDump writes what a mount of a state would have in .rowfs/dump or TABLE.jsonl, with no mount.
func WriteDump(w io.Writer, s *store.Snapshot, dump Dump) error {
	t := tree.Of(s, dump.Names)
	report, err := tree.Select(t, dump.Path, dump.JSONL)
	if err != nil {
		return err
	}
	const rowsPerPiece = 256
	var pieces []tree.Section
	for _, section := range report.Sections(t) {
		for ids := range slices.Chunk(section.IDs, rowsPerPiece) {
			pieces = append(pieces, tree.Section{Table: section.Table, IDs: ids})
		}
	}
	return writeInTurn(w, pieces, func() func([]byte, tree.Section) []byte {
		render := report.Renderer(t)
		return func(dst []byte, piece tree.Section) []byte {
			for _, id := range piece.IDs {
				key := store.Key{Table: piece.Table, ID: id}
				dst = render(dst, key, t.Row(key))
			}
			return dst
		}
	})
}

// writeInTurn renders pieces on all cores. Each worker writes its own once the piece before it is out.
func writeInTurn(w io.Writer, pieces []tree.Section, newRenderer func() func([]byte, tree.Section) []byte) error {
	workers := runtime.GOMAXPROCS(0)
	var failure error // only the worker whose turn it is uses it
	turns := make([]sync.WaitGroup, len(pieces)+1)
	for i := range pieces {
		turns[i+1].Add(1)
	}
	store.Parallel(workers, func(worker int) {
		var text []byte
		render, failed := newRenderer(), false
		for i := worker; i < len(pieces); i += workers {
			if !failed {
				text = render(text[:0], pieces[i])
			}
			turns[i].Wait()
			if failure == nil {
				_, failure = w.Write(text)
			}
			failed = failure != nil
			turns[i+1].Done()
		}
	})
	return failure
}
