package frame

import (
	"bytes"
	"crypto/sha1"
	"errors"
	"fmt"
	"testing"
)

const magic = "OVSDB JSON"

func TestHeaders(t *testing.T) {
	sum := sha1.Sum([]byte("{}"))
	for format, want := range map[string]error{
		"OVSDB JSON 2 %x\n{}": nil, "OVSDB JSON  +002  %X\n{}": nil, "OVSDB JSON 2 %x\r\n{}": ErrCRLF, "\nOVSDB JSON 2 %x\n{}": errHeader,
		"OVSDB JSON 0 %x\n": errHeader, "OVSDB CLUSTER 2 %x\n{}": errHeader, "OVSDB JSON 3 %x\n{}": errTorn, "OVSDB JSON 2 %x\n[]": ErrChecksum,
		"OVSDB JSON 9223372036854775807 %x\n{}": errTorn, "\x00%x": errZeros,
	} {
		text := fmt.Appendf(nil, format, sum)
		record, err := NewReader(bytes.NewReader(text), magic, 0, int64(len(text))).Next()
		if err == nil {
			err = record.Verify()
		}
		if !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", format, err, want)
		}
	}
}

// Whatever precedes a sound record, salvaging finds it, and agrees with reading up to the damage.
func FuzzFraming(f *testing.F) {
	record := Append(nil, magic, []byte("{\"a\":1}\n"))
	f.Add(record)
	f.Add(record[:55])
	f.Add(append([]byte("\x00\x00OVSDB JSON \n"), record...))
	f.Fuzz(func(t *testing.T, before []byte) {
		text := Append(bytes.Clone(before), magic, []byte("the end\n"))
		pieces := Salvage(text, magic)
		if last := pieces[len(pieces)-1]; last.Err != nil || string(last.Body) != "the end\n" {
			t.Fatalf("the last piece is %+v", last)
		}
		reader := NewReader(bytes.NewReader(text), magic, 0, int64(len(text)))
		for _, piece := range pieces {
			record, err := reader.Next()
			if sound := err == nil && record.Verify() == nil; sound != (piece.Err == nil) || sound && !bytes.Equal(record.Body, piece.Body) {
				t.Fatalf("read %+v, %v; salvaged %+v", record, err, piece)
			} else if !sound {
				break
			}
		}
	})
}
