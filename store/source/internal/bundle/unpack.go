// Package bundle finds the databases in a directory or an archive, and copies them into a spool. A
// member's name is only ever text: nothing is opened or written under it.
package bundle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"

	"rowfs/codec/gunzip"
	"rowfs/store"
	"rowfs/store/backing"
	"rowfs/store/source/internal/packing"
)

// The limits of a bundle. docs/bundles.md states them.
const (
	MostMembers = 1_000_000
	// deepest counts the archives around a member, without the bundle itself.
	deepest     = 3
	longestPath = 4096
	// mostLayers counts how often one member is compressed.
	mostLayers = 2
)

// The formats of a bundle.
const (
	DirectoryFormat = "directory"
	TarFormat       = "tar archive"
	ZipFormat       = "zip archive"
)

// Config says what to look for.
type Config struct {
	// Name is what messages call the bundle.
	Name        string
	MaxSize     int64
	MostMembers int
	Progress    store.Progress
	// Avoid has the absolute paths of directories that are not entered.
	Avoid []string
	// Surveyor returns nil for a stream that is no database, and otherwise what describes its copy.
	Surveyor func(*packing.Stream) func(*backing.File) store.Survey
	// StaysGzipped reports whether a database that unpacks to this has more in its gzip headers.
	StaysGzipped func(*packing.Stream) bool
}

// Unpacked is a bundle, with the copy of each database in it. No member has its Open yet.
type Unpacked struct {
	*store.Bundle
	Copies map[*store.Member]backing.Copy
}

type unpacker struct {
	Config
	ctx   context.Context
	spool *packing.Spool
	// surveys run beside the unpacking, one at a time.
	surveys chan func()
	found   []*finding
	links   []link

	members            int
	unpacked           atomic.Int64 // surveys add to it too
	done, total, shown int64        // for Progress
	// stop ends the whole walk. It is kept here, since a decoder would report it as damage.
	stop error
}

// finding is a database, or with no copy something unreadable.
type finding struct {
	at     location
	survey store.Survey
	copy   *backing.Copy
}

func unpack(ctx context.Context, cfg Config, format string, top store.Owner, walk func(*unpacker, location)) (*Unpacked, error) {
	spool, err := packing.NewSpool(cfg.MaxSize)
	if err != nil {
		return nil, err
	}
	u := &unpacker{Config: cfg, ctx: ctx, spool: spool, surveys: make(chan func(), 1024)}
	store.Parallel(2, func(worker int) {
		if worker == 0 {
			defer close(u.surveys)
			walk(u, location{guards: []store.Owner{top}})
			return
		}
		for survey := range u.surveys {
			if ctx.Err() == nil && u.unpacked.Load() <= u.MaxSize {
				survey()
			}
		}
	})
	if !u.hasRoom(0) {
		spool.Close()
		return nil, u.stop
	}
	b := assemble(cfg.Name, top, u.found, u.links)
	b.Format, b.Close = format, spool.Close
	return b, nil
}

// Archive unpacks a file that is an archive, compressed or not.
func Archive(ctx context.Context, file *backing.File, format string, cfg Config) (*Unpacked, error) {
	return unpack(ctx, cfg, format, asDirectory(file.Owner()), func(u *unpacker, top location) {
		u.total, top.depth = file.Size(), -1
		u.visitFile(top, file, file.Size())
	})
}

func (u *unpacker) stopped() bool {
	if u.stop == nil {
		u.stop = u.ctx.Err()
	}
	return u.stop != nil
}

// countMembers reports whether n more members are within the limit.
func (u *unpacker) countMembers(n int) bool {
	if u.members += n; u.members > u.MostMembers && u.stop == nil {
		u.stop = fmt.Errorf("it has more members than the limit of %d; unpack it, and name the directory or the file that has the databases", u.MostMembers)
	}
	return !u.stopped()
}

// hasRoom reports whether n more unpacked bytes are within the limit.
func (u *unpacker) hasRoom(n int64) bool {
	if n > u.MaxSize-u.unpacked.Load() && u.stop == nil {
		u.stop = gunzip.TooLarge(u.MaxSize)
	}
	return !u.stopped()
}

