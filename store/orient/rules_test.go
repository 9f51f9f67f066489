package orient

import (
	"testing"
	"time"

	"rowfs/store"
)

func TestWriteRules(t *testing.T) {
	for _, c := range []struct{ rid, field, text, refusal string }{
		{"9:0", "name", "Éa", ""},
		{"9:0", "name", "a1", "does not match"},
		{"9:1", "name", "ΟΔΟΣ", "unique index Item.name"},
		{"9:1", "name", "οδοσ", ""},
		{"9:0", "code", "2", ""},
		{"9:1", "code", "2", "only once"},
		{"9:0", "size", "10", "maximum of 9"},
		{"9:0", "box", "@class=V", "cannot be embedded"},
		{"9:0", "box", "@class=Tag", ""},
		{"9:0", "tag", "#9:1", "not a Tag"},
		{"9:0", "tag", "#10:5", "dangling link"},
		{"11:0", "name", "a-b", "function's name"},
	} {
		t.Run(c.field+"="+c.text, func(t *testing.T) {
			s := newSample(t)
			s.with(func(db *store.DB) { s.gives(s.set(db, c.rid, c.field, c.text), c.refusal) })
			problems, _ := s.check()
			s.says(problems, "")
			if changed := s.text() != shop; changed != (c.refusal == "") {
				t.Errorf("the file has changed: %v", changed)
			}
		})
	}
}

func TestCheck(t *testing.T) {
	for _, c := range []struct{ old, new, problem, note string }{
		{`"cup"`, `"ΟΔΟΣ"`, "unique index", ""},
		{`"add"`, `"1st"`, "function's name", ""},
		{`"word":"red"`, `"d":{"@type":"d","n":"x","@fieldTypes":"n=l"}`, "in n: the string", ""},
		{`"word":"red"`, `"m":{"k":1,"@type":"x"}`, "@type", ""},
		{`"@class":"Tag",`, ``, "", ""},
		{`"size":5`, `"at":"2000-01-01 11:00:00"`, "below the minimum", ""},
		{`"size":5`, `"at":946724400000`, "", ""}, // 11:00 in UTC is past noon further east
		{`"size":5`, `"sold":1717214400000`, "", ""},
		{`"size":5`, `"sold":1717214400001`, "none in any time zone", ""},
		{`"cluster-ids":[10]`, `"cluster-ids":[10],"super-classes":["Gone"]`, "superclass Gone", ""},
		{`"cluster-ids":[10]`, `"cluster-ids":[10],"super-classes":["Tag"]`, "descends from itself", ""},
		{`"cluster-ids":[10]`, `"cluster-ids":[10],"short-name":"item"`, "short name", ""},
		{`"name":"code","type":"LONG"`, `"type":"LONG","name":"code"`, "must come before", ""},
		{`"UNIQUE"`, `"FULLTEXT_HASH_INDEX"`, "OrientDB 3 does not have", ""},
		{`"readonly":true`, `"readonly":true `, "", `class "Item", property "code": the importer takes readonly for false`},
		{`"SBTREE"`, `"LUCENE"`, "", "Lucene"},
	} {
		t.Run(c.new, func(t *testing.T) {
			s := newSample(t, c.old, c.new)
			problems, notes := s.check()
			s.says(problems, c.problem)
			s.says(notes, c.note)
		})
	}
}

func TestCheckFollowsLinksToAnyPosition(t *testing.T) {
	for _, c := range []struct{ link, target, problem string }{
		{"#10:2", "#10:2", ""},
		{"#10:1", "#10:2", "no record #10:1"},
		{"#10:9000000000", "#10:9000000000", ""},
		{"#10:9000000001", "#10:9000000000", "no record #10:9000000001"},
		{"#10:-2", "#10:0", "no record #10:-2"},
		{"#9:1", "#10:0", "is not a Tag"},
	} {
		s := newSample(t, `"tag":"#10:0"`, `"tag":"`+c.link+`"`, `"@rid":"#10:0"`, `"@rid":"`+c.target+`"`)
		problems, _ := s.check()
		s.says(problems, c.problem)
	}
}

func TestADayIsStoredAsItsMidnight(t *testing.T) {
	const (
		newYorkWinter, newYorkSummer = `"sold":1705294800000`, `"sold":1720065600000`
		juneInNewYork                = `"sold":1717214400000`
	)
	for name, c := range map[string]struct{ zone, own, other, stored, refusal string }{
		"given":             {zone: "America/New_York", stored: juneInNewYork},
		"from both seasons": {own: newYorkWinter, other: newYorkSummer, stored: juneInNewYork},
		"from one season":   {own: newYorkWinter, stored: newYorkWinter, refusal: "--timezone"},
		"half an hour off":  {other: `"sold":1705257000000`, stored: `"sold":1717180200000`},
		"UTC":               {own: `"sold":86400000`, stored: `"sold":1717200000000`},
		"without a hint":    {stored: `"sold":"2024-06-01"`},
	} {
		t.Run(name, func(t *testing.T) {
			var swaps []string
			for old, date := range map[string]string{`"size":5`: c.own, `"code":1`: c.other} {
				if date != "" {
					swaps = append(swaps, old, date)
				}
			}
			s := newSample(t, swaps...)
			if c.zone != "" {
				s.opts.Zone = must(time.LoadLocation(c.zone))
			}
			s.with(func(db *store.DB) { s.gives(s.set(db, "9:0", "sold", "2024-06-01"), c.refusal) })
			s.says(s.text(), c.stored)
		})
	}
}
