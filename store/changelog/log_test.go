package changelog

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"rowfs/store"
)

// slowHistory hides a history's shortcuts.
type slowHistory struct{ store.History }

func withoutShortcuts(db *store.DB) *store.DB {
	current, slow := *db.Current(), &store.DB{}
	current.History = slowHistory{current.History}
	slow.Publish(&current, nil)
	return slow
}

func TestShortcutsGiveWhatAReplayDoes(t *testing.T) {
	r, written := rand.New(rand.NewPCG(1, 2)), open(t, schema)
	for range 300 {
		editAtRandom(r, written)
	}
	queries := []Query{{}, {Limit: 3}, {Limit: 2, Patch: true}, {Path: []string{"Host"}}, {Path: []string{"Rule", "00000000-0000-0000-0000-000000000003", "n"}, Patch: true}}
	for n := range 8 {
		queries = append(queries, Query{Path: []string{"Host", fmt.Sprint("h", n)}, Patch: true, Names: n%2 == 0})
	}
	for _, db := range []*store.DB{written, reopen(t, written.Status().Source, true)} {
		for _, q := range queries {
			got, want := must(Log(t.Context(), db, q)), must(Log(t.Context(), withoutShortcuts(db), q))
			if diff := cmp.Diff(string(want), string(got)); diff != "" || len(want) == 0 {
				t.Errorf("%+v:\n%s", q, diff)
			}
		}
	}
}

func TestALogThatLeavesConsequencesUnsaid(t *testing.T) {
	const host, rule = `"00000000-0000-0000-0000-000000000001"`, `"00000000-0000-0000-0000-000000000002"`
	db := open(t, schema, `{"Host":{`+host+`:{"name":"h","rules":["uuid",`+rule+`]}},"Rule":{`+rule+`:{}}}`, `{"Rule":{`+rule+`:null}}`)
	if got := string(must(Log(t.Context(), db, Query{Path: []string{"Host", "h", "rules"}}))); got != "2\t-\tHost ~1\t\n1\t-\tHost +1\t\n" {
		t.Errorf("got %q", got)
	}
}

func TestTimesAndContinuation(t *testing.T) {
	db := open(t, schema, `{"_date":1700000001000}`, `{"_date":1700000002000}`, `{}`, `{"_date":1700000004000}`)
	end := must(Query{}.Answer(t.Context(), db)).End
	for want, q := range map[string]Query{
		"4 2":        {Since: 1700000002000},
		"2 1":        {Until: 1700000002000},
		"2":          {Until: 1700000003000, Limit: 1},
		"3 4":        {After: &Position{end.History, 2}, OldestFirst: true},
		"":           {After: &end},
		"gap4 3 2 1": {After: &Position{"another", 2}},
	} {
		answer := must(q.Answer(t.Context(), db))
		var numbers []string
		for line := range strings.Lines(string(answer.Text)) {
			numbers = append(numbers, line[:1])
		}
		if got := map[bool]string{true: "gap"}[answer.Gap] + strings.Join(numbers, " "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func labels(s *store.Snapshot) (all []string) {
	for _, t := range s.Schema.Tables {
		for id, row := range s.Rows(t) {
			label, ok := s.Label(store.Key{Table: t, ID: id}, row)
			if found, _ := s.LookupLabel(t, label); ok && found.ID != id {
				label = "one that leads elsewhere"
			}
			all = append(all, fmt.Sprint(label, ok))
		}
	}
	return all
}

func TestInheritedStandInsEqualFreshOnes(t *testing.T) {
	r, db := rand.New(rand.NewPCG(3, 4)), open(t, schema)
	for n := range 600 {
		for range 1 + r.IntN(2) {
			editAtRandom(r, db)
		}
		s := db.Current()
		fresh := store.NewSnapshot(s.Schema, nil).Draft(0)
		for _, c := range store.Compare(&fresh.Snapshot, s) {
			fresh.Put(c.Key, c.New)
		}
		if got, want := labels(s), labels(fresh.Freeze()); !slices.Equal(got, want) {
			t.Fatalf("after round %d:\n%v\n%v", n, got, want)
		}
	}
}
