package ovsserver

import (
	"encoding/json"
	"errors"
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
	zeroTxnID = `"00000000-0000-0000-0000-000000000000"`
	// seenTxnIDs is how far behind a member can be told to be by its last transaction alone.
	seenTxnIDs = 256

	missedComment = "changes made while the mount was disconnected"
)

// fetched is the answer to a new monitor.
type fetched struct {
	// resumed means that tables has only what changed since the state that is shown.
	resumed bool
	txnID   string
	tables  json.RawMessage
}

func (s *session) monitor(model *ovsdb.Model) (fetched, error) {
	var requests []string
	for _, t := range model.Def.Tables {
		var columns []string
		for _, c := range t.Columns {
			columns = append(columns, quote(c.Name))
		}
		requests = append(requests, fmt.Sprintf(`%s:[{"columns":[%s]}]`, quote(t.Name), strings.Join(columns, ",")))
	}
	params := fmt.Sprintf(`%s,"data",{%s}`, quote(s.database), strings.Join(requests, ","))
	f := fetched{txnID: zeroTxnID}
	if s.member.hasTxnIDs() {
		since := zeroTxnID
		if s.resumeID != "" && s.db.Current().Schema == model.Schema {
			since = s.resumeID
		}
		var txnID json.RawMessage
		err := s.call(&[]any{&f.resumed, &txnID, &f.tables}, "monitor_cond_since", params+","+since)
		if !isRejection(err) { // as before OVS 2.12
			f.txnID = string(txnID)
			return f, err
		}
	}
	err := s.call(&f.tables, "monitor_cond", params)
	return f, err
}

// show makes what a new monitor has fetched the current state.
func (s *session) show(model *ovsdb.Model, f fetched) error {
	// _Server's index can trail the data, so the id of the last transaction is checked too.
	if i := slices.Index(s.txnIDs, f.txnID); i >= 0 && i < len(s.txnIDs)-1 {
		return errors.New("the server is behind the state that was already shown")
	}
	if f.resumed {
		return s.update(f.tables, f.txnID, missedComment)
	}
	if err := s.resync(model, f.tables); err != nil {
		return err
	}
	s.saw(f.txnID)
	return nil
}

func (s *session) saw(txnID string) {
	if txnID == zeroTxnID {
		s.resumeID = ""
		return
	}
	s.resumeID = txnID
	if !slices.Contains(s.txnIDs, txnID) {
		s.txnIDs = append(s.txnIDs[max(len(s.txnIDs)-seenTxnIDs, 0):], txnID)
	}
}

// update applies changes to the state that is shown.
func (s *session) update(tables json.RawMessage, txnID, comment string) error {
	if s.db.Current() == nil {
		return errors.New("the server sent an update before any data")
	}
	d := s.db.Current().Draft(time.Now().UnixMilli())
	if err := s.apply(d, tables); err != nil {
		s.resumeID = "" // the tree may be wrong, so the next monitor fetches everything
		return err
	}
	s.record(d, comment)
	s.saw(txnID)
	return nil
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
	history.LimitSize(s.opts.HistorySize)
	fresh := store.NewSnapshot(model.Schema, history).Draft(0)
	if err := s.apply(fresh, tables); err != nil {
		return err
	}
	if current != nil && current.Schema == model.Schema {
		d := current.Draft(time.Now().UnixMilli())
		ovsdb.Adopt(d, store.Compare(current, &fresh.Snapshot))
		s.record(d, missedComment)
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
