package changelog

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"rowfs/codec"
	"rowfs/codec/frame"
	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/source"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Hosts have names, which may clash. Rules and their parts have none.
const schema = `{"name":"d","version":"1.0.0","tables":{
"Host":{"isRoot":true,"columns":{"name":{"type":"string"},"rules":{"type":{"key":{"type":"uuid","refTable":"Rule","refType":"weak"},"min":0,"max":99}}}},
"Rule":{"isRoot":true,"columns":{"n":{"type":"integer"},"match":{"type":"string"},
	"next":{"type":{"key":{"type":"uuid","refTable":"Rule","refType":"weak"},"min":0}},
	"host":{"type":{"key":{"type":"uuid","refTable":"Host","refType":"weak"},"min":0}}}}}}`

func open(t *testing.T, bodies ...string) *store.DB {
	var log []byte
	for _, body := range bodies {
		log = frame.Append(log, ovslog.StandaloneMagic, []byte(body+"\n"))
	}
	path := filepath.Join(t.TempDir(), "db")
	must(0, os.WriteFile(path, log, 0o600))
	return reopen(t, path, false)
}

func reopen(t *testing.T, path string, readOnly bool) *store.DB {
	db := must(source.Open(t.Context(), path, store.Options{MaxSize: store.DefaultMaxSize, ReadOnly: readOnly}))
	db.Start()
	t.Cleanup(func() { must(0, db.Close(context.Background(), nil)) })
	return db
}

// editAtRandom draws from few values, so that rows are often equal, and names shared.
func editAtRandom(r *rand.Rand, db *store.DB) {
	must(db.Update(fmt.Sprint("edit ", r.Int()), func(d *store.Draft) error {
		hosts, rules := d.Schema.Table("Host"), d.Schema.Table("Rule")
		someID := func() codec.ID { return codec.ID{Lo: uint64(1 + r.IntN(12))} }
		reference := func() codec.Value { return codec.Value{Kind: codec.UUID, ID: someID()} }
		edit := store.Edit{Key: store.Key{Table: rules, ID: someID()}}
		options := []store.Assignment{{Name: "n", Value: codec.Value{Kind: codec.Long, Int: r.Int64N(2)}}, {Name: "next", Remove: true}, {Name: "next", Value: reference()}, {Name: "host", Value: reference()}}
		if r.IntN(3) == 0 {
			edit.Table = hosts
			options = []store.Assignment{{Name: "name", Value: codec.NewString(fmt.Sprint("h", r.IntN(8)))}, {Name: "rules", Value: codec.Value{Kind: codec.Set, Items: []codec.Value{reference(), reference()}}}}
		}
		switch edit.Set = slices.Clone(options[r.IntN(len(options)):][:1]); {
		case d.Row(edit.Key) == nil:
			edit.Op = store.Insert
		case r.IntN(5) == 0:
			edit.Op, edit.Set = store.Delete, nil
		}
		return d.Apply(edit)
	}))
}
