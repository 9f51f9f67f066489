package source

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/klauspost/compress/zstd"

	"rowfs/codec/gunzip"
	"rowfs/store"
)

// part is a member of an archive: a file, or with link set a link of the type kind.
type part struct {
	name string
	data []byte
	link string
	kind byte
}

func tarOf(parts ...part) []byte {
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	for _, p := range parts {
		must(0, w.WriteHeader(&tar.Header{Name: p.name, Size: int64(len(p.data)), Linkname: p.link, Typeflag: p.kind}))
		must(w.Write(p.data))
	}
	must(0, w.Close())
	return archive.Bytes()
}

func zipOf(parts ...part) []byte {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	for _, p := range parts {
		must(must(w.Create(p.name)).Write(p.data))
	}
	must(0, w.Close())
	return archive.Bytes()
}

func zstdOf(data []byte) []byte { return must(zstd.NewWriter(nil)).EncodeAll(data, nil) }

// contents lists a bundle's databases and links from its tree, and then its faults.
func contents(t *testing.T, path string, avoid ...string) (lines []string) {
	b := must(OpenBundle(t.Context(), path, avoid, options))
	defer b.Close()
	var walk func(string, *store.BundleEntry)
	walk = func(path string, entry *store.BundleEntry) {
		if entry.Link != "" {
			lines = append(lines, path+" -> "+entry.Link)
		} else if m := entry.Member; m != nil {
			lines = append(lines, fmt.Sprintf("%s @%d", m.Path, must(m.Open(t.Context())).Current().Txn))
			if m.Path != path {
				t.Errorf("%s is at %s", m.Path, path)
			}
		}
		for _, name := range slices.Sorted(maps.Keys(entry.Children)) {
			walk(strings.TrimPrefix(path+"/"+name, "/"), entry.Children[name])
		}
	}
	walk("", b.Top)
	for _, m := range b.Members {
		if m.Damage != nil {
			lines = append(lines, fmt.Sprintf("%s: %.34s", m.Path, m.Damage))
		}
	}
	return lines
}

func TestWhatABundleShows(t *testing.T) {
	log := sources["log"]
	file := func(name string, data []byte) part { return part{name: name, data: data} }
	symlink := func(name, to string) part { return part{name: name, link: to, kind: tar.TypeSymlink} }
	nest := func(data []byte) []byte { return tarOf(file("db", log), file("in", data)) }
	badChecksum := gzipped(tarOf(file("a", log)))
	badChecksum[len(badChecksum)-5]++
	for name, c := range map[string]struct {
		archive []byte
		want    []string
	}{
		"by content": {
			tarOf(file("./a/conf.db", []byte("text")), file("b/x", log), file("c", zstdOf(log)), file("d.zip", zipOf(file("e", gzipped(plainExport)))),
				file("kubeconfig", []byte(`{"clusters":[{"name":"a"}]}`)), file("notes", []byte("OVSDB is a database\n")), file("debug.log", []byte(`sent ["uuid","1"], then OVSDB JSON 5 0`))),
			[]string{"b/x @1", "c @1", "d.zip/e @0"},
		},
		"a journal in gzip headers": {tarOf(file("e", must(os.ReadFile("testdata/journal-v2.json.gz")))), []string{"e @3"}},
		"names are text": {
			tarOf(file("../../up", log), file("/etc/abs", log), file(".rowfs/databases", log), file("a\tb\n", log), file("x/../y", log)),
			[]string{"%2E./%2E./up @1", "%2Erowfs/databases @1", "a%09b%0A @1", "etc/abs @1", "x/%2E./y @1"},
		},
		"a name twice": {tarOf(file("a", log), file("a", plainExport), file("a/b", log)), []string{"a @1", "a~2 @0", "a~3/b @1"}},
		"links": {
			tarOf(file("v/db", log), symlink("e/near", "../v/db"), symlink("abs", "/v/db"), symlink("chain", "abs"), symlink("out", "../v/db"),
				symlink("host", "/etc/passwd"), symlink("loop", "loop"), part{name: "hard", link: "v/db", kind: tar.TypeLink}),
			[]string{"abs -> v/db", "chain -> v/db", "e/near -> ../v/db", "hard @1", "v/db @1"},
		},
		"too deep": {
			nest(nest(nest(nest(nest(nil))))),
			[]string{"db @1", "in/db @1", "in/in/db @1", "in/in/in/db @1", "in/in/in/in: this archive is more than 3 deep i"},
		},
		"damaged members": {
			tarOf(file("end", log[20:]), file("gz", gzipped(log)[:12]), file("torn", log[:len(log)-9]), file("z", log), file("zip", zipOf(file("a", log))[:99])),
			[]string{
				"torn @0", "z @1", "end: the schema cannot be read: record ", "gz: the gzip data is truncated",
				"torn: record 1 at byte 120: framing: tor", "zip: the zip archive is truncated or da",
			},
		},
		"truncated": {
			tarOf(file("a", log), file("b", log))[:3*512+len(log)-9],
			[]string{"a @1", "b @0", ".: the archive is truncated; whatever", "b: the archive is truncated"},
		},
		"a wrong checksum at the very end": {badChecksum, []string{"a @1", ".: the gzip data cannot be unpacked: "}},
	} {
		if diff := cmp.Diff(c.want, contents(t, fileOf(t, c.archive))); diff != "" {
			t.Errorf("%s (-want +got):\n%s", name, diff)
		}
	}
}

