package bundle

import (
	"archive/tar"
	"archive/zip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"github.com/klauspost/compress/flate"

	"rowfs/store/source/internal/packing"
)

// walkTar goes on for as long as the archive can be read.
func (u *unpacker) walkTar(at location, s *packing.Stream) {
	archive := tar.NewReader(s)
	for {
		header, err := archive.Next()
		switch {
		case errors.Is(err, io.EOF):
			_, err := io.Copy(io.Discard, s) // a compressed stream has its checksum at the end
			u.unreadable(at, err)
			return
		case err != nil && !errors.Is(err, tar.ErrInsecurePath):
			u.unreadable(at, fmt.Errorf("%w; whatever came after that is missing", explainEnd(err)))
			return
		case !u.countMembers(1) || at.compressed && !isSparse(header) && !u.hasRoom(header.Size):
			return
		}
		switch member := at.member(header.Name); header.Typeflag {
		case tar.TypeSymlink, tar.TypeLink:
			u.addLink(member, header.Linkname, header.Typeflag == tar.TypeLink)
		case tar.TypeReg, tar.TypeGNUSparse, tar.TypeCont:
			u.visitMember(member, header.Size, archive)
		}
	}
}

// isSparse reports whether a member takes less room in the archive than its size says.
func isSparse(header *tar.Header) bool {
	for key := range header.PAXRecords {
		if strings.HasPrefix(key, "GNU.sparse.") {
			return true
		}
	}
	return header.Typeflag == tar.TypeGNUSparse
}

func (u *unpacker) visitMember(at location, size int64, r io.Reader) {
	if size > 0 {
		u.visit(at, packing.NewStream(r))
	}
}

var zipMethods = map[uint16]*packing.Compression{12: packing.Bzip2, 93: packing.Zstd, 95: packing.Xz}

// walkZip reads members by the list at the archive's end. onDisk means that reading them is progress.
func (u *unpacker) walkZip(at location, data *io.SectionReader, onDisk bool) {
	archive, err := zip.NewReader(data, data.Size())
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		u.unreadable(at, errors.New("the zip archive is truncated or damaged, and lacks its list of members; zip -FF can make a new one"))
		return
	}
	archive.RegisterDecompressor(zip.Deflate, flate.NewReader)
	for method, c := range zipMethods {
		archive.RegisterDecompressor(method, func(r io.Reader) io.ReadCloser { return io.NopCloser(c.NewReader(r)) })
	}
	u.countMembers(len(archive.File))
	at.compressed = true
	for _, file := range archive.File {
		if u.stopped() {
			return
		}
		member := at.member(file.Name)
		u.unreadable(member, u.visitZipMember(member, file))
		if onDisk {
			_ = u.advance(int64(file.CompressedSize64)) // the loop asks whether to stop
		}
	}
}

func (u *unpacker) visitZipMember(at location, file *zip.File) error {
	const encrypted = 1
	isLink := file.Mode().Type() == fs.ModeSymlink
	if file.Mode().IsDir() || file.UncompressedSize64 == 0 {
		return nil
	} else if file.Flags&encrypted != 0 {
		return errors.New("it is encrypted; unzip it with its password")
	}
	r, err := file.Open()
	if err != nil {
		return err
	}
	defer func() { _ = r.Close() }()
	s := packing.NewStream(packing.Watched(r, u.countUnpacked))
	if isLink {
		u.addLink(at, s.Peek(longestPath), false)
	} else {
		u.visit(at, s)
	}
	return nil
}
