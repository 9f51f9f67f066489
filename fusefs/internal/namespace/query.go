package namespace

import (
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"syscall"

	"rowfs/fusefs/internal/control"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

// queryDir collects a query from the names of a path.
type queryDir struct {
	tree.Directory
	joined string
}

func (queryDir) list(*View, uint64, func(vfs.Dirent) bool) {}

func (d queryDir) lookup(v *View, name string, _ vfs.Caller) (Found, error) {
	if name[0] == '.' { // such as the lock that a reader looks for beside a state
		return Found{}, syscall.ENOENT
	} else if name != control.QueryEnd {
		return v.found(queryDir{joined: d.joined + name})
	}
	query, err := control.ParseQuery(d.joined)
	if err != nil {
		return Found{}, syscall.ENOENT
	} else if query.Bare {
		return v.bareAnswer(query)
	}
	return v.frozen(edition{serial: v.db.cfg.Source.Current().Serial}, func() (*Content, error) {
		reply, err := v.answer(query)
		if err != nil {
			reply.Error = err.Error()
		}
		text, err := json.Marshal(reply)
		return v.content(text, 0), err
	})
}

// statesOf returns the states of the trees that a query names.
func (v *View) statesOf(q control.Query) (states []*store.Snapshot, err error) {
	for _, names := range q.Trees {
		s, err := v.stateOf(names)
		if err != nil {
			return nil, err
		}
		states = append(states, s)
	}
	if wanted := map[bool]int{false: 1, true: 2}[q.Diff != nil]; len(states) != wanted {
		return nil, errors.New("the query is malformed")
	}
	return states, nil
}

func (v *View) stateOf(names []string) (*store.Snapshot, error) {
	source := v.db.cfg.Source
	current := source.Current()
	switch {
	case len(names) == 0:
		return current, nil
	case len(names) == 3 && names[1] == "at":
		txn, err := current.TxnNamed(names[2])
		if err != nil {
			return nil, err
		}
		return source.At(current.History, txn)
	case len(names) == 3 && names[1] == control.TxnDir:
		if found, err := (txnDir{}).lookup(v, names[2], vfs.Caller{}); err == nil {
			return found.Workspace().Current().Snapshot, nil
		}
	}
	return nil, fmt.Errorf("%s is not a tree", path.Join(names...))
}

func (v *View) answer(q control.Query) (reply control.Reply, err error) {
	if q.Trees == nil {
		log := control.Log{}
		if q.Log != nil {
			log = *q.Log
		}
		log.Names = log.Names || v.db.cfg.Names
		answer, err := v.db.cfg.Log(log)
		return control.Reply{Text: answer.Text, End: answer.End, Gap: answer.Gap}, err
	}
	states, err := v.statesOf(q)
	switch reply.OfTrees = true; {
	case err != nil:
	case q.Diff != nil:
		q.Diff.Names = q.Diff.Names || v.db.cfg.Names
		reply.Text, err = q.Diff.Diff(states[0], states[1])
	case q.Dump != nil:
		_, err = tree.Select(tree.Of(states[0], true), q.Dump.Path, q.Dump.JSONL)
	}
	return reply, err
}

// bareAnswer has the same edition throughout, so that a reader who opens it twice sees one file.
func (v *View) bareAnswer(q control.Query) (Found, error) {
	states, err := v.statesOf(q)
	if err != nil {
		return Found{}, syscall.ENOENT
	}
	if q.Dump != nil {
		t := tree.Of(states[0], q.Dump.Names || v.db.cfg.Names)
		report, err := tree.Select(t, q.Dump.Path, q.Dump.JSONL)
		if err != nil {
			return Found{}, syscall.ENOENT
		}
		return v.frozenReport(t, report)
	}
	portable, ok := states[0].Schema.Rules.(store.Portable)
	if !ok {
		return Found{}, syscall.ENOENT
	}
	return v.frozen(edition{}, func() (*Content, error) { return v.content(portable.Portable(states[0]), 0), nil })
}
