package serve

import (
	"fmt"
	"path"
	"slices"
	"strings"
	"sync"

	"rowfs/codec"
	"rowfs/fusefs/internal/control"
	"rowfs/fusefs/internal/edit"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
	"rowfs/store/changelog"
)

// keptRefusals bounds what a transaction remembers of its refused calls.
const keptRefusals = 100

// transaction is a private tree under .rowfs/txn, with its own editor.
type transaction struct {
	fs     *FS
	txn    *store.Txn
	editor *edit.Editor
	name   string
	// began is the live database's last transaction at the start.
	began struct {
		history store.History
		txn     int
	}

	mu      sync.Mutex // guards refused; taken last
	refused []string
}

func (f *FS) begin(owner vfs.Caller) *transaction {
	t := &transaction{fs: f, txn: f.db.Begin()}
	live := f.db.Current()
	t.began.history, t.began.txn = live.History, live.Txn
	cfg := f.editorConfig(t.txn)
	cfg.Access = func() vfs.Attr { return vfs.Attr{Mode: 0o600, UID: owner.UID, GID: owner.GID} }
	cfg.Refused = t.noteRefusal
	t.editor = edit.New(cfg)
	t.editor.LearnAliases(f.live)
	t.mu.Lock() // the directory can be entered as soon as it has a name
	defer t.mu.Unlock()
	t.name = f.names.AddTxn(t.editor, owner)
	return t
}

func (t *transaction) path() string { return path.Join(control.MetaDir, control.TxnDir, t.name) }

func (t *transaction) noteRefusal(r edit.Refusal) {
	t.mu.Lock()
	r.Path = t.path() + "/" + r.Path
	if len(t.refused) < keptRefusals {
		t.refused = append(t.refused, codec.Printable(r.Path+": "+r.Reason.Error()))
	}
	t.mu.Unlock()
	t.fs.refused(r)
}

// settle is for when the transaction's command has ended.
func (t *transaction) settle() {
	t.editor.AwaitReleases()
	t.editor.Settle()
}

// changes returns the diff of what has been done so far.
func (t *transaction) changes() control.Reply {
	t.settle()
	changes := t.txn.Changes()
	return control.Reply{Text: t.fs.diff(t.txn.Current(), changes), Summary: changelog.Summary(changes)}
}

// meanwhile is Reply.Meanwhile.
func (t *transaction) meanwhile() string {
	t.fs.AwaitSaves()
	switch live := t.fs.db.Current(); {
	case live.History != t.began.history:
		return "its source was replaced"
	case live.Txn == t.began.txn+1:
		return fmt.Sprintf("transaction %d", live.Txn)
	case live.Txn != t.began.txn:
		return fmt.Sprintf("transactions %d to %d", t.began.txn+1, live.Txn)
	}
	return ""
}

// finish runs a preview or a commit, unless a save has been lost on the way.
func (t *transaction) finish(run func() (control.Reply, error)) (reply control.Reply, err error) {
	t.editor.AwaitWriters()
	t.settle()
	if err = unsavedError(t.editor.Unsaved()); err == nil {
		reply, err = run()
	}
	if err != nil {
		return control.Reply{Text: t.changes().Text}, err
	}
	for _, site := range t.editor.Leftovers() {
		reply.Notes = append(reply.Notes, LeftoverWarning(site.Path))
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	reply.Refused = slices.Clone(t.refused)
	return reply, nil
}

func unsavedError(unsaved []edit.Refusal) error {
	if len(unsaved) == 0 {
		return nil
	}
	var reasons []string
	for _, r := range unsaved[:min(len(unsaved), keptRefusals)] {
		reasons = append(reasons, r.Path+": "+r.Reason.Error())
	}
	return fmt.Errorf("%d save(s) were refused, and a transaction is all or nothing: %s", len(unsaved), strings.Join(reasons, "; "))
}

func (t *transaction) preview() (control.Reply, error) {
	d, err := t.txn.Preview()
	if err != nil {
		return control.Reply{}, err
	}
	return control.Reply{Text: t.fs.diff(d.Freeze(), d.Changes())}, nil
}

func (t *transaction) commit(comment string) (control.Reply, error) {
	changes, err := t.txn.Commit(comment)
	if err != nil {
		return control.Reply{}, err
	}
	t.fs.live.LearnAliases(t.editor)
	return control.Reply{Summary: changelog.Summary(changes)}, nil
}

func (t *transaction) end() {
	t.txn.End()
	t.fs.names.RemoveTxn(t.name)
	t.editor.End()
}
