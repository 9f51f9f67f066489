package ovslog

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

// RaftRecord is one record of a clustered file. The header's "prev_" members fill the same
// fields as an entry's.
type RaftRecord struct {
	Term, Index, CommitIndex int64
	HasIndex, HasCommitIndex bool
	// Schema and Txn are the two halves of the data, as text; empty where they are null.
	Schema, Txn             string
	Servers                 map[string]string // id to address; nil unless the record has them
	Vote, Leader, Note, EID string
	// Fault is why OVS would not read the record, though it makes sense.
	Fault string

	// Only in the header.
	Name, ServerID, ClusterID, LocalAddress string
	Joining                                 bool
}

// ParseRaftRecord reads a record's body. Schema and Txn share its memory.
func ParseRaftRecord(text string) (RaftRecord, error) {
	var r RaftRecord
	s := jsonscan.Scanner{Text: text, Dialect: jsonscan.OVS}
	number := func() int64 {
		v, err := codec.ParseNumber(s.Word(), codec.Long)
		if err != nil || v.Int < 0 {
			s.Fail("a term or an index is not a natural number")
		}
		return v.Int
	}
	half := func() string {
		if s.Peek() != '{' && s.Peek() != 'n' {
			s.Expected("an object or null")
		}
		return strings.TrimPrefix(s.Skip(), "null")
	}
	texts := map[string]*string{
		"vote": &r.Vote, "leader": &r.Leader, "note": &r.Note, "eid": &r.EID,
		"name": &r.Name, "server_id": &r.ServerID, "cluster_id": &r.ClusterID, "local_address": &r.LocalAddress,
	}
	members := make([]string, 0, 16)
	for s.Open('{'); s.More('}'); {
		members = append(members, s.Key())
		switch name := strings.TrimPrefix(members[len(members)-1], "prev_"); name {
		case "term":
			r.Term = number()
		case "index":
			r.Index, r.HasIndex = number(), true
		case "commit_index":
			r.CommitIndex, r.HasCommitIndex = number(), true
		case "data":
			s.Expect('[')
			r.Schema = half()
			s.Expect(',')
			r.Txn = half()
			s.Expect(']')
		case "servers":
			r.Servers = map[string]string{}
			for id, address := range s.Tree().Pairs {
				r.Servers[strings.Clone(id.Text)] = strings.Clone(address.Text)
			}
		default:
			r.Joining = r.Joining || name == "remote_addresses"
			if texts[name] != nil {
				*texts[name] = strings.Clone(s.String())
			} else {
				s.Skip()
			}
		}
	}
	s.End()
	r.Fault = r.formFault(members)
	return r, s.Err()
}

// RaftEntry is an entry of the replicated log.
type RaftEntry struct {
	Record      int // its number in the file
	Term, Index int64
	HasData     bool
	servers     map[string]string
}

// Raft follows a clustered file's records and decides which entries are committed.
type Raft struct {
	Header            RaftRecord // without its data
	Term, CommitIndex int64
	Leader            string
	Members           map[string]string
	// Undecided are the entries after the commit index.
	Undecided []RaftEntry

	vote          string
	committedTerm int64
	faults        []RaftFault
	isListed      bool // this server has been in a list of members
}

// NewRaft starts from a file's first record.
func NewRaft(header RaftRecord) (*Raft, error) {
	r := &Raft{Header: header, Term: header.Term, committedTerm: header.Term, CommitIndex: header.Index, Members: header.Servers}
	r.Header.Schema, r.Header.Txn = "", ""
	r.noteMembers(header.Servers)
	if header.Fault != "" {
		r.faults = []RaftFault{{0, header.Fault}}
	}
	if header.Servers == nil {
		return r, errors.New("the header lists no members")
	}
	return r, checkMembers(header.Servers)
}

// Addresses are only checked for their form; nothing ever resolves or contacts them.
var raftAddress = regexp.MustCompile(`^(unix:.+|(tcp|ssl):.+:\d{1,5})$`)

