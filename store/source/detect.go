package source

import (
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

const (
	sniffSize = 64 << 10
	// searchSize is how far a file of no known format is searched for the records of a log.
	searchSize = 8 << 20
)

const supported = "rowfs opens OVSDB logs and OrientDB exports"

// foreign are formats that people may well have instead, by their magic bytes.
var foreign = []struct {
	offset      int
	magic, what string
}{
	{0, "PK\x03\x04", "a zip archive, such as OrientDB's BACKUP DATABASE makes; restore it and run EXPORT DATABASE, or unpack it"},
	{257, "ustar", "a tar archive; unpack it, and name the database file inside"},
	{0, "\xfd7zXZ\x00", "compressed with xz; unpack it first"},
	{0, "BZh", "compressed with bzip2; unpack it first"},
	{0, "\x28\xb5\x2f\xfd", "compressed with zstd; unpack it first"},
	{0, "\x1f\x8b", "gzipped twice; unpack it once"},
	{0, "SQLite format 3", "an SQLite database; " + supported},
	{0, "version https://git-lfs", "a Git LFS pointer; fetch the real file with git lfs pull"},
}

func foreignFormat(head string) string {
	for _, other := range foreign {
		if strings.HasPrefix(head[min(other.offset, len(head)):], other.magic) {
			return other.what
		}
	}
	return ""
}

// detect returns a file's format by its first bytes, or else what it is and what to do.
func detect(head string) (f *format, instead string) {
	if what := foreignFormat(head); what != "" {
		return nil, what
	}
	if codec.IsUTF16(head) {
		head = strings.ReplaceAll(head[2:], "\x00", "") // enough to recognise ASCII
	}
	text := strings.TrimSpace(strings.TrimPrefix(head, codec.BOM))
	switch {
	case text == "":
		return nil, "empty; restore it from a backup, or start a database with ovsdb-tool create"
	case strings.HasPrefix(text, "OVSDB ") || strings.HasPrefix("OVSDB ", head):
		return ovsdbLog, ""
	case strings.Trim(text, "\x00") == "":
		return nil, "filled with NUL bytes where a database should start; restore it from a backup"
	case text[0] != '{':
		return nil, "in no known format; " + supported
	}
	s := jsonscan.Scanner{Text: text, Dialect: jsonscan.Export}
	for s.Open('{'); s.More('}'); s.Skip() {
		switch key, next := s.Key(), s.Peek(); {
		case key == "tables" && next == '{':
			return nil, "a bare OVSDB schema, with no data; make a database of it with ovsdb-tool create"
		case (key == "records" || key == "clusters" || key == "brokenRids") && next == '[',
			key == "info" && strings.Contains(text, `"exporter-version"`), key == "schema" && strings.Contains(text, `"classes"`):
			return orientExport, ""
		}
	}
	return nil, "JSON, but no OrientDB export; " + supported
}
