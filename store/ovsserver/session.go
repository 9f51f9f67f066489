package ovsserver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"rowfs/codec"
	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/ovsdb"
)

const (
	serverDatabase = "_Server"
	zeroUUID       = "00000000-0000-0000-0000-000000000000"
	// seenTxnIDs is how far behind a member can be told to be by its last transaction alone.
	seenTxnIDs = 256
)

// session is one connection's monitors. Only the receiving goroutine uses it.
type session struct {
	*backend
	conn   *conn
	remote remote
	member member // as this server describes itself
}

// member is a database's row in _Server.
type member struct {
	Model     string          `json:"model"`
	Connected *bool           `json:"connected"`
	ClusterID json.RawMessage `json:"cid"`
	Index     json.RawMessage `json:"index"`
}

// connect tries one remote, and on success has published its state.
func (b *backend) connect(ctx context.Context, r remote) (*session, error) {
	socket, err := r.dial(ctx)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", r.name, err)
	}
	s := &session{backend: b, conn: newConn(socket), remote: r}
	defer context.AfterFunc(ctx, s.conn.close)()
	if err := s.greet(); err != nil {
		s.conn.close()
		return nil, fmt.Errorf("%s: %w", r.name, err)
	}
	b.setConnection(s.conn, r.name)
	return s, nil
}

func (s *session) call(result any, method, params string) error {
	raw, err := s.conn.call(method, params, s.notified)
	if err != nil {
		return err
	}
	return json.Unmarshal(raw, result)
}

func (s *session) greet() error {
	var names []string
	if err := s.call(&names, "list_dbs", ""); err != nil {
		return err
	}
	if err := s.chooseDatabase(names); err != nil {
		return err
	}
	// Without set_db_change_aware the server hangs up on a schema change, and we start afresh.
	if slices.Contains(names, serverDatabase) {
		var tables json.RawMessage
		err := s.call(&tables, "monitor", `"_Server","member",{"Database":{"columns":["name","model","connected","cid","index"]}}`)
		if err == nil {
			err = s.readMember(tables)
		}
		if err != nil {
			return err
		}
	}
	var schema json.RawMessage
	if err := s.call(&schema, "get_schema", quote(s.database)); err != nil {
		return err
	}
	model, err := ovsdb.NewModel(string(schema), ovsdb.Server)
	if err != nil {
		return err
	}
	if current := s.db.Current(); current != nil && sameSchema(current.Schema.JSON, model.Schema.JSON) {
		model = ovsdb.ModelOf(current)
	}
	s.conn.patience = gatherTime
	defer func() { s.conn.patience = probeAfter }()
	return s.monitor(model)
}

func sameSchema(a, b []byte) bool {
	canonical := func(text []byte) string {
		var tree any
		_ = json.Unmarshal(text, &tree) // both have been parsed before
		sorted, _ := json.Marshal(tree)
		return string(sorted)
	}
	return canonical(a) == canonical(b)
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
		return errors.New("the server is cut off from its cluster")
	}
	if s.member.Model != "clustered" {
		return nil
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

func (s *session) monitor(model *ovsdb.Model) error {
	var requests []string
	for _, t := range model.Def.Tables {
		var columns []string
		for _, c := range t.Columns {
			columns = append(columns, quote(c.Name))
		}
		requests = append(requests, fmt.Sprintf(`%s:[{"columns":[%s]}]`, quote(t.Name), strings.Join(columns, ",")))
	}
	params := fmt.Sprintf(`%s,"data",{%s}`, quote(s.database), strings.Join(requests, ","))
	reply := make([]json.RawMessage, 3)
	if s.member.Model != "clustered" {
		if err := s.call(&reply[2], "monitor_cond", params); err != nil {
			return err
		}
		return s.resync(model, reply[2])
	}
	// _Server's index can trail the data, so the id of the last transaction is checked too.
	if err := s.call(&reply, "monitor_cond_since", params+`,"`+zeroUUID+`"`); err != nil {
		return err
	} else if len(reply) != 3 {
		return errors.New("the reply to monitor_cond_since is malformed")
	}
	if i := slices.Index(s.txnIDs, string(reply[1])); i >= 0 && i < len(s.txnIDs)-1 {
		return errors.New("the server is behind the state that was already shown")
	}
	s.saw(reply[1])
	return s.resync(model, reply[2])
}

func (s *session) saw(txnID json.RawMessage) {
	if id := string(txnID); id != quote(zeroUUID) && !slices.Contains(s.txnIDs, id) {
		s.txnIDs = append(s.txnIDs[max(len(s.txnIDs)-seenTxnIDs, 0):], id)
	}
}

// apply mirrors tables of updates into a draft.
func (s *session) apply(d *store.Draft, tables json.RawMessage) error {
	txn, err := new(ovslog.Decoder).Update(ovsdb.ModelOf(&d.Snapshot).Def, codec.Frozen(tables))
	if err != nil {
		return fmt.Errorf("reading an update: %w", ovsdb.DecodeViolation(err))
	}
	if v := new(ovsdb.Replayer).Mirror(d, txn); v != nil {
		return fmt.Errorf("applying an update: %w", v)
	}
	return nil
}

// resync makes a server's whole content current: as one more transaction if it has the schema that
// was shown, or else as the start of a new history.
func (s *session) resync(model *ovsdb.Model, tables json.RawMessage) error {
	current, history := s.db.Current(), store.NewRecent(historyLimit, "the state when the mount connected")
	fresh := store.NewSnapshot(model.Schema, history).Draft(0)
	if err := s.apply(fresh, tables); err != nil {
		return err
	}
	if current != nil && current.Schema == model.Schema {
		d := current.Draft(time.Now().UnixMilli())
		ovsdb.Adopt(d, store.Compare(current, &fresh.Snapshot))
		s.record(d, "changes made while the mount was disconnected")
		return nil
	}
	if fresh.Advance(0); current != nil {
		fresh.Txn = current.Txn + 1
	}
	first := fresh.Freeze()
	history.Begin(first)
	s.history = history
	s.db.Publish(first, nil)
	return nil
}

func (s *session) notified(m *message) error {
	switch {
	case m.Method == "monitor_canceled":
		return errors.New("the server cancelled the monitor")
	case len(m.Params) < 2:
		return nil
	case m.Method == "update":
		return s.readMember(m.Params[1])
	case m.Method == "update3":
		s.saw(m.Params[1])
	case m.Method != "update2":
		return nil
	}
	if s.db.Current() == nil {
		return errors.New("the server sent an update before any data")
	}
	d := s.db.Current().Draft(time.Now().UnixMilli())
	if err := s.apply(d, m.Params[len(m.Params)-1]); err != nil {
		return err
	}
	s.record(d, "")
	return nil
}

// serve keeps the tree current until the connection fails.
func (s *session) serve(ctx context.Context) error {
	defer context.AfterFunc(ctx, s.conn.close)()
	for {
		m, err := s.conn.receive()
		if m != nil {
			err = s.notified(m)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", s.remote.name, err)
		}
	}
}
