package procfs

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"rowfs/fusefs/internal/fixture"
)

func create(t *testing.T) (*os.File, File) {
	path := filepath.Join(t.TempDir(), "field")
	open := fixture.Must(os.Create(path))
	var stat syscall.Stat_t
	fixture.Must(0, syscall.Stat(path, &stat))
	return open, File{Path: "field", Ino: stat.Ino, Opener: uint32(os.Getpid()), Opened: time.Now()}
}

// patiently asks until a busy machine has had its chance, since Unknown may only mean "too slow".
func patiently(ask func() Verdict) (verdict Verdict) {
	for i := 0; i < 50 && verdict == Unknown; i++ {
		verdict = ask()
	}
	return verdict
}

func TestAFileIsFollowedIntoAChild(t *testing.T) {
	proc := Proc{"/proc"}
	open, file := create(t)
	glance := func() Verdict { return proc.Glance(file, 0) }
	search := func() Verdict { return proc.Search(file) }
	if patiently(glance) != Open || patiently(search) != Open {
		t.Error("the opener's descriptor is not found")
	}
	reader := fixture.Must(os.Open(open.Name()))
	defer func() { _ = reader.Close() }()
	child := exec.Command("cat")
	child.Stdout = open
	input := fixture.Must(child.StdinPipe())
	fixture.Must(0, child.Start())
	fixture.Must(0, open.Close())
	if glance() != Unknown || patiently(search) != Open {
		t.Error("only a search should find the descriptor of the child")
	}
	fixture.Must(0, input.Close())
	fixture.Must(0, child.Wait())
	if patiently(search) != Closed {
		t.Error("the file is not shown to be closed")
	}
}

func TestWithoutAViewNothingIsShown(t *testing.T) {
	open, file := create(t)
	fixture.Must(0, open.Close())
	if missing := (Proc{t.TempDir()}); missing.Glance(file, 0) != Unknown || missing.Search(file) != Unknown {
		t.Error("an empty /proc gives an answer")
	}
	file.Opener = 0
	if (Proc{"/proc"}).Search(file) != Unknown {
		t.Error("a file opened from another namespace is shown to be closed")
	}
}

func TestFdinfoOfOldAndNewKernels(t *testing.T) {
	for info, want := range map[string]bool{
		"pos:\t0\nflags:\t0100001\nmnt_id:\t9\nino:\t7\n": true,
		"pos:\t0\nflags:\t0100001\nmnt_id:\t9\nino:\t8\n": false,
		"pos:\t0\nflags:\t0100001\nmnt_id:\t9\n":          true,
		"pos:\t0\nflags:\t0100000\nmnt_id:\t9\n":          false,
	} {
		if got := mayWrite(info, 7); got != want {
			t.Errorf("%q: got %v", info, got)
		}
	}
}