func TestADirectoryIsNotLeft(t *testing.T) {
	dir, outside := must(filepath.EvalSymlinks(t.TempDir())), fileOf(t, sources["log"])
	for _, name := range []string{"in/db", "point/db", "in/\xff"} {
		must(0, os.MkdirAll(filepath.Join(dir, filepath.Dir(name)), 0o700))
		must(0, os.WriteFile(filepath.Join(dir, name), sources["log"], 0o600))
	}
	for name, to := range map[string]string{"file": outside, "dir": filepath.Dir(outside), "near": filepath.Join(dir, "in/db")} {
		must(0, os.Symlink(to, filepath.Join(dir, name)))
	}
	if diff := cmp.Diff([]string{"in/db @1", "in/\xff @1", "near -> in/db"}, contents(t, dir, filepath.Join(dir, "point"))); diff != "" {
		t.Error(diff)
	}
}

func TestMaxSizeCoversAllThatIsUnpacked(t *testing.T) {
	const limit = 100_000
	padded := func(data []byte) []byte { return append(slices.Clone(data), bytes.Repeat([]byte{' '}, limit/2)...) }
	twice := func(data []byte) []part { return []part{{name: "a", data: data}, {name: "b", data: data}} }
	for name, archive := range map[string][]byte{
		"what is passed over": gzipped(tarOf(part{name: "db", data: sources["log"]}, part{name: "zeros", data: make([]byte, limit)})),
		"plain members":       tarOf(twice(padded(plainExport))...),
		"compressed members":  tarOf(twice(zstdOf(padded(plainExport)))...),
		"gzipped exports":     tarOf(twice(gzipped(padded(plainExport)))...),
		"one gzipped export":  tarOf(part{name: "a", data: gzipped(padded(padded(plainExport)))}),
		"zip members":         zipOf(twice(padded(plainExport))...),
	} {
		path := fileOf(t, archive)
		if _, err := OpenBundle(t.Context(), path, nil, store.Options{MaxSize: limit}); !errors.Is(err, gunzip.ErrTooLarge) {
			t.Errorf("%s: %v", name, err)
		}
		must(OpenBundle(t.Context(), path, nil, store.Options{MaxSize: 2 * limit})).Close()
	}
}

func TestACompressedFileIsReadOnlyAndItsDamageIsTold(t *testing.T) {
	for name, data := range map[string][]byte{"log": sources["log"], "export": plainExport} {
		packed := zstdOf(data)
		path := fileOf(t, packed)
		db := must(Open(t.Context(), path, options))
		db.Start()
		if !strings.Contains(fmt.Sprint(db.Refusal()), "compressed with zstd") || len(db.Status().Problems) > 0 {
			t.Errorf("%s: %v, %v", name, db.Refusal(), db.Status())
		}
		must(0, db.Close(t.Context(), nil))
		if _, err := Compact(t.Context(), path, "", options); !errors.Is(err, errNotInPlace) {
			t.Errorf("%s: compacting in place: %v", name, err)
		}
		status := must(Check(t.Context(), fileOf(t, append(packed, packed[:9]...)), options))
		if !strings.Contains(fmt.Sprint(status.Problems), "the zstd data is truncated") {
			t.Errorf("%s: %v", name, status.Problems)
		}
	}
}
