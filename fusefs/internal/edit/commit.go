package edit

import (
	"errors"
	"os/user"
	"strconv"
	"sync"

	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
	"rowfs/store/changelog"
)

// Refusal is a change that was not made.
type Refusal struct {
	Path string
	Who  vfs.Caller
	// Text is what was to be saved. It is valid only while Config.Refused runs.
	Text   []byte
	Reason error
}

// refuse reports err, unless it is nil, and returns it.
func (e *Editor) refuse(site Site, text []byte, err error) error {
	if err != nil {
		err = explained(e.Current(), site, err)
		e.cfg.Refused(Refusal{site.Path, site.Who, text, err})
	}
	return err
}

// noteUnseen keeps a transaction from committing until the file has been saved again.
func (e *Editor) noteUnseen(file tree.File, site Site, err error) {
	if e.inTransaction() {
		e.unseen[file] = Refusal{Path: site.Path, Who: site.Who, Reason: err}
	}
}

// reach says how far a change may go.
type reach uint8

const (
	// keepRows is for a change that may be unfinished, or meant otherwise. One that would delete rows
	// is not made, and gives errDeletesRows.
	keepRows reach = iota
	// collectRows lets a finished save delete rows as a consequence, unless the editor is careful.
	collectRows
	// deleteRows is for rmdir, which asks for just that.
	deleteRows
)

const carefulRule = "careful"

var errDeletesRows = errors.New("the change would delete rows")

// change is one edit of the tree.
type change struct {
	site  Site
	verb  string // for the log
	size  int    // of its text
	reach reach
	// emptying means that it saves a file without a byte in it.
	emptying bool
	// apply may run more than once. trial means that the draft will be thrown away.
	apply func(d *store.Draft, trial bool) error
}

// try returns what a change would do, consequences included, or why it would be refused.
func (e *Editor) try(c change) (changes []store.Change, err error) {
	e.slowly(func() { changes, err = e.trial(c) })
	return changes, err
}

func (e *Editor) trial(c change) ([]store.Change, error) {
	d, err := e.cfg.Tree.Try(func(d *store.Draft) error { return c.apply(d, true) })
	if err != nil {
		return nil, err
	}
	changes := d.Changes()
	deleted := deletions(changes)
	careful := e.cfg.Careful && c.reach != deleteRows
	switch {
	case careful && len(deleted) > 0:
		return nil, store.Violate(store.Forbidden, carefulRule, "this would delete rows (%s); if that is meant, do it with rowfs txn", changelog.Summary(deleted)).ForNow()
	case careful && c.emptying && len(changes) > 0:
		return nil, store.Violate(store.Forbidden, carefulRule, "nothing was written, which would empty the file; if that is meant, do it with rowfs txn")
	case c.reach == keepRows && len(deleted) > 0:
		return changes, errDeletesRows
	}
	return changes, nil
}

func deletions(changes []store.Change) (deleted []store.Change) {
	for _, c := range changes {
		if c.New == nil {
			deleted = append(deleted, c)
		}
	}
	return deleted
}

// commit makes a change. With errDeletesRows it returns what the change would have done.
func (e *Editor) commit(c change) (changes []store.Change, err error) {
	if err := e.charge(c.size); err != nil {
		return nil, err
	}
	var wouldBe []store.Change
	guarded := c.reach == keepRows || c.reach == collectRows && e.cfg.Careful
	e.slowly(func() {
		changes, err = e.cfg.Tree.Update(Comment(c.site.Who, c.verb+" "+c.site.Path), func(d *store.Draft) (err error) {
			// Consequences show only in a settled draft. The database is locked, so the trial holds.
			if guarded {
				if wouldBe, err = e.trial(c); err != nil {
					return err
				}
			}
			return c.apply(d, false)
		})
	})
	if errors.Is(err, errDeletesRows) {
		return wouldBe, err
	}
	return changes, err
}

// charge counts a transaction's save against the memory limit, until the transaction ends.
func (e *Editor) charge(size int) error {
	const overhead = 256
	if !e.inTransaction() || e.ended {
		return nil
	}
	if err := e.cfg.Memory.take(size + overhead); err != nil {
		return err
	}
	e.charged += size + overhead
	return nil
}

var userNames sync.Map // uid to name

// Comment is what the log says about a transaction.
func Comment(who vfs.Caller, what string) string {
	known, ok := userNames.Load(who.UID)
	name, _ := known.(string)
	if !ok {
		uid := strconv.FormatUint(uint64(who.UID), 10)
		name = "uid " + uid
		if account, err := user.LookupId(uid); err == nil {
			name = account.Username
		}
		userNames.Store(who.UID, name)
	}
	return "rowfs (" + name + "): " + what
}

// Refuse reports a call that was turned down before it reached the editor, and returns err.
func (e *Editor) Refuse(site Site, err error) error { return e.refuse(site, nil, err) }
