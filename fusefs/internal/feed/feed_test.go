package feed

import (
	"bytes"
	"errors"
	"syscall"
	"testing"
)

func read(t *testing.T, f File, offset int64) string {
	t.Helper()
	size, _ := f.Stat()
	dst := make([]byte, size-offset+1)
	n, err := f.Read(dst, offset)
	if err != nil {
		t.Fatal(err)
	}
	return string(dst[:n])
}

func TestAnOpenFileGrowsWhileNewReadersSeeTheLastEntries(t *testing.T) {
	var f Feed
	early := f.File()
	for i, entry := range []string{"a\n", "b\n", "c\n"} {
		f.Append([]byte(entry), int64(i))
		f.ShowLast(2)
	}
	if old, recent := read(t, early, 0), read(t, f.File(), 0); old != "a\nb\nc\n" || recent != "b\nc\n" {
		t.Errorf("the early reader has %q, and a new one %q", old, recent)
	}
}

func TestMemoryIsBounded(t *testing.T) {
	var f Feed
	early := f.File()
	entry := bytes.Repeat([]byte("x"), 1000)
	for range 10_000 {
		f.Append(entry, 0)
		f.ShowLast(1)
	}
	if len(f.text) > 2*slack+len(entry) {
		t.Errorf("%d bytes are kept", len(f.text))
	}
	if _, err := early.Read(make([]byte, 1), 0); !errors.Is(err, syscall.ESTALE) {
		t.Errorf("reading text that is gone gives %v", err)
	}
	if got := read(t, early, 9_999_000); got != string(entry) {
		t.Errorf("a reader that kept up gets %d bytes", len(got))
	}
}
