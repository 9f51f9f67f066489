package edit

import (
	"errors"
	"fmt"
	"syscall"

	"rowfs/codec"
	"rowfs/codec/filename"
	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

// Mkdir inserts a row, and returns its directory.
func (e *Editor) Mkdir(site Site) (tree.Place, error) {
	e.lockFor(site.Who)
	defer e.unlock()
	schema := e.Current().Schema
	if site.Dir.Table == "" || site.Dir.IsRow {
		return tree.Place{}, e.refuse(site, nil, store.Violate(store.Forbidden, "directory", "only a table can get a new directory, which is a row"))
	}
	if _, extension := tree.CutExtension(schema, site.Name); extension != "" || site.Name[0] == '.' {
		return tree.Place{}, e.refuse(site, nil, store.Violate(store.Invalid, "file name", "write that dot of a row's name as %%2E"))
	}
	insert := &save{editor: e, file: tree.File{Dir: site.Dir, NewRow: site.Name}}
	if _, err := e.commit(change{site: site, verb: "inserted", reach: collectRows, apply: insert.insertRow}); err != nil {
		if _, isID := codec.ParseID(site.Name, schema.IDKind); isID || store.HasCause(err, store.Invalid) {
			err = fmt.Errorf("%w (to bring a deleted row back, use rowfs restore)", explained(e.Current(), site, err))
		}
		return tree.Place{}, e.refuse(site, nil, err)
	}
	insert.committed()
	return tree.PlaceOf(insert.inserted.key), nil
}

// Rmdir deletes a row if none or all of its fields were just unlinked.
func (e *Editor) Rmdir(site Site) error {
	e.lockFor(site.Who)
	defer e.unlock()
	t := e.Current()
	item, err := site.Dir.Lookup(t, site.Name)
	if err != nil {
		return err
	}
	row, _ := item.(tree.Place)
	if !row.IsRow {
		return e.refuse(site, nil, store.Violate(store.Forbidden, "directory", "only a row can be deleted"))
	}
	if err := e.checkNotPruning(t, site, row); err != nil {
		return err
	}
	// Whatever happens to the row, the unlinks of rm -r are over.
	defer e.dropHolds(row, func(*hold) bool { return true })
	_, err = e.commit(change{site: site, verb: "deleted", reach: deleteRows, apply: func(d *store.Draft, _ bool) error {
		key, _, err := rowIn(d, row)
		if err != nil {
			return err
		}
		return d.Apply(store.Edit{Key: key, Op: store.Delete})
	}})
	if err != nil {
		return e.refuse(site, nil, err)
	}
	for _, temp := range e.peek(row).temps {
		_ = e.refuse(temp.site, temp.text.data, errors.New("this temporary file went with its row"))
	}
	e.clearOverlay(row)
	return nil
}

var errPruning = fmt.Errorf("only some of the row's files were just removed, so this rmdir was taken for tidying up, "+
	"as git and patch do; to delete the row, use rm -r, or rmdir again in a second: %w", syscall.ENOTEMPTY)

// checkNotPruning fails the rmdir with which git and patch remove a directory if it has become empty.
func (e *Editor) checkNotPruning(t tree.Tree, site Site, row tree.Place) error {
	o, inside := e.peek(row), Site{Dir: row, Who: site.Who}
	isOwn := func(h *hold) bool { return h != nil && h.site.Who.PID == site.Who.PID }
	if e.allUnlinked(t, row, isOwn) {
		return nil
	}
	pruning := len(o.held) > 0 || e.glances.has(missed, inside, e.cfg.Clock.Now())
	e.glances.forget(inside)
	for _, r := range o.removed {
		if isOwn(r.hold) && !r.explained {
			pruning, r.explained = true, true
		}
	}
	if !pruning {
		return nil
	}
	for _, h := range o.held {
		if isOwn(h) {
			return syscall.ENOTEMPTY // as its program expects, so there is nothing to explain
		}
	}
	return e.refuse(site, nil, errPruning)
}

func (e *Editor) allUnlinked(t tree.Tree, place tree.Place, isOwn func(*hold) bool) bool {
	o := e.peek(place)
	key, row, _ := place.RowIn(t.Snapshot) // it has just been looked up
	for _, field := range tree.FieldNames(key.Table, row) {
		name := filename.Field(field)
		h := o.held[name]
		if r := o.removed[name]; h == nil && r != nil && isOwn(r.hold) {
			h = r.hold
		}
		if h == nil || h.aside {
			return false
		}
	}
	return true
}
