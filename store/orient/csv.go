package orient

import (
	"fmt"
	"slices"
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
		earlier, had := before.Member(name.Text)
		if had && earlier.Equal(value) {
			continue
		}
		value = graft(asRow(old).value(name.Text), earlier, value)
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

// graft returns an edited value with the parts that were not edited taken from the stored one. shown is
// how that reads back from CSV, which cannot express every value.
func graft(stored, shown, edited codec.Value) codec.Value {
	if shown.Equal(edited) {
		return stored
	}
	if shown.Kind != edited.Kind || edited.Kind.IsScalar() || len(stored.Items) != len(shown.Items) {
		return edited
	}
	from := origins(edited, shown)
	edited.Items = slices.Clone(edited.Items)
	for i, origin := range from {
		if origin >= 0 {
			edited.Items[i] = graft(stored.Items[origin], shown.Items[origin], edited.Items[i])
		}
	}
	return edited
}
