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
	rows []Patch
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
	stretches := make([]stretch, min(runtime.GOMAXPROCS(0), 4))
	for {
		found := d.startStretches(stretches)
		var reading sync.WaitGroup
		for i := range found {
			reading.Go(func() { stretches[i].read(t, readRow) })
		}
		reading.Wait()
		for i := range found {
			s := &stretches[i]
			if s.Failed() {
				return
			}
			d.makeRoom(len(s.rows))
			d.patches = append(d.patches, s.rows...)
			d.p.Pos = s.Pos + len(",")
			d.p.oversize = d.p.oversize || s.oversize
		}
		if found < len(stretches) {
			return
		}
		d.preview()
	}
}

// startStretches shares out the text that is next, and returns how many stretches have got some.
func (d *Decoder) startStretches(stretches []stretch) int {
	start := d.p.Pos
	for i := range stretches {
		next := nextRow(d.p.Text, start+stretchSize)
		if next < 0 {
			return i
		}
		s := &stretches[i]
		s.Scanner = d.p.Scanner
		s.Text, s.Pos = s.Text[:next-len(",")], start
		start = next
	}
	return len(stretches)
}
