package bundle

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"rowfs/store"
	"rowfs/store/backing"
	"rowfs/store/source/internal/packing"
)

// The tests of package source cover what is found, since only that knows a database.

func TestTheNumberOfMembersIsLimited(t *testing.T) {
	const members = 5
	var tarred, zipped bytes.Buffer
	dir, tarWriter, zipWriter := t.TempDir(), tar.NewWriter(&tarred), zip.NewWriter(&zipped)
	var errs []error
	for i := range members {
		name := strconv.Itoa(i)
		_, err := zipWriter.Create(name)
		errs = append(errs, err, tarWriter.WriteHeader(&tar.Header{Name: name}), os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	for _, err := range append(errs, tarWriter.Close(), zipWriter.Close()) {
		if err != nil {
			t.Fatal(err)
		}
	}
	archive := func(data []byte) func(Config) (*Unpacked, error) {
		file := backing.Copy{Data: io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))}.Open()
		return func(cfg Config) (*Unpacked, error) { return Archive(t.Context(), file, "", cfg) }
	}
	for name, open := range map[string]func(Config) (*Unpacked, error){
		"tar": archive(tarred.Bytes()), "zip": archive(zipped.Bytes()),
		"directory": func(cfg Config) (*Unpacked, error) { return Directory(t.Context(), cfg) },
	} {
		cfg := Config{Name: dir, MaxSize: 1 << 20, MostMembers: members, Surveyor: func(*packing.Stream) func(*backing.File) store.Survey { return nil }}
		b, err := open(cfg)
		if err != nil {
			t.Fatalf("%s at the limit: %v", name, err)
		}
		b.Close()
		cfg.MostMembers--
		if _, err := open(cfg); err == nil || !strings.Contains(err.Error(), "more members than the limit of 4") {
			t.Errorf("%s over the limit: %v", name, err)
		}
	}
}
