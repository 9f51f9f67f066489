package source

import (
	"regexp"
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
	"rowfs/store/ovsfile"
	"rowfs/store/source/internal/packing"
)

const (
	sniffSize = 64 << 10
	// searchSize is how far a file of no known format is searched for the records of a log.
	searchSize = 8 << 20
)

const supported = "rowfs opens OVSDB logs and OrientDB exports"

const mountIt = "rowfs mount shows the databases in it"

// foreignFormat names a format that people may well have instead, by its magic bytes.
func foreignFormat(head string) string {
	switch compression := packing.CompressionOf(head); {
	case packing.IsZip(head):
		return "a zip archive; " + mountIt + ". If OrientDB's BACKUP DATABASE made it, restore it and run EXPORT DATABASE"
	case packing.IsTar(head):
		return "a tar archive; " + mountIt
	case compression != nil:
		return compression.Adjective + ", and compressed once more around that; unpack it once"
	case strings.HasPrefix(head, "SQLite format 3"):
		return "an SQLite database; " + supported
	case strings.HasPrefix(head, "version https://git-lfs"):
		return "a Git LFS pointer; fetch the real file with git lfs pull"
	}
	return ""
}

// recognise returns the format of a stream, or else what it is and what to do.
func recognise(s *packing.Stream) (f *format, instead string) {
	head := s.Peek(sniffSize)
	if what := foreignFormat(head); what != "" {
		return nil, what
	}
	if f, instead = detect(head); f == nil && ovsfile.IsPartOfLog(s.Peek(sniffSize+searchSize)) {
		return ovsdbLog, ""
	}
	return f, instead
}

// recogniseMember is recognise for one of a bundle's many files. A log without its start is looked for only in
// what looks like rows, and needs a whole record: the logs of programs quote rows and headers too.
func recogniseMember(s *packing.Stream) *format {
	head := s.Peek(sniffSize)
	if foreignFormat(head) != "" {
		return nil
	}
	f, _ := detect(head)
	if f == ovsdbLog && !logStart.MatchString(head) || f == orientExport && !exportMark.MatchString(strings.ReplaceAll(head, "\x00", "")) {
		f = nil
	}
	mayBeCut := f == nil && (strings.Contains(head, `["uuid","`) || strings.Contains(head, `["map",[`) || strings.Contains(head, "\nOVSDB "))
	if mayBeCut && logHeader.MatchString(s.Peek(searchSize)) {
		return ovsdbLog
	}
	return f
}

var (
	logStart = regexp.MustCompile(`^(\x{feff})?\s*OVSDB (JSON|CLUSTER) \d`)
	// exportMark tells an export from other JSON that has "clusters" or "records", such as a kubeconfig.
	exportMark = regexp.MustCompile(`"(exporter-version|@rid|default-cluster-id|brokenRids)"`)
	logHeader  = regexp.MustCompile(`\nOVSDB (JSON|CLUSTER) \d+ [0-9a-f]{40}\r?\n\{`)
)

// detect returns an unpacked file's format by its first bytes, or else what it is and what to do.
func detect(head string) (f *format, instead string) {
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
	case printedForm(text) != "":
		return nil, printedForm(text)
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
