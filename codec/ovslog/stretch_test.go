package ovslog

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"rowfs/codec"
)

// Tabs between the rows hide them from nextRow, so that text is read by one core.
func TestSeveralCoresReadWhatOneDoes(t *testing.T) {
	const columns = `{"columns":{"s":{"type":"string"},"few":{"type":{"key":"integer","min":0,"max":2}}}}`
	schema, err := ParseSchema(`{"name":"d","tables":{"A":` + columns + `,"B":` + columns + `}}`)
	if err != nil {
		t.Fatal(err)
	}
	const rows = 12_000
	id := func(i int) string { return codec.ID{Lo: uint64(i)}.Format(codec.UUID) }
	table := func(name, odd string, at int) string {
		texts := make([]string, rows)
		for i := range texts {
			texts[i] = fmt.Sprintf(`"%s":{"s":"%s row %d %s"}`, id(i), name, i, strings.Repeat("x", 40))
		}
		texts[at] = `"` + id(at) + `":` + odd
		return `"` + name + `":{` + strings.Join(texts, ",\t") + "}"
	}
	for _, odd := range []string{
		`{}`, `null`, `{"few":["set",[1,2,3]]}`, `{"s":7}`, `{"nope":1}`, `{"s":"x"]`,
		`{"s":"` + strings.Repeat(`},\"`+id(1)+`\":{`, 9000) + `"}`,
		`{"_uuid":{"a":{}` + strings.Repeat(`,"`+id(1)+`":{}`, 9000) + `}}`,
	} {
		for _, at := range []int{5000, rows - 1} {
			if testing.Short() && at == rows-1 {
				continue
			}
			text := "{" + table("A", odd, at) + `,"_date":5,` + table("B", "{}", 0) + "}"
			want, wantErr := new(Decoder).Txn(schema, text)
			var previewed []Patch
			decoder := Decoder{Preview: func(rows []Patch) { previewed = append(previewed, rows...) }}
			got, err := decoder.Txn(schema, strings.ReplaceAll(text, "\t", ""))
			switch {
			case (err == nil) != (wantErr == nil) || strings.Contains(odd, "7") && fmt.Sprintf("%#v", err) != fmt.Sprintf("%#v", wantErr):
				t.Errorf("%.30s in row %d: got %v, want %v", odd, at, err, wantErr)
			case err != nil:
			case len(got.Rows) != 2*rows || !slices.Equal(got.Rows, want.Rows) || got.Oversize != want.Oversize:
				t.Errorf("%.30s in row %d: the rows differ", odd, at)
			case len(previewed) < rows || !slices.Equal(previewed, got.Rows[:len(previewed)]):
				t.Errorf("%.30s in row %d: the %d previewed rows are not the first", odd, at, len(previewed))
			}
		}
	}
}
