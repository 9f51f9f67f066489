package ovslog

import (
	"fmt"
	"slices"
	"strings"

	"rowfs/codec"
)

// raftForm is a kind of record, as OVS's parser tells them apart.
type raftForm struct {
	// mark is the member that makes a record this kind.
	mark               string
	required, optional []string
}

func formOf(mark, required, optional string) raftForm {
	return raftForm{mark, strings.Fields(required), strings.Fields(optional)}
}

var raftForms = []raftForm{
	formOf("remote_addresses", "server_id name local_address", "cluster_id"),
	formOf("prev_servers", "server_id cluster_id name local_address prev_term prev_index prev_data prev_eid", "prev_election_timer"),
	formOf("note", "", "comment"),
	formOf("commit_index", "", "comment"),
	formOf("vote", "term", "comment"),
	formOf("leader", "term", "comment"),
	formOf("data", "term index eid", "comment servers election_timer"),
	formOf("index", "term", "comment servers election_timer"),
	formOf("term", "", "comment"),
}

// formFault says why OVS would not read a record with these members, or "".
func (r *RaftRecord) formFault(members []string) string {
	i := slices.IndexFunc(raftForms, func(form raftForm) bool { return slices.Contains(members, form.mark) })
	if i < 0 {
		return "the record is of no known kind"
	}
	form := raftForms[i]
	for _, name := range form.required {
		if !slices.Contains(members, name) {
			return "the member " + name + " is missing"
		}
	}
	for _, name := range members {
		if name != form.mark && !slices.Contains(form.required, name) && !slices.Contains(form.optional, name) {
			return fmt.Sprintf("the member %s does not belong in the record", codec.Excerpt(name))
		}
	}
	for _, id := range []string{r.Vote, r.Leader, r.EID, r.ServerID, r.ClusterID} {
		if _, ok := codec.ParseID(id, codec.UUID); !ok && id != "" {
			return codec.Excerpt(id) + " is not a UUID"
		}
	}
	if r.LocalAddress != "" && !raftAddress.MatchString(r.LocalAddress) {
		return "the server's own address, " + codec.Excerpt(r.LocalAddress) + ", is malformed"
	}
	return ""
}

// RaftFault is a broken rule that does not put the data in doubt.
type RaftFault struct {
	Record int
	Text   string
}

// oddity says what no sound server would have written next, or "".
func (r *Raft) oddity(record RaftRecord) string {
	switch {
	case record.Fault != "":
		return record.Fault
	case record.Vote != "" && record.Term < r.Term:
		return fmt.Sprintf("it is a vote for term %d, but the term is already %d", record.Term, r.Term)
	case record.Term > r.Term || r.Leader == "":
		return ""
	case record.Leader != "" && record.Leader != r.Leader:
		return fmt.Sprintf("term %d has two leaders, %s and %s", r.Term, r.Leader, record.Leader)
	case record.HasIndex && record.Index <= r.LastIndex() && r.Leader == r.Header.ServerID:
		return fmt.Sprintf("the server replaces its own entry %d while it is the leader", record.Index)
	}
	return ""
}

// LastIndex is that of the last entry, committed or not.
func (r *Raft) LastIndex() int64 { return r.CommitIndex + int64(len(r.Undecided)) }

// Faults returns what ovsdb-tool check-cluster fails on, besides what Add does.
func (r *Raft) Faults() []RaftFault {
	if r.isListed || r.Header.Servers == nil {
		return r.faults
	}
	return append(slices.Clone(r.faults), RaftFault{0, fmt.Sprintf("this server, %s, is in no list of the cluster's members", r.Header.ServerID)})
}

func (r *Raft) noteMembers(servers map[string]string) {
	for id := range servers {
		r.isListed = r.isListed || strings.EqualFold(id, r.Header.ServerID)
	}
}
