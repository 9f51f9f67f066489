package ovslog

import (
	"runtime"
	"strings"
	"sync"

	"rowfs/codec"
)

// stretchSize is how much of a large table's text one core reads at a time.
const stretchSize = 256 << 10

// stretch is text that is guessed to be whole rows of one table. Reading it proves the guess or fails.
type stretch struct {
	parser
	rows    []Patch
	reading sync.WaitGroup
}

// nextRow guesses where the first row after an offset starts. It returns -1 if it finds none.
func nextRow(text string, from int) int {
	const between, idSize = `},"`, 36
	for from < len(text) {
		i := strings.Index(text[from:], between)
		if i < 0 {
			break
		}
		from += i + len(between)
		if _, ok := codec.ParseID(text[from:min(from+idSize, len(text))], codec.UUID); ok {
			return from - 1
		}
	}
	return -1
}

func (s *stretch) read(t *Table, readRow rowReader) {
	s.rows = s.rows[:0]
	for more := true; more; more = s.Accept(',') {
		s.rows = append(s.rows, Patch{Table: t})
		s.patch(&s.rows[len(s.rows)-1], readRow)
	}
	s.End()
}

// readStretches reads rows on several cores, from the row that is next up to some row near the table's
// end. It stops before any fault, which its caller then meets in order.
func (d *Decoder) readStretches(t *Table, readRow rowReader) {
	var ahead []*stretch // in the order of the text
	start := d.p.Pos
	readAhead := func(s *stretch) {
		next := nextRow(d.p.Text, start+stretchSize)
		if next < 0 {
			start = len(d.p.Text)
			return
		}
		s.Scanner = d.p.Scanner
		s.Text, s.Pos = s.Text[:next-len(",")], start
		s.reading.Go(func() { s.read(t, readRow) })
		ahead, start = append(ahead, s), next
	}
	// Twice as many as there are cores, so that none waits for the slowest.
	for range 2 * min(runtime.GOMAXPROCS(0), 4) {
		readAhead(new(stretch))
	}
	for len(ahead) > 0 && d.takeRows(ahead[0]) {
		taken := ahead[0]
		ahead = ahead[1:]
		readAhead(taken)
		d.preview()
	}
	for _, s := range ahead {
		s.reading.Wait() // since the caller may reuse the text's memory
	}
}

// takeRows waits for the stretch that is next, and reports whether it was whole rows.
func (d *Decoder) takeRows(s *stretch) bool {
	s.reading.Wait()
	if s.Failed() {
		return false
	}
	d.makeRoom(len(s.rows))
	d.patches = append(d.patches, s.rows...)
	d.p.Pos = s.Pos + len(",")
	d.p.oversize = d.p.oversize || s.oversize
	return true
}
