package ovsserver

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"rowfs/codec"
)

const serverDatabase = "_Server"

// member is a database's row in _Server.
type member struct {
	Model     string          `json:"model"`
	Connected *bool           `json:"connected"`
	ClusterID json.RawMessage `json:"cid"`
	Index     json.RawMessage `json:"index"`
}

func (s *session) chooseDatabase(names []string) error {
	offered := slices.DeleteFunc(slices.Sorted(slices.Values(names)), func(name string) bool { return name == serverDatabase })
	list := codec.Printable(strings.Join(offered, ", "))
	switch {
	case s.database == "" && len(offered) == 1:
		s.database = offered[0]
	case s.database == "":
		return fmt.Errorf("choose one of the server's databases with --database: %s", list)
	case !slices.Contains(names, s.database):
		return fmt.Errorf("the server has no database %q; it has: %s", s.database, list)
	}
	return nil
}

// readMember follows _Server, and fails if this server must not be used.
func (s *session) readMember(tables json.RawMessage) error {
	var update struct {
		Database map[string]struct {
			New struct {
				member
				Name string `json:"name"`
			} `json:"new"`
		}
	}
	if err := json.Unmarshal(tables, &update); err != nil {
		return err
	}
	for _, row := range update.Database {
		if row.New.Name == s.database {
			s.member = row.New.member
		}
	}
	if s.member.Connected != nil && !*s.member.Connected {
		return errors.New("the server is cut off from its cluster, or the relay from its source")
	}
	if err := s.checkCluster(); err != nil || s.member.Model != "clustered" {
		return err
	}
	index, _ := strconv.ParseInt(string(s.member.Index), 10, 64) // it has none until it has joined
	if string(s.member.ClusterID) != s.clusterID {
		s.clusterID, s.index = string(s.member.ClusterID), 0
	}
	if index < s.index {
		return fmt.Errorf("the server is at index %d, behind the %d that was already shown", index, s.index)
	}
	s.index = index
	return nil
}

// checkCluster passes a server that is in no cluster, as OVS's clients do.
func (s *session) checkCluster() error {
	if s.wantedCluster != "" && s.member.Model == "clustered" && !strings.Contains(string(s.member.ClusterID), s.wantedCluster) {
		return fmt.Errorf("the server is not in the cluster %s", s.wantedCluster)
	}
	return nil
}

// hasTxnIDs reports whether the server can say what has changed since a transaction.
func (m member) hasTxnIDs() bool { return m.Model == "clustered" || m.Model == "relay" }