func checkMembers(servers map[string]string) error {
	if len(servers) == 0 {
		return errors.New("the list of members is empty")
	}
	seen := map[string]bool{}
	for _, id := range slices.Sorted(maps.Keys(servers)) {
		address := servers[id]
		if _, ok := codec.ParseID(id, codec.UUID); !ok {
			return fmt.Errorf("the member id %s is not a UUID", codec.Excerpt(id))
		}
		if !raftAddress.MatchString(address) || seen[address] {
			return fmt.Errorf("member %s has the bad or repeated address %s", id, codec.Excerpt(address))
		}
		seen[address] = true
	}
	return nil
}

// Add takes the next record and returns the entries that it commits. A record that breaks a
// rule changes nothing.
func (r *Raft) Add(number int, record RaftRecord) ([]RaftEntry, error) {
	oddity := r.oddity(record)
	committed, err := r.add(number, record)
	if err != nil {
		return nil, err
	}
	r.noteMembers(record.Servers)
	if oddity != "" {
		r.faults = append(r.faults, RaftFault{number, oddity})
	}
	return committed, nil
}

func (r *Raft) add(number int, record RaftRecord) ([]RaftEntry, error) {
	switch {
	case record.Note == "left":
		return nil, errors.New("this server has left the cluster, and ovsdb-server will not start on the file")
	case record.HasCommitIndex:
		return r.commit(record.CommitIndex)
	case record.HasIndex:
		if err := r.append(number, record); err != nil {
			return nil, err
		}
	case record.Vote != "" && r.vote != "" && record.Vote != r.vote && record.Term == r.Term:
		return nil, fmt.Errorf("term %d has votes for both %s and %s", r.Term, r.vote, record.Vote)
	}
	if record.Term > r.Term {
		r.Term, r.vote, r.Leader = record.Term, "", ""
	}
	if record.Term == r.Term && record.Vote != "" {
		r.vote = record.Vote
	}
	if record.Term == r.Term && record.Leader != "" {
		r.Leader = record.Leader
	}
	return nil, nil
}

func (r *Raft) append(number int, record RaftRecord) error {
	kept := record.Index - r.CommitIndex - 1
	if kept < 0 {
		return fmt.Errorf("entry %d would replace a committed one; the commit index is %d", record.Index, r.CommitIndex)
	}
	if next := r.CommitIndex + int64(len(r.Undecided)) + 1; record.Index > next {
		return fmt.Errorf("entry %d leaves a gap; %d should come next", record.Index, next)
	}
	previousTerm := r.committedTerm
	if kept > 0 {
		previousTerm = r.Undecided[kept-1].Term
	}
	if record.Term < previousTerm {
		return fmt.Errorf("entry %d has term %d, below the previous entry's %d", record.Index, record.Term, previousTerm)
	}
	if record.Servers != nil {
		if err := checkMembers(record.Servers); err != nil {
			return err
		}
	}
	r.Undecided = append(r.Undecided[:kept], RaftEntry{
		Record: number, Term: record.Term, Index: record.Index, HasData: record.Schema != "" || record.Txn != "",
		servers: record.Servers,
	})
	return nil
}

func (r *Raft) commit(index int64) ([]RaftEntry, error) {
	n := index - r.CommitIndex
	if n < 0 || n > int64(len(r.Undecided)) {
		return nil, fmt.Errorf("the commit index %d is outside the log, which runs from %d to %d",
			index, r.CommitIndex, r.CommitIndex+int64(len(r.Undecided)))
	}
	committed := r.Undecided[:n:n]
	r.CommitIndex, r.Undecided = index, r.Undecided[n:]
	for _, entry := range committed {
		if r.committedTerm = entry.Term; entry.servers != nil {
			r.Members = entry.servers
		}
	}
	return committed, nil
}
