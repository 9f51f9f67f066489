// Package restore makes fields, rows and tables as they were in a past state, with their types and ids.
package restore

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

// Apply stages the restoring of paths, which are file names from the top of the tree. A path that the
// past does not have is removed. find knows the rows of the present. It returns notes on what the
// result goes without.
func Apply(d *store.Draft, past *store.Snapshot, find store.Finder, paths [][]string) ([]string, error) {
	past, ok := past.In(d.Schema)
	if !ok {
		return nil, store.Violate(store.Conflict, "conflict", "the database had another schema then")
	}
	r := &restorer{draft: d, past: tree.Of(past, false), now: tree.Tree{Snapshot: d.Freeze(), Finder: find}}
	for _, path := range paths {
		if err := r.restorePath(path); err != nil {
			return nil, err
		}
	}
	if err := r.addNeededRows(); err != nil {
		return nil, err
	}
	if err := r.unhookDeletedRows(); err != nil {
		return nil, err
	}
	return r.notes(), nil
}

type restorer struct {
	draft     *store.Draft
	past, now tree.Tree
	// unchecked are values that have come back, and whose references are still to be followed.
	unchecked []store.Field
	// weak are the weak references among them.
	weak []store.Key
	// revived have come back, and may need a row to hold them.
	revived []store.Key
	deleted []store.Key
}

func (r *restorer) restorePath(path []string) error {
	then, thenErr := r.past.Walk(path)
	now, nowErr := r.now.Walk(path)
	// Otherwise a name that was shared then, and is not now, would be taken for a row that did not exist.
	if thenErr != nil {
		if shared := cmp.Or(r.past.SharedName(path...), r.now.SharedName(path...)); shared != nil {
			return shared
		}
	}
	if thenErr != nil && nowErr != nil {
		return store.Violate(store.Missing, "path", "%s does not exist, and did not then", codec.Excerpt(strings.Join(path, "/")))
	}
	switch item := cmp.Or(then, now).(type) {
	case tree.Place:
		return r.restorePlace(item)
	case tree.TableLines:
		return r.restorePlace(tree.Place{Table: item.Table})
	case tree.File:
		if !item.IsField() {
			return r.restorePlace(item.Dir)
		}
		return r.restoreField(item, path[1])
	}
	return store.Violate(store.Invalid, "path", "%s is not a table, row or field", codec.Excerpt(strings.Join(path, "/")))
}

func (r *restorer) restorePlace(place tree.Place) error {
	if place.IsRow {
		return r.restoreRow(store.Key{Table: r.draft.Schema.Table(place.Table), ID: place.ID})
	}
	for _, c := range store.Compare(r.now.Snapshot, r.past.Snapshot) {
		if !place.IsRoot() && c.Table.Name != place.Table {
			continue
		}
		if err := r.restoreRow(c.Key); err != nil {
			return err
		}
	}
	return nil
}

func (r *restorer) restoreRow(key store.Key) error {
	then, now := r.past.Row(key), r.draft.Row(key)
	switch {
	case then == nil && now == nil, then != nil && now != nil && then.Same(now):
		return nil
	case then == nil:
		r.deleted = append(r.deleted, key)
		return r.draft.Apply(store.Edit{Key: key, Op: store.Delete})
	case now == nil:
		r.revived = append(r.revived, key)
	}
	r.unchecked = then.AppendFields(r.unchecked)
	return r.draft.Apply(store.Edit{Key: key, Op: store.Restore, Row: then})
}

// restoreField also serves a row that was deleted and made anew under the same name.
func (r *restorer) restoreField(file tree.File, rowName string) error {
	table := r.draft.Schema.Table(file.Dir.Table)
	source := store.Key{Table: table, ID: file.Dir.ID}
	target := source
	if namesake, ok := r.past.RowByFile(table, rowName); ok && r.past.Row(source) == nil {
		source = namesake
	}
	if namesake, ok := r.now.RowByFile(table, rowName); ok && r.draft.Row(target) == nil {
		target = namesake
	}
	switch {
	case r.past.Row(source) == nil:
		return r.draft.Violate(store.Missing, target, file.Field, "path", "the row did not exist then; name the row itself to delete it")
	case r.draft.Row(target) == nil:
		return r.restoreRow(source) // the field needs its row
	}
	f, existed := r.past.Row(source).Field(file.Field)
	if !existed {
		return r.draft.Apply(store.Edit{Key: target, Set: []store.Assignment{{Name: file.Field, Remove: true}}})
	}
	r.unchecked = append(r.unchecked, f)
	return r.set(target, f, f.Value)
}

func (r *restorer) set(key store.Key, f store.Field, value codec.Value) error {
	return r.draft.Apply(store.Edit{Key: key, Set: []store.Assignment{{Name: f.Name, Value: value, NullKind: f.Type.Kind}}})
}

// notes name the weak references that the format will drop.
func (r *restorer) notes() (notes []string) {
	for _, key := range r.weak {
		if r.draft.Row(key) == nil {
			notes = append(notes, fmt.Sprintf("a weak reference to %s is left out, since that row is gone; name it too to bring it back", r.past.Draft(0).Describe(key)))
		}
	}
	slices.Sort(notes)
	return slices.Compact(notes)
}