func (u *unpacker) countUnpacked(n int64) error {
	u.hasRoom(n)
	u.unpacked.Add(n)
	return u.stop
}

func (u *unpacker) advance(n int64) error {
	const step = 256 << 10
	if u.done += n; u.done-u.shown >= step {
		u.Progress.Report("unpacking", min(u.done, u.total), u.total)
		u.shown = u.done
	}
	u.stopped()
	return u.stop
}

func (u *unpacker) unreadable(at location, err error) {
	if err != nil && !u.stopped() {
		u.found = append(u.found, &finding{at: at, survey: store.Survey{Damage: err}})
	}
}

// visitFile is visit for a file on disk, in which a zip archive can be read where it is.
func (u *unpacker) visitFile(at location, file io.ReaderAt, size int64) {
	start := u.done
	s := packing.NewStream(packing.Watched(io.NewSectionReader(file, 0, size), u.advance))
	if packing.IsZip(s.Peek(packing.MagicSize)) && at.depth < deepest {
		u.walkZip(at.inside(), io.NewSectionReader(file, 0, size), true)
	} else {
		u.visit(at, s)
	}
	u.done = start + size
}

// visit takes what is a database or an archive, and reads only the start of anything else.
func (u *unpacker) visit(at location, s *packing.Stream) {
	adjective := ""
	for range mostLayers {
		c := packing.CompressionOf(s.Peek(packing.MagicSize))
		if c == packing.Gzip && u.StaysGzipped(gzipStart(s)) {
			u.keepDatabase(at, s, c.Adjective, u.Surveyor(gzipStart(s)))
			return
		} else if c != nil {
			s = packing.NewStream(packing.Watched(c.NewReader(s), u.countUnpacked))
			adjective, at.compressed = c.Adjective, true
		}
	}
	head := s.Peek(packing.MagicSize)
	isTar, isZip := packing.IsTar(head), packing.IsZip(head)
	switch {
	case (isTar || isZip) && at.depth >= deepest:
		u.unreadable(at, fmt.Errorf("this archive is more than %d deep in others, and is not opened", deepest))
	case isTar:
		u.walkTar(at.inside(), s)
	case isZip:
		if data := u.keep(s); data != nil {
			u.walkZip(at.inside(), data, false)
		}
	default:
		u.keepDatabase(at, s, adjective, u.Surveyor(s))
	}
}

// gzipStart unpacks the start of a stream, and leaves that unread.
func gzipStart(s *packing.Stream) *packing.Stream {
	const enough = 96 << 10
	return packing.NewStream(packing.Gzip.NewReader(strings.NewReader(s.Peek(enough))))
}

func (u *unpacker) keep(s *packing.Stream) *io.SectionReader {
	data, err := u.spool.Add(u.ctx, s)
	if !u.stopped() {
		u.stop = err
	}
	return data
}

// keepDatabase takes a nil survey to mean that the stream is none, as far as it could be read.
func (u *unpacker) keepDatabase(at location, s *packing.Stream, adjective string, survey func(*backing.File) store.Survey) {
	if survey == nil {
		u.unreadable(at, explainEnd(s.Fault()))
		return
	}
	data := u.keep(s)
	if data == nil {
		return
	}
	f := &finding{at: at, copy: &backing.Copy{
		Data: data, Owner: at.fileOwner(), Packing: adjective, Fault: explainEnd(s.Fault()),
		WhyReadOnly: "it is part of a bundle; unpack it to edit it",
	}}
	u.found = append(u.found, f)
	u.surveys <- func() {
		file := f.copy.Open()
		f.survey = survey(file)
		if errors.Is(f.survey.Damage, gunzip.ErrTooLarge) {
			u.unpacked.Add(u.MaxSize + 1)
		} else if file.Gzipped {
			u.unpacked.Add(f.survey.Size)
		}
	}
}

func explainEnd(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the archive is truncated")
	}
	return err
}
