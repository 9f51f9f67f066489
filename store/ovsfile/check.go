package ovsfile

import (
	"context"
	"errors"

	"rowfs/store"
	"rowfs/store/backing"
	"rowfs/store/ovsdb"
	"rowfs/store/ovsfile/internal/members"
)

// Check describes a file, and every record that ovsdb-server would not apply.
func Check(ctx context.Context, file *backing.File, opts store.Options) (store.Status, error) {
	opts.ReadOnly = true
	db, err := Open(ctx, file, opts)
	if damaged, ok := errors.AsType[*damagedStart](err); ok {
		return store.Status{Source: file.Path, Format: "OVSDB log", Problems: []store.Problem{damaged.Problem}}, nil
	} else if err != nil {
		return store.Status{}, err
	}
	status, s := db.Status(), db.Current()
	status.Problems, status.Notes = append(status.Problems, placeless(ovsdb.Unprintable(s))...), logOf(s).notes()
	if opts.Schema == "" {
		return status, nil
	}
	c, err := convert(ctx, s, opts)
	status.Problems, status.Notes = append(status.Problems, c.obstacles...), append(status.Notes, c.notes...)
	return status, err
}

// ErrJoinOnly is the error for the file of a server that has never joined its cluster.
var ErrJoinOnly = errors.New("it is a join-only clustered file")

// Members collects clustered files, to compare them.
type Members struct {
	members []*members.Member
	omitted []string
}

// Add takes a file under a name, with the number of problems that Check has found in it.
func (m *Members) Add(name string, file *backing.File, problems int, opts store.Options) error {
	var text []byte
	var err error
	if file.Gzipped || (&log{data: file}).startsClustered() {
		text, err = wholeText(file, opts)
	}
	if member := members.Read(name, text); member != nil {
		member.Problems = problems
		m.members = append(m.members, member)
	} else {
		m.omitted = append(m.omitted, name+" has no legible state of a cluster, and is not compared")
	}
	return err
}

// Compare says how the files relate.
func (m *Members) Compare() store.Comparison {
	c := members.Compare(m.members)
	c.Findings = append(c.Findings, m.omitted...)
	return c
}

// CompareByCluster says how the files of each cluster relate.
func (m *Members) CompareByCluster() []store.Comparison { return members.CompareByCluster(m.members) }
