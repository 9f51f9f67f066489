package orient

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/store"
	"rowfs/store/backing"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

const shop = `{"info":{"name":"shop","exporter-version":12,"engine-version":"2.2.37"},
"clusters":[{"name":"v","id":8},{"name":"item","id":9},{"name":"tag","id":10},{"name":"ofunction","id":11}],
"schema":{"version":1,"classes":[{"name":"V","default-cluster-id":8,"cluster-ids":[8]},
{"name":"OFunction","default-cluster-id":11,"cluster-ids":[11]},
{"name":"Item","default-cluster-id":9,"cluster-ids":[9],"properties":[{"name":"name","type":"STRING","regexp":"\\p{javaLetter}+"},
{"name":"code","type":"LONG","readonly":true},{"name":"sold","type":"DATE"},{"name":"at","type":"DATETIME","min":"2000-01-01 12:00:00"},
{"name":"box","type":"EMBEDDED"},{"name":"tag","type":"LINK","linked-class":"Tag"},{"name":"size","type":"INTEGER","max":"9"}]},
{"name":"Tag","default-cluster-id":10,"cluster-ids":[10]}]},
"records":[{"@type":"d","@rid":"#9:0","@version":1,"@class":"Item","name":"οδος","size":5,"tag":"#10:0"},,
{"@type":"d","@rid":"#9:1","@version":1,"@class":"Item","name":"cup","code":1},
{"@type":"d","@rid":"#10:0","@version":1,"@class":"Tag","word":"red"},
{"@type":"d","@rid":"#11:0","@version":1,"@class":"OFunction","name":"add"}],"brokenRids":[],
"indexes":[{"name":"Item.name","type":"UNIQUE","algorithm":"SBTREE","clustersToIndex":["item"],"definition":{
"defClass":"com.orientechnologies.orient.core.index.OPropertyIndexDefinition",
"stream":{"@type":"d","className":"Item","field":"name","keyType":"STRING","collate":"ci","nullValuesIgnored":true}}}]}`

// sample is a file with the shop in it.
type sample struct {
	*testing.T
	path string
	opts store.Options
}

// newSample takes each old text of the shop, and then its new one.
func newSample(t *testing.T, swaps ...string) *sample {
	s := &sample{t, filepath.Join(t.TempDir(), "shop.json"), store.Options{MaxSize: store.DefaultMaxSize}}
	must(0, os.WriteFile(s.path, []byte(swapped(t, shop, swaps...)), 0o600))
	return s
}

func swapped(t *testing.T, text string, swaps ...string) string {
	t.Helper()
	for i := 0; i < len(swaps); i += 2 {
		if !strings.Contains(text, swaps[i]) {
			t.Fatalf("there is no %s", swaps[i])
		}
		text = strings.Replace(text, swaps[i], swaps[i+1], 1)
	}
	return text
}

func (s *sample) text() string { return string(must(os.ReadFile(s.path))) }

// with runs a job on the open database, and closes that.
func (s *sample) with(job func(db *store.DB)) {
	db := must(Open(s.Context(), must(backing.Open(s.path)), s.opts))
	db.Start()
	defer func() { must(0, db.Close(s.Context(), nil)) }()
	job(db)
}

func (s *sample) check() (problems, notes string) {
	file := must(backing.Open(s.path))
	defer file.Close()
	status := must(Check(s.Context(), file, s.opts))
	return joined(status.Problems), joined(status.Notes)
}

func joined(problems []store.Problem) (text string) {
	for _, p := range problems {
		text += p.Error() + "\n"
	}
	return text
}

// set gives a field the value that a text stands for.
func (s *sample) set(db *store.DB, rid, field, text string) error {
	_, err := db.Update("test", func(d *store.Draft) error {
		id, _ := codec.ParseID(rid, codec.Link)
		key, row := d.Locate(nil, id)
		if row == nil {
			return errors.New("there is no such record")
		}
		f, has := row.Field(field)
		if !has {
			f.Type = cmp.Or(asRow(row).table.class.Property(field), undeclared).Type
		}
		value, err := fieldtext.Codec{Zone: s.opts.Zone}.Parse(text+"\n", f.Type, f.Value)
		if err != nil {
			return err
		}
		return d.Apply(store.Edit{Key: key, Set: []store.Assignment{{Name: field, Value: value}}})
	})
	return err
}

// says checks that a text has another, or for "" that there is none.
func (s *sample) says(got, want string) {
	s.Helper()
	if !strings.Contains(got, want) || want == "" && got != "" {
		s.Errorf("got %q, want %q", got, want)
	}
}

func (s *sample) gives(err error, want string) {
	s.Helper()
	s.says(strings.TrimPrefix(fmt.Sprint(err), "<nil>"), want)
}
