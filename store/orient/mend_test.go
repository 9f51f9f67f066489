package orient

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"rowfs/store"
	"rowfs/store/backing"
)

func (s *sample) editSchema(db *store.DB, swaps ...string) error {
	before := db.Current().Schema.JSON
	return db.UpdateSchema("test", store.SchemaChange{Before: before, After: []byte(swapped(s.T, string(before), swaps...))})
}

// shopAfterASchemaEdit has that section on one line, as OrientDB writes it.
var shopAfterASchemaEdit = strings.ReplaceAll(shop[:strings.Index(shop, `"records"`)], ",\n{", ",{") + shop[strings.Index(shop, `"records"`):]

func TestASchemaEditChangesOnlyItsOwnSections(t *testing.T) {
	s := newSample(t)
	s.with(func(db *store.DB) {
		s.gives(s.editSchema(db, `"max": "9"`, `"max": "4"`), "above the maximum of 4")
		s.gives(s.editSchema(db, `"name": "Tag"`, `"name": "Label"`), "1 record(s)")
		s.gives(s.editSchema(db, `"shop"`, `"mall"`), "info")
		s.gives(s.editSchema(db, `"max": "9"`, `"max": "20"`, `"UNIQUE"`, `"NOTUNIQUE"`), "")
	})
	if want := swapped(t, shopAfterASchemaEdit, `"max":"9"`, `"max":"20"`, `"UNIQUE"`, `"NOTUNIQUE"`); s.text() != want {
		t.Errorf("got\n%s", s.text())
	}
}

func TestOnlyASchemaEditNeedsTheSecondJournalVersion(t *testing.T) {
	s := newSample(t)
	s.opts.KeepJournal = true
	s.with(func(db *store.DB) {
		s.gives(s.set(db, "9:0", "size", "6"), "")
		s.gives(s.editSchema(db, `"max": "9"`, `"max": "20"`), "")
		s.gives(s.set(db, "9:0", "size", "15"), "")
	})
	if text := s.text(); strings.Count(text, "JOURNAL1") != 2 || strings.Count(text, "JOURNAL2") != 1 {
		t.Errorf("the journal is\n%s", text[len(shop):])
	}
	s.opts.KeepJournal = false
	s.with(func(db *store.DB) {
		_, err := db.Revert(2, "too early")
		s.gives(err, "maximum of 9")
		for _, txn := range []int{3, 2, 1} {
			must(db.Revert(txn, "undo"))
		}
	})
	if want := swapped(t, shopAfterASchemaEdit, `"@version":1`, `"@version":5`); s.text() != want {
		t.Errorf("got\n%s", s.text())
	}
}

func (s *sample) repair() (*store.RepairReport, error) {
	file := must(backing.Open(s.path))
	defer file.Close()
	return Repair(s.Context(), file, store.RepairOptions{Options: s.opts})
}

func TestRepairKeepsWhatItDrops(t *testing.T) {
	const broken = `"word":"red" oops,"in":{"@type":"b","@rid":"#10:7","value":"AA=="}`
	s := newSample(t, `"word":"red"`, broken)
	damaged, report := s.text(), must(s.repair())
	s.says(joined(report.Dropped), "#10:0")
	s.says(joined(report.Left), "field tag: dangling link")
	s.says(string(must(os.ReadFile(report.DroppedText))), broken)
	s.says(string(must(os.ReadFile(report.Original))), damaged)
	if want := swapped(t, shop, `{"@type":"d","@rid":"#10:0","@version":1,"@class":"Tag","word":"red"},`+"\n", ""); s.text() != want {
		t.Errorf("got\n%s", s.text())
	}
}

func TestRepairOfAFileCutAtAnyRecordByte(t *testing.T) {
	for end := strings.Index(shop, `"code":1}`); end < strings.Index(shop, `"add"`); end += 7 {
		s := newSample(t, shop[end:], "")
		s.says(joined(must(s.repair()).Left), "cut off")
		s.with(func(db *store.DB) { s.gives(s.set(db, "9:0", "size", "1"), "") })
	}
}

func (s *sample) normalize() error {
	file, opts := must(backing.Open(s.path)), s.opts
	defer file.Close()
	opts.Normalize = true
	_, err := Compact(s.Context(), file, "", opts)
	return err
}

func TestNormalize(t *testing.T) {
	s := newSample(t, `"name":"code","type":"LONG"`, `"type":"LONG","name":"code"`, `"word":"red"`, `"@fieldTypes":"n=l","n":1,"to":#9:0,"@fieldTypes":"n=l"`)
	s.gives(s.normalize(), "")
	problems, _ := s.check()
	s.says(problems, "")
	s.says(s.text(), `"@class":"Tag","n":1,"to":"#9:0","@fieldTypes":"n=l"}`)
	if !json.Valid([]byte(s.text())) {
		t.Errorf("this is no JSON:\n%s", s.text())
	}

	s = newSample(t, `"red"`, `NaN`)
	s.gives(s.normalize(), "Tag/10:0")
	s.says(s.text(), "NaN")
}
