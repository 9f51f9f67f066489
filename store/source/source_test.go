package source

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/codec/frame"
	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/backing"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var options = store.Options{MaxSize: store.DefaultMaxSize}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func logOf(bodies ...string) (log []byte) {
	for _, body := range bodies {
		log = frame.Append(log, ovslog.StandaloneMagic, []byte(body+"\n"))
	}
	return log
}

func gzipped(text []byte) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	must(w.Write(text))
	must(0, w.Close())
	return packed.Bytes()
}

// Each of these has one row, whose field n is 0.
var (
	plainExport = []byte(`{"records":[{"@type":"d","@rid":"#9:0","@class":"T","n":0,"@fieldTypes":"n=l"}]}`)
	sources     = map[string][]byte{
		"log":            logOf(`{"name":"S","tables":{"T":{"columns":{"n":{"type":"integer"}}}}}`, `{"T":{"00000000-0000-0000-0000-000000000001":{}}}`),
		"plain export":   plainExport,
		"gzipped export": gzipped(plainExport),
	}
)

func fileOf(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "db")
	must(0, os.WriteFile(path, content, 0o600))
	return path
}

func open(t *testing.T, path string, keepJournal bool) *store.DB {
	db := must(Open(t.Context(), path, store.Options{MaxSize: options.MaxSize, KeepJournal: keepJournal}))
	db.Start()
	return db
}

func set(db *store.DB, n int64) error {
	_, err := db.Update("test", func(d *store.Draft) error {
		table := d.Schema.Table("T")
		for id := range d.Rows(table) {
			return d.Apply(store.Edit{Key: store.Key{Table: table, ID: id}, Set: []store.Assignment{{Name: "n", Value: codec.Value{Kind: codec.Long, Int: n}}}})
		}
		return errors.New("there is no row")
	})
	return err
}

func textOf(s *store.Snapshot) (text string) {
	for _, table := range s.Schema.Tables {
		for _, row := range s.Rows(table) {
			for _, f := range row.AppendFields(nil) {
				text += f.Name + "=" + fieldtext.Codec{}.Format(f.Value, f.Type)
			}
		}
	}
	return text
}

// onDisk returns what a new reader finds in a file, and whether that is damaged.
func onDisk(t *testing.T, path string) (string, bool) {
	db := must(Open(t.Context(), path, store.Options{MaxSize: options.MaxSize, ReadOnly: true}))
	defer func() { must(0, db.Close(t.Context(), nil)) }()
	return textOf(db.Current()), len(db.Status().Problems) > 0
}

func TestACutAtAnyByteGivesThePrefix(t *testing.T) {
	for name, content := range sources {
		t.Run(name, func(t *testing.T) {
			path, ends := fileOf(t, content), []int{len(content)}
			db := open(t, path, true)
			for n := range int64(3) {
				must(0, set(db, n+1))
				ends = append(ends, int(must(os.Stat(path)).Size()))
			}
			must(0, db.Close(t.Context(), nil))
			whole := must(os.ReadFile(path))
			for size := range len(whole) + 1 {
				if testing.Short() && size%11 != 0 && !slices.Contains(ends, size) {
					continue
				}
				must(0, os.WriteFile(path, whole[:size], 0o600))
				if size < ends[0] {
					if status, err := Check(t.Context(), path, options); err == nil && len(status.Problems) == 0 && !bytes.HasSuffix(whole[:size], []byte("}}}}}\n")) {
						t.Fatalf("a cut at byte %d goes unnoticed", size)
					}
					continue
				}
				next, atEnd := slices.BinarySearch(ends, size)
				if atEnd {
					next++
				}
				text, damaged := onDisk(t, path)
				if sound := atEnd || name == "plain export" && size == ends[0]+1; text != fmt.Sprintf("n=%d\n", next-1) || damaged == sound {
					t.Fatalf("cut at byte %d of %v: got %q, damaged: %v", size, ends, text, damaged)
				}
			}
		})
	}
}

// failAt makes the nth labelled step fail, and returns where the labels are collected.
func failAt(t *testing.T, n int) *[]string {
	var labels []string
	backing.Fault.Store(new(func(label string) error {
		if labels = append(labels, label); len(labels) == n {
			return syscall.EIO
		}
		return nil
	}))
	t.Cleanup(func() { backing.Fault.Store(nil) })
	return &labels
}

