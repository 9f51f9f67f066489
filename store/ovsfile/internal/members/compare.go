package members

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"rowfs/store"
)

type comparison struct{ store.Comparison }

func (c *comparison) finding(format string, args ...any) {
	c.Findings = append(c.Findings, fmt.Sprintf(format, args...))
}

func (c *comparison) conflict(format string, args ...any) {
	c.Conflicts = append(c.Conflicts, fmt.Sprintf(format, args...))
}

// Compare applies Raft's safety rules to each pair of members.
func Compare(members []*Member) store.Comparison {
	var c comparison
	if len(members) == 0 || !c.areOneCluster(members) {
		return c.Comparison
	}
	header := members[0].raft.Header
	c.finding("%d file(s) of the same cluster, %s (%s)", len(members), header.ClusterID, header.Name)
	for i, a := range members {
		c.finding("%s has committed up to index %d, and has entries up to %d, of term %d", a.File, a.raft.CommitIndex, a.last(), a.entry(a.last()).Term)
		for _, b := range members[:i] {
			c.compareLeaders(b, a)
			c.compareLeaders(a, b)
			c.compareLogs(b, a)
		}
	}
	// A recovery takes what is committed, so that counts first.
	c.Best = slices.MaxFunc(members, func(a, b *Member) int {
		return cmp.Or(cmp.Compare(a.raft.CommitIndex, b.raft.CommitIndex), cmp.Compare(b.Problems, a.Problems),
			cmp.Compare(a.entry(a.last()).Term, b.entry(b.last()).Term), cmp.Compare(a.last(), b.last()))
	}).File
	c.Conflicts = slices.Compact(c.Conflicts)
	return c.Comparison
}

// CompareByCluster is Compare for files that need not belong together. One that is alone in its cluster has
// nothing to be compared with. But two clusters of one database may be one that has split, so that is said.
func CompareByCluster(members []*Member) (results []store.Comparison) {
	byName := map[string]map[string][]*Member{}
	for _, m := range members {
		header := m.raft.Header
		if byName[header.Name] == nil {
			byName[header.Name] = map[string][]*Member{}
		}
		byName[header.Name][header.ClusterID] = append(byName[header.Name][header.ClusterID], m)
	}
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		var apart comparison
		clusters := byName[name]
		for _, id := range slices.Sorted(maps.Keys(clusters)) {
			if len(clusters[id]) > 1 {
				results = append(results, Compare(clusters[id]))
			}
			apart.finding("%s is of the cluster %s, one of %d different clusters of %s", clusters[id][0].File, id, len(clusters), name)
		}
		if len(clusters) > 1 {
			results = append(results, apart.Comparison)
		}
	}
	return results
}

func (c *comparison) areOneCluster(members []*Member) bool {
	first := members[0].raft.Header
	for _, m := range members[1:] {
		if other := m.raft.Header; other.ClusterID != first.ClusterID || other.Name != first.Name {
			c.conflict("%s is of the cluster %s (%s), but %s of a different one, %s (%s)", members[0].File, first.ClusterID, first.Name, m.File, other.ClusterID, other.Name)
		}
	}
	return len(c.Conflicts) == 0
}

// compareLeaders checks a's terms against what b knows.
func (c *comparison) compareLeaders(a, b *Member) {
	for _, term := range slices.Sorted(maps.Keys(a.leaders)) {
		if other, known := b.leaders[term]; known && a.leaders[term] < other { // and not again the other way round
			c.conflict("term %d has two leaders: %s says %s, and %s says %s", term, a.File, a.leaders[term], b.File, other)
		}
		last, led := a.led[term]
		for _, earlier := range slices.Sorted(maps.Keys(b.commits)) {
			if led && earlier < term && b.commits[earlier] > last {
				c.conflict("%s led term %d with entries up to %d only, though %s had committed %d before", a.File, term, last, b.File, b.commits[earlier])
				break
			}
		}
	}
}

func (c *comparison) compareLogs(a, b *Member) {
	if a.raft.Header.ServerID == b.raft.Header.ServerID {
		c.conflict("%s and %s have the same server id, %s; only one of them may ever be started", a.File, b.File, a.raft.Header.ServerID)
	}
	from, to := max(a.first(), b.first()), min(a.last(), b.last())
	parting := from
	for parting <= to && sameEntry(a, b, parting) {
		parting++
	}
	if a.last() > b.last() {
		a, b = b, a
	}
	switch {
	case from > to:
		c.finding("%s lags behind the snapshot of %s, so their logs cannot be compared", a.File, b.File)
	case parting <= to:
		c.judgeParting(a, b, parting, to)
	case a.last() < b.last():
		c.finding("%s agrees with %s up to index %d, and lags by %d entries", a.File, b.File, to, b.last()-to)
	default:
		c.finding("%s and %s agree, up to index %d", a.File, b.File, to)
	}
}

// judgeParting allows for entries that a leader logged before it lost its term.
func (c *comparison) judgeParting(a, b *Member, parting, to int64) {
	for index := parting; index <= to; index++ {
		if term := a.entry(index).Term; term == b.entry(index).Term {
			c.conflict("the logs of %s and %s part at index %d, though both have an entry %d of term %d", a.File, b.File, parting, index, term)
			return
		}
	}
	older, newer := a, b
	if a.entry(to).Term > b.entry(to).Term {
		older, newer = b, a
	}
	if older.raft.CommitIndex >= parting {
		c.conflict("the logs of %s and %s part at index %d, which %s has committed", a.File, b.File, parting, older.File)
		return
	}
	c.finding("the logs of %s and %s part at index %d; %s has not committed its entries from there, and %s has later ones", a.File, b.File, parting, older.File, newer.File)
}
