package source

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"rowfs/codec/frame"
	"rowfs/codec/ovslog"
	"rowfs/store"
)

const (
	firstID  = `"00000000-0000-4000-8000-000000000001"`
	secondID = `"00000000-0000-4000-8000-000000000002"`
)

func schemaWith(tables string) string {
	return `{"name":"S","version":"1.0.0","tables":{` + tables + `}}`
}

func expectAll(t *testing.T, got string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(got, want) {
			t.Errorf("%q is missing from %s", want, got)
		}
	}
}

func TestAnUpgradeCountsTheValuesThatItDrops(t *testing.T) {
	path := fileOf(t, logOf(schemaWith(`"T":{"columns":{"n":{"type":"integer"},"old":{"type":"string"}}}`),
		`{"T":{`+firstID+`:{"old":"x","n":1},`+secondID+`:{}}}`))
	opts := options
	opts.Schema = fileOf(t, []byte(schemaWith(`"T":{"columns":{"n":{"type":{"key":{"type":"integer","minInteger":1}}}}}`)))
	status := must(Check(t.Context(), path, opts))
	expectAll(t, fmt.Sprint(status.Notes), "field old: conversion: the new schema has no such column, so 1 row(s) lose a value",
		"field n: conversion: 1 row(s) have the old default")
}

func TestSalvageCarriesAClustersRowsThroughAConversion(t *testing.T) {
	const table = `"T":{"columns":{"n":{"type":"integer"}}}`
	var file []byte
	for _, body := range []string{
		`{"name":"S","server_id":` + firstID + `,"cluster_id":` + firstID + `,"local_address":"unix:a","prev_term":1,"prev_index":1,"prev_eid":` + firstID +
			`,"prev_servers":{` + firstID + `:"unix:a"},"prev_data":[` + schemaWith(table) + `,{"T":{` + firstID + `:{"n":7}}}]}`,
		`{"term":1,"index":2,"eid":` + firstID + `,"data":[` + schemaWith(table+`,"Added":{"columns":{"n":{"type":"integer"}}}`) + `,null]}`,
		`{"term":1,"index":3,"eid":` + firstID + `,"data":[{"name":"broken"},null]}`,
		`{"term":1,"index":4,"eid":` + firstID + `,"data":[null,{"Added":{` + secondID + `:{"n":8}}}]}`,
		`{"commit_index":4}`,
	} {
		file = frame.Append(file, ovslog.ClusterMagic, []byte(body+"\n"))
	}
	path, opts := fileOf(t, file), options
	opts.Salvage = true
	problems := must(Compact(t.Context(), path, path+".out", opts))
	expectAll(t, fmt.Sprint(problems), "record 2 ", "schema")
	expectAll(t, string(must(os.ReadFile(path+".out"))), `"T":{`+firstID+`:{"n":7}}`, `"Added":{`+secondID+`:{"n":8}}`)
}

func TestRepairDropsANewRowThatCannotDoWithoutAWeakReference(t *testing.T) {
	path := fileOf(t, logOf(schemaWith(`"T":{"columns":{"n":{"type":"integer"}}},`+
		`"Watch":{"columns":{"of":{"type":{"key":{"type":"uuid","refTable":"T","refType":"weak"}}}}}`),
		`{"T":{`+firstID+`:{"n":7}},"Watch":{`+firstID+`:{"of":["uuid",`+secondID+`]}}}`))
	report := must(Repair(t.Context(), path, store.RepairOptions{Options: options}))
	expectAll(t, fmt.Sprint(report.Lost), "table Watch", "weak reference")
	if text, damaged := onDisk(t, path); text != "n=7\n" || damaged {
		t.Errorf("the repaired file has %q, damaged: %v", text, damaged)
	}
}

func TestOptionsOfTheOtherFormatAreRefused(t *testing.T) {
	for name, opts := range map[string]store.Options{"log": {Normalize: true}, "plain export": {Salvage: true}} {
		path := fileOf(t, sources[name])
		opts.MaxSize = store.DefaultMaxSize
		_, err := Compact(t.Context(), path, path+".out", opts)
		expectAll(t, fmt.Sprint(err), " for O")
	}
}
