// Package members compares the files of a cluster's members.
package members

import (
	"bytes"
	"maps"

	"rowfs/codec"
	"rowfs/codec/frame"
	"rowfs/codec/jsonscan"
	"rowfs/codec/ovslog"
)

// Member is what a clustered file says, as far as it is sound.
type Member struct {
	File string
	// Problems is the number that a check of the file alone has found.
	Problems int

	raft *ovslog.Raft
	// entries run from the snapshot's index. The first stands for the snapshot, and has only its term and id.
	entries []ovslog.RaftRecord
	// leaders and commits are by term.
	leaders map[int64]string
	commits map[int64]int64
	// led has, for each term in which this member led, the last index that it had when it said so.
	led map[int64]int64
}

// Read returns nil for a file that has no snapshot of a cluster.
func Read(file string, text []byte) *Member {
	reader := frame.NewReader(bytes.NewReader(text), ovslog.ClusterMagic, 0, int64(len(text)))
	header, ok := next(reader)
	if !ok || header.Joining {
		return nil
	}
	raft, _ := ovslog.NewRaft(header) // a bad list of members is the file's own problem
	m := &Member{File: file, raft: raft, leaders: map[int64]string{}, commits: map[int64]int64{}, led: map[int64]int64{}}
	m.entries = []ovslog.RaftRecord{{Term: header.Term, Index: header.Index, EID: header.EID}}
	for record, ok := next(reader); ok; record, ok = next(reader) {
		if _, err := raft.Add(0, record); err != nil {
			break
		}
		m.note(record)
	}
	return m
}

func next(reader *frame.Reader) (ovslog.RaftRecord, bool) {
	raw, err := reader.Next()
	if err != nil || raw.Verify() != nil {
		return ovslog.RaftRecord{}, false
	}
	record, err := ovslog.ParseRaftRecord(codec.Frozen(raw.Body))
	return record, err == nil
}

func (m *Member) note(record ovslog.RaftRecord) {
	switch {
	case record.HasCommitIndex:
		m.commits[m.raft.Term] = record.CommitIndex
	case record.HasIndex:
		m.entries = append(m.entries[:record.Index-m.first()], record)
	case record.Leader != "":
		if m.leaders[record.Term] = record.Leader; record.Leader == m.raft.Header.ServerID {
			m.led[record.Term] = m.last()
		}
	}
}

func (m *Member) first() int64 { return m.entries[0].Index }

func (m *Member) last() int64 { return m.raft.LastIndex() }

func (m *Member) entry(index int64) ovslog.RaftRecord { return m.entries[index-m.first()] }

// sameEntry compares the entries at an index that both logs have.
func sameEntry(a, b *Member, index int64) bool {
	x, y := a.entry(index), b.entry(index)
	if index == a.first() || index == b.first() { // a snapshot's id is that of the last entry that had one
		return x.Term == y.Term && (x.EID == y.EID || x.EID == "" || y.EID == "")
	}
	return x.Term == y.Term && x.EID == y.EID && maps.Equal(x.Servers, y.Servers) && sameJSON(x.Schema, y.Schema) && sameJSON(x.Txn, y.Txn)
}

// sameJSON is needed because each server writes the members of an object in an order of its own.
func sameJSON(a, b string) bool {
	return jsonscan.SameText(a, b, jsonscan.OVS)
}
