package backing

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestInotifyReportsEachWayThatAFileChanges(t *testing.T) {
	write := func(path string) error { return os.WriteFile(path, []byte("text"), 0o600) }
	for name, change := range map[string]func(in func(string) string) error{
		"written":     func(in func(string) string) error { return write(in("real/db")) },
		"a hard link": func(in func(string) string) error { return write(in("far/hard")) },
		"its mode":    func(in func(string) string) error { return os.Chmod(in("real/db"), 0o400) },
		"removed":     func(in func(string) string) error { return os.Remove(in("real/db")) },
		"replaced":    func(in func(string) string) error { return os.Rename(in("far/other"), in("real/db")) },
		"its symlink": func(in func(string) string) error { return os.Rename(in("far/other"), in("link")) },
	} {
		dir := t.TempDir()
		in := func(name string) string { return filepath.Join(dir, name) }
		err := errors.Join(os.Mkdir(in("real"), 0o700), os.Mkdir(in("far"), 0o700), write(in("real/db")), write(in("far/other")),
			os.Link(in("real/db"), in("far/hard")), os.Symlink("real/db", in("link")))
		file, openErr := Open(in("link"))
		if err := errors.Join(err, openErr); err != nil {
			t.Fatal(err)
		}
		w := newWatcher()
		w.watch(file)
		w.poll = time.Hour
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		if err := change(in); err != nil || !w.await(ctx) {
			t.Errorf("%s: nothing was reported: %v", name, err)
		}
		cancel()
		w.close()
		file.Close()
	}
}

func TestWithoutInotifyAFileIsPolled(t *testing.T) {
	w := &watcher{poll: blindPoll}
	w.watch(&File{})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if !w.await(ctx) {
		t.Error("there was no poll")
	}
}
