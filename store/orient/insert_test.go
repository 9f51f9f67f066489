package orient

import (
	"regexp"
	"testing"

	"rowfs/codec"
	"rowfs/store"
)

// insertItem adds the record 9:2, with a property that the shop has gained.
func insertItem(t *testing.T, property string, set ...store.Assignment) (s *sample, err error) {
	s = newSample(t, `{"name":"code"`, `{"name":"p",`+property+`},{"name":"code"`)
	s.with(func(db *store.DB) {
		_, err = db.Update("test", func(d *store.Draft) error {
			return d.Apply(store.Edit{Key: store.Key{Table: d.Schema.Table("Item"), ID: codec.RID(9, 2)}, Op: store.Insert, Set: set})
		})
	})
	problems, _ := s.check()
	s.says(problems, "")
	return s, err
}

func TestANewRecordGetsItsDefaults(t *testing.T) {
	for _, c := range []struct{ kind, text, stored, refusal string }{
		{"STRING", `'a b'`, `"a b"`, ""},
		{"STRING", `uuid()`, `"[0-9a-f-]{36}"`, ""},
		{"DATETIME", `sysdate()`, `1\d{12}`, ""},
		{"DATE", `date()`, `(1\d{7}00000|"20\d\d-\d\d-\d\d")`, ""},
		{"EMBEDDEDLIST", `[1,2]`, `\[1,2\]`, ""},
		{"LONG", `sequence('s').next()`, "", "only OrientDB can evaluate"},
		{"LONG", `many`, "", "default is no value"},
	} {
		s, err := insertItem(t, `"type":"`+c.kind+`","default-value":"`+c.text+`"`)
		s.gives(err, c.refusal)
		if c.refusal == "" && !regexp.MustCompile(`"p":`+c.stored+`[,}]`).MatchString(s.text()) {
			t.Errorf("the default %s is not in:\n%s", c.text, s.text())
		}
	}
}

func TestAValueIsConvertedToItsPropertysType(t *testing.T) {
	a, b := codec.NewString("a"), codec.NewString("b")
	for _, c := range []struct {
		kind            string
		value           codec.Value
		stored, refusal string
	}{
		{"EMBEDDEDSET", codec.Value{Kind: codec.List, Items: []codec.Value{a, b, a}}, `"p":["a","b"]`, ""},
		{"SHORT", codec.Value{Kind: codec.Long, Int: 7}, `"p":7`, ""},
		{"SHORT", codec.Value{Kind: codec.Long, Int: 70000}, "", "does not fit"},
		{"BOOLEAN", a, "", "does not fit"},
	} {
		s, err := insertItem(t, `"type":"`+c.kind+`"`, store.Assignment{Name: "p", Value: c.value})
		if s.gives(err, c.refusal); c.refusal == "" {
			s.says(s.text(), c.stored)
		}
	}
}

func TestAUniqueIndexOnAMap(t *testing.T) {
	for by, refused := range map[string]string{"KEY": "k=2", "VALUE": "j=1"} {
		s := newSample(t, `{"name":"code"`, `{"name":"p","type":"EMBEDDEDMAP","linked-type":"STRING"},{"name":"code"`,
			"OPropertyIndexDefinition", "OPropertyMapIndexDefinition", `"field":"name"`, `"field":"p","mapIndexBy":"`+by+`"`)
		s.with(func(db *store.DB) {
			s.gives(s.set(db, "9:0", "p", "k=1"), "")
			s.gives(s.set(db, "9:1", "p", refused), "unique index")
			s.gives(s.set(db, "9:1", "p", map[string]string{"KEY": "j=1", "VALUE": "k=2"}[by]), "")
		})
	}
}