func TestAFailureAtAnyStepLeavesTheFileWhole(t *testing.T) {
	replace := []string{"replace create", "replace access", "replace write", "replace sync", "replace rename", "replace sync directory"}
	jobs := map[string]struct {
		steps []string
		run   func(t *testing.T, path string) error
	}{
		"fold":    {replace, func(t *testing.T, path string) error { return open(t, path, false).Close(t.Context(), nil) }},
		"compact": {replace, func(t *testing.T, path string) error { _, err := Compact(t.Context(), path, "", options); return err }},
		"repair": {slices.Concat(replace, replace), func(t *testing.T, path string) error {
			_, err := Repair(t.Context(), path, store.RepairOptions{Options: options})
			return err
		}},
	}
	for name, content := range sources {
		for job, j := range jobs {
			for n := 1; n <= len(j.steps)+1 && (name != "log" || job != "fold"); n++ {
				t.Run(fmt.Sprint(name, " ", job, " ", n), func(t *testing.T) {
					path := fileOf(t, content)
					db := open(t, path, true)
					must(0, errors.Join(set(db, 1), set(db, 2), db.Close(t.Context(), nil)))
					old, want := must(os.ReadFile(path)), "n=2\n"
					if job == "repair" {
						old, want = old[:len(old)-5], "n=1\n"
						must(0, os.WriteFile(path, old, 0o600))
					}
					labels := failAt(t, n)
					err := j.run(t, path)
					if errors.Is(err, syscall.EIO) != (n <= len(j.steps)) || !slices.Equal(*labels, j.steps[:min(n, len(j.steps))]) {
						t.Fatalf("got %v after %q", err, *labels)
					}
					text, damaged := onDisk(t, path)
					isOld := bytes.Equal(must(os.ReadFile(path)), old)
					if text != want || isOld != (n < len(j.steps)) || damaged && !isOld || len(must(filepath.Glob(filepath.Dir(path)+"/.*tmp"))) > 0 {
						t.Fatalf("the file has %q; unchanged: %v, damaged: %v", text, isOld, damaged)
					}
				})
			}
		}
	}
}

func TestATemporaryCopyIsNeverMoreOpen(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0))
	defer backing.Fault.Store(nil)
	path := fileOf(t, append(slices.Clone(sources["log"]), "torn"...))
	must(0, os.Chmod(path, 0o640))
	var modes []os.FileMode
	backing.Fault.Store(new(func(string) error {
		for _, name := range must(filepath.Glob(filepath.Dir(path) + "/.*tmp")) {
			modes = append(modes, must(os.Stat(name)).Mode())
		}
		return nil
	}))
	must(Repair(t.Context(), path, store.RepairOptions{Options: options}))
	if modes = slices.Compact(modes); !slices.Equal(modes, []os.FileMode{0o600, 0o640, 0o600, 0o640}) {
		t.Errorf("the backup and the new file went through %v", modes)
	}
}

func TestAFailedAppendIsTakenBack(t *testing.T) {
	for name, content := range sources {
		for n, label := range []string{"append write", "append sync"} {
			t.Run(name+" "+label, func(t *testing.T) {
				path := fileOf(t, content)
				db := open(t, path, true)
				labels := failAt(t, n+1)
				if err := set(db, 1); !errors.Is(err, syscall.EIO) || (*labels)[n] != label || textOf(db.Current()) != "n=0\n" || !bytes.Equal(must(os.ReadFile(path)), content) {
					t.Fatalf("got %v after %q, and %q", err, *labels, textOf(db.Current()))
				}
				must(0, set(db, 2))
				if text, damaged := onDisk(t, path); text != "n=2\n" || damaged {
					t.Errorf("the next edit gives %q, damaged: %v", text, damaged)
				}

				// If even that fails, nothing more is appended.
				backing.Fault.Store(new(func(step string) error { return map[bool]error{true: syscall.EIO}[step != "append write"] }))
				first := set(db, 3)
				backing.Fault.Store(nil)
				time.Sleep(time.Duration(n) * 150 * time.Millisecond) // in which the file is looked at
				if second := set(db, 4); !errors.Is(first, syscall.EIO) || !strings.Contains(fmt.Sprint(second), "could not be taken back") {
					t.Errorf("got %v, then %v", first, second)
				}
				if err := db.Close(t.Context(), nil); strings.Contains(fmt.Sprint(err), "not folded") == (name == "log") {
					t.Errorf("closing gives %v", err)
				}
			})
		}
	}
}

// Each of these files was written by the first release that had its version. They must open in every later one.
func TestJournalFixtures(t *testing.T) {
	first := "name=kept\nn=2\nname=new\nlong=" + strings.Repeat("é,", 9000) + "\n"
	const second = "n=15\n" // which the schema allows only after the journal's edit of it
	for name, want := range map[string]string{"journal-v1.json": first, "journal-v1.json.gz": first, "journal-v2.json": second, "journal-v2.json.gz": second} {
		path := fileOf(t, must(os.ReadFile("testdata/"+name)))
		if text, damaged := onDisk(t, path); text != want || damaged {
			t.Errorf("%s: got %.80q, damaged: %v", name, text, damaged)
		}
		must(Compact(t.Context(), path, "", options))
		if text, _ := onDisk(t, path); text != want || len(must(Check(t.Context(), path, options)).Problems) > 0 {
			t.Errorf("%s: folded, it has %.80q", name, text)
		}
	}
}

func TestANewerJournalIsLeftAlone(t *testing.T) {
	content := bytes.ReplaceAll(must(os.ReadFile("testdata/journal-v1.json")), []byte("JOURNAL1"), []byte("JOURNAL3"))
	path := fileOf(t, content)
	db := open(t, path, false)
	_, compactErr := Compact(t.Context(), path, "", options)
	_, repairErr := Repair(t.Context(), path, store.RepairOptions{Options: options})
	if db.Refusal() == nil || db.Close(t.Context(), nil) != nil || !bytes.Equal(must(os.ReadFile(path)), content) ||
		strings.Count(fmt.Sprint(compactErr, repairErr), "newer rowfs") != 2 {
		t.Errorf("compact: %v; repair: %v", compactErr, repairErr)
	}
}
