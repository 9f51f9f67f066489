package orient

import (
	"fmt"
	"strings"

	"rowfs/codec"
	"rowfs/codec/csvrecord"
	"rowfs/store"
)

// csvForm is the <row>.csv file.
type csvForm struct{}

func (csvForm) Extension() string { return ".csv" }

func (csvForm) Render(r store.Row) []byte {
	record := codec.Value{Kind: codec.Document}
	if t := asRow(r).table; t.class != nil {
		record.Text = t.Name
	}
	for _, f := range r.AppendFields(nil) {
		record.Items = append(record.Items, codec.NewString(f.Name), f.Value)
	}
	return append(csvrecord.Append(nil, record), '\n')
}

// Parse compares with how old reads back, not with old itself, so that what CSV cannot express
// exactly stays as it is.
func (form csvForm) Parse(text string, t *store.Table, old store.Row) ([]store.Assignment, error) {
	var shown string
	if old != nil {
		if shown = string(form.Render(old)); text == shown {
			return nil, nil
		}
	}
	text, err := codec.DecodeText(text)
	if err != nil {
		return nil, err
	}
	if !strings.Contains(shown, "\r") && strings.HasSuffix(text, "\r\n") {
		text = strings.ReplaceAll(text, "\r\n", "\n")
	}
	if strings.TrimSpace(text) == "" {
		return nil, codec.NewSyntaxError(text, len(text), "the file is empty")
	}
	record, err := csvrecord.Parse(text)
	if err != nil {
		return nil, err
	}
	if record.Text != "" && !strings.EqualFold(record.Text, t.Name) {
		return nil, fmt.Errorf("the record names the class %s, but is saved in %s", codec.Excerpt(record.Text), t.Name)
	}
	before, err := csvrecord.Parse(shown)
	if err != nil {
		return nil, fmt.Errorf("CSV cannot express this record's field names; edit its .json file: %w", err)
	}
	var set []store.Assignment
	for name, value := range record.Pairs {
		if earlier, had := before.Member(name.Text); had && earlier.Equal(value) {
			continue
		}
		if kind := asRow(old).value(name.Text).Kind; value.Kind == codec.List && len(value.Items) == 0 && kind.IsSequence() {
			value.Kind = kind // [] is every empty collection
		}
		set = append(set, store.Assignment{Name: name.Text, Value: value})
	}
	for name := range before.Pairs {
		if _, kept := record.Member(name.Text); !kept {
			set = append(set, store.Assignment{Name: name.Text, Remove: true})
		}
	}
	return set, nil
}
