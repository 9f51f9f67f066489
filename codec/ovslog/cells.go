package ovslog

import "encoding/binary"

// Cell is one column of a row or of a change to one.
type Cell struct {
	Column int   // Column.Position
	Date   int64 // of the last change; 0 for that of the row's insertion
	Datum  Datum
}

// Cells is any number of cells in one string, which is what keeps a row small. Each is four
// varints (column, date, count, size) and the packed elements.
type Cells string

// AppendCell appends a cell in the form of Cells.
func AppendCell(dst []byte, cell Cell) []byte {
	return appendCell(dst, cell.Column, cell.Date, cell.Datum.n, cell.Datum.Flat())
}

// appendCell spares the parser the copying of a Cell.
func appendCell(dst []byte, column int, date int64, count int, flat string) []byte {
	dst = binary.AppendUvarint(dst, uint64(column))
	dst = binary.AppendUvarint(dst, uint64(date))
	dst = binary.AppendUvarint(dst, uint64(count))
	return append(binary.AppendUvarint(dst, uint64(len(flat))), flat...)
}

func (cells Cells) varint(at int) (value uint64, next int) {
	for shift := 0; ; shift += 7 {
		b := cells[at]
		at++
		if value |= uint64(b&0x7f) << shift; b < 0x80 {
			return value, at
		}
	}
}

// Next returns the first cell and the ones after it.
func (cells Cells) Next() (Cell, Cells) {
	column, at := cells.varint(0)
	date, at := cells.varint(at)
	n, at := cells.varint(at)
	size, at := cells.varint(at)
	end := at + int(size)
	return Cell{int(column), int64(date), Datum{flat: string(cells[at:end]), n: int(n)}}, cells[end:]
}

// All iterates over the cells.
func (cells Cells) All(yield func(Cell) bool) {
	for cells != "" {
		var cell Cell
		if cell, cells = cells.Next(); !yield(cell) {
			return
		}
	}
}

// Counts iterates over the cells' columns, each with its number of elements. It is quicker than All.
func (cells Cells) Counts(yield func(column, count int) bool) {
	for at := 0; at < len(cells); {
		column, next := cells.varint(at)
		_, next = cells.varint(next)
		count, next := cells.varint(next)
		size, next := cells.varint(next)
		at = next + int(size)
		if !yield(int(column), int(count)) {
			return
		}
	}
}

// Find returns a column's cell.
func (cells Cells) Find(column int) (Cell, bool) {
	for cells != "" {
		found, at := cells.varint(0)
		if int(found) == column {
			cell, _ := cells.Next()
			return cell, true
		}
		_, at = cells.varint(at)
		_, at = cells.varint(at)
		size, at := cells.varint(at)
		cells = cells[at+int(size):]
	}
	return Cell{}, false
}
