package ovsserver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"rowfs/store/ovsdb"
)

const (
	// accessCheck is how often a server is asked whether it takes writes. It does not announce a change.
	accessCheck = 5 * time.Second
	// firstAccessCheck is how long a new mount waits for that answer.
	firstAccessCheck = 2 * time.Second
	// graceTime is how long a silent connection has to wake up after a new one to its server has.
	graceTime = 3 * time.Second
)

// session is one connection's monitors. Only the receiving goroutine uses it.
type session struct {
	*backend
	conn      *conn
	remote    int    // its place among the remotes
	member    member // as this server describes itself
	fetchTime time.Duration
	// early are the notifications that came before the monitor's own data could be shown.
	early []*message
	// ready is closed when the status tells of this session.
	ready chan struct{}
}

func (s *session) call(result any, method, params string) error {
	raw, err := s.conn.call(method, params, func(m *message) error {
		s.early = append(s.early, m)
		return nil
	})
	if err != nil {
		return err
	}
	return json.Unmarshal(raw, result)
}

func isRejection(err error) bool {
	_, is := errors.AsType[rejection](err)
	return is
}

// greet sets up the monitors, and on success has published the server's state.
func (s *session) greet(databases []string) error {
	if err := s.chooseDatabase(databases); err != nil {
		return err
	}
	if len(s.remotes) > 1 {
		s.conn.patience = quietTime
	}
	// A server drops all monitors when it replaces its database, and tells only those who ask. One that
	// is too old to be asked hangs up instead.
	var reply json.RawMessage
	if err := s.call(&reply, "set_db_change_aware", "true"); err != nil && !isRejection(err) {
		return err
	}
	if slices.Contains(databases, serverDatabase) {
		err := s.call(&reply, "monitor", `"_Server","member",{"Database":{"columns":["name","model","connected","cid","index"]}}`)
		if err == nil {
			err = s.readMember(reply)
		}
		if err != nil {
			return err
		}
	}
	if err := s.fetch(); err != nil {
		return err
	}
	for _, m := range s.early {
		if err := s.notified(m); err != nil {
			return err
		}
	}
	s.early = nil
	return nil
}

func (s *session) fetch() error {
	var schema, schemaAfter json.RawMessage
	if err := s.call(&schema, "get_schema", quote(s.database)); err != nil {
		return err
	}
	model, err := ovsdb.NewModel(string(schema), ovsdb.Server)
	if err != nil {
		return err
	}
	if current := s.db.Current(); current != nil && sameJSON(current.Schema.JSON, schema) {
		model = ovsdb.ModelOf(current)
	}
	s.conn.patience = gatherTime
	began := time.Now()
	f, err := s.monitor(model)
	s.fetchTime = time.Since(began)
	if err == nil {
		err = s.call(&schemaAfter, "get_schema", quote(s.database))
	}
	if err != nil {
		return err
	} else if !sameJSON(schema, schemaAfter) {
		return errors.New("the database was converted while it was being read")
	}
	return s.show(model, f)
}

func (s *session) notified(m *message) error {
	switch {
	case m.Method == "monitor_canceled":
		return errors.New("the server has replaced or removed the database")
	case m.Method == "update" && len(m.Params) == 2:
		return s.readMember(m.Params[1])
	case m.Method == "update2" && len(m.Params) == 2:
		return s.update(m.Params[1], zeroTxnID, "")
	case m.Method == "update3" && len(m.Params) == 3:
		return s.update(m.Params[2], string(m.Params[1]), "")
	}
	return nil
}

func (s *session) name() string { return s.remotes[s.remote].name }

// serve keeps the tree current until the connection fails, and closes that.
func (s *session) serve(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer cancel()
	context.AfterFunc(ctx, s.conn.close)
	s.conn.patience, s.conn.onSilence = quietTime, func() func(bool) { return s.outwait(ctx) }
	s.setConnection(s.conn, s.name())
	watching.Go(func() { s.watchAccess(ctx) })
	for {
		m, err := s.conn.receive()
		if m != nil {
			err = s.notified(m)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", s.name(), err)
		}
	}
}

// outwait marks the tree as stale, but keeps the connection until some server answers on a new one. Most
// silent servers are only busy, and a new monitor would add to their work.
func (s *session) outwait(ctx context.Context) (ended func(answered bool)) {
	s.setConnection(nil, fmt.Sprintf("%s: %v", s.name(), errSilent))
	ctx, cancel := context.WithCancel(ctx)
	giveUp := func(c contact) error {
		c.close()
		if c.remote != s.remote || sleep(ctx, graceTime) {
			s.conn.close()
		}
		return nil
	}
	var searching sync.WaitGroup
	searching.Go(func() {
		_ = (&search{backend: s.backend, accept: giveUp, failed: func(string) {}}).run(ctx, s.remote+1) // it fails only when cancelled
	})
	return func(answered bool) {
		cancel()
		searching.Wait()
		if answered {
			s.setConnection(s.conn, s.name())
		}
	}
}

// watchAccess finds out whether the server takes writes, which only a write can.
func (s *session) watchAccess(ctx context.Context) {
	isKnown := sync.OnceFunc(func() { close(s.ready) })
	defer isKnown()
	schema := s.db.Current().Schema
	if s.opts.ReadOnly || len(schema.Tables) == 0 {
		return
	}
	defer time.AfterFunc(firstAccessCheck, isKnown).Stop()
	for {
		replies, err := s.conn.request("transact", quote(schema.Name)+","+emptyWrite(schema.Tables[0].Name))
		if err != nil {
			return
		}
		if reply := <-replies; reply != nil {
			s.setReadOnlyServer(s.conn, strings.Contains(string(reply.Result), quote(notAllowed)))
		}
		isKnown()
		if !sleep(ctx, accessCheck) {
			return
		}
	}
}
