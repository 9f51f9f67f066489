package ovsserver

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"rowfs/codec"
	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/ovsdb"
)

const (
	replyTimeout = 20 * time.Second
	// The update comes before the reply, unless the server found nothing to change.
	echoTimeout = time.Second

	notAllowed = "not allowed"
)

// write is a transaction on its way through the server.
type write struct {
	first   store.Change
	comment string
	echoed  chan struct{}
}

// operation is one member of a transact, and the change that it belongs to.
type operation struct {
	text   string
	change *store.Change
}

type result struct {
	Error   string            `json:"error"`
	Details string            `json:"details"`
	Rows    []json.RawMessage `json:"rows"`
}

func (b *backend) Commit(d *store.Draft, changes []store.Change, comment string) error {
	c, err := b.connection()
	if err != nil {
		return err
	}
	w := &write{first: changes[0], comment: comment, echoed: make(chan struct{})}
	b.setUnechoed(w)
	defer b.setUnechoed(nil)
	err = send(c, d, guardsFor(d, changes), writesOf(d, comment))
	if err == nil {
		select {
		case <-w.echoed:
		case <-time.After(echoTimeout):
		}
	} else if store.HasCause(err, store.ReadOnly) {
		b.setReadOnlyServer(c, true)
	}
	return err
}

// writesOf leaves the consequences to the server, whose access control would refuse them from us.
func writesOf(d *store.Draft, comment string) (writes []operation) {
	for _, change := range d.Asked() {
		writes = append(writes, operation{writeOperation(&change, ovsdb.ModelOf(&d.Snapshot).Patch(change)), &change})
	}
	return append(writes,
		operation{text: `{"op":"comment","comment":` + quote(ovslog.Comment(comment)) + `}`},
		operation{text: `{"op":"commit","durable":true}`})
}

// send tries once more if what failed may be only the digits of a real that the mount cannot know.
func send(c *conn, d *store.Draft, guards []guard, writes []operation) error {
	var waits []operation
	for _, g := range guards {
		waits = append(waits, g.byValue())
	}
	_, err := transact(c, d, slices.Concat(waits, writes))
	if !store.HasCause(err, store.Conflict) || !slices.ContainsFunc(guards, guard.isInexact) {
		return err
	}
	waits = nil
	for _, g := range guards {
		if !g.isInexact() {
			waits = append(waits, g.byValue())
			continue
		}
		byVersion, err := g.byVersion(c, d)
		if err != nil {
			return err
		}
		waits = append(waits, byVersion...)
	}
	_, err = transact(c, d, slices.Concat(waits, writes))
	return err
}

func (b *backend) setUnechoed(w *write) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.unechoed = w
}

func addressed(op string, change *store.Change) string {
	return fmt.Sprintf(`{"op":"%s","table":%s,"where":[["_uuid","==",["uuid","%s"]]]`, op, quote(change.Table.Name), change.ID.Format(codec.UUID))
}

func writeOperation(change *store.Change, patch ovslog.Patch) string {
	switch row := patch.Table.AppendRow(nil, patch.Cells); {
	case change.New == nil:
		return addressed("delete", change) + "}"
	case change.Old == nil:
		return fmt.Sprintf(`{"op":"insert","table":%s,"uuid":"%s","row":%s}`, quote(change.Table.Name), change.ID.Format(codec.UUID), row)
	default:
		return fmt.Sprintf(`%s,"row":%s}`, addressed("update", change), row)
	}
}

func conflict(d *store.Draft, change *store.Change) error {
	var fields []string
	if change.New != nil {
		for _, f := range change.Fields() {
			fields = append(fields, f.Name)
		}
	}
	return d.Violate(store.Conflict, change.Key, strings.Join(fields, ", "), "conflict", "it was changed on the server meanwhile")
}

func unknown(why string) error {
	return store.Violate(store.Unknown, "outcome unknown", "%s; the write may or may not have been made, and is not sent again", why)
}

func transact(c *conn, d *store.Draft, operations []operation) ([]result, error) {
	params := []string{quote(d.Schema.Name)}
	for _, op := range operations {
		params = append(params, op.text)
	}
	replies, err := c.request("transact", strings.Join(params, ","))
	if err != nil {
		return nil, store.Violate(store.Unreachable, "disconnected", "%v", err)
	}
	var reply *message
	select {
	case reply = <-replies:
	case <-time.After(replyTimeout): // to hang up would cost a busy server a new monitor
		return nil, unknown("the server has not answered in time")
	}
	if reply == nil {
		return nil, unknown("the connection was lost before the server answered")
	}
	raw, err := reply.outcome()
	if err != nil && strings.Contains(err.Error(), "canceled") {
		return nil, unknown("the server cancelled the transaction")
	}
	var results []result
	if err == nil {
		err = json.Unmarshal(raw, &results)
	}
	if err != nil {
		return nil, store.Violate(store.Invalid, "server", "%v", err)
	}
	for i, r := range results {
		if r.Error != "" {
			var change *store.Change
			if i < len(operations) {
				change = operations[i].change
			}
			return nil, refusal(d, change, r)
		}
	}
	return results, nil
}

// refusal translates the server's error. change is nil for one that came at commit.
func refusal(d *store.Draft, change *store.Change, r result) error {
	cause := store.Invalid
	switch {
	case r.Error == "timed out" && change != nil:
		return conflict(d, change)
	case r.Error == "cluster error":
		return unknown("the cluster reports: " + r.Details)
	case r.Error == notAllowed:
		cause = store.ReadOnly
	case r.Error == "permission error" || strings.Contains(r.Details, "immutable"):
		cause = store.Forbidden
	case r.Error == "duplicate uuid" || strings.Contains(r.Details, "identical values"):
		cause = store.Duplicate
	case strings.Contains(r.Details, "remaining reference"):
		cause = store.Referenced
	}
	if change == nil {
		return store.Violate(cause, r.Error, "the server says: %s", r.Details)
	}
	return d.Violate(cause, change.Key, "", r.Error, "the server says: %s", r.Details)
}
