package source

import (
	"os"
	"testing"
)

func BenchmarkCheck(b *testing.B) {
	for b.Loop() {
		must(Check(b.Context(), os.Getenv("F"), options))
	}
}
