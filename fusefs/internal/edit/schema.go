package edit

import (
	"slices"

	"rowfs/store"
)

// SchemaTarget is a database whose schema may be editable.
type SchemaTarget interface {
	TrySchema(change store.SchemaChange) error
	UpdateSchema(comment string, change store.SchemaChange) error
}

// A schema is one JSON object, so a text that is valid is finished, and no row goes with it.

func (w *Writer) schemaChange() store.SchemaChange {
	return store.SchemaChange{Before: w.base.Schema.JSON, After: slices.Clone(w.text.data)}
}

func (w *Writer) trySchema() (err error) {
	w.editor.slowly(func() { err = w.editor.cfg.Schema.TrySchema(w.schemaChange()) })
	return err
}

func (w *Writer) commitSchema() (err error) {
	e := w.editor
	e.slowly(func() { err = e.cfg.Schema.UpdateSchema(Comment(w.site.Who, "wrote "+w.site.Path), w.schemaChange()) })
	if err == nil {
		w.state, w.base = clean, e.cfg.Tree.Current()
		e.closing.end(w)
	}
	return err
}
