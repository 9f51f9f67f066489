package store

// SchemaChange is an edit of a schema, as two texts like Schema.JSON.
type SchemaChange struct{ Before, After []byte }

// SchemaEditor is a Backend whose schema can be changed.
type SchemaEditor interface {
	// PrepareSchema checks a change against the current schema, which may have moved on from
	// change.Before, and against the rows. commit needs the DB's lock, and is nil if nothing would change.
	PrepareSchema(change SchemaChange) (commit func(comment string) error, err error)
}

// Carrier is Rules that can take over rows from another version of their schema.
type Carrier interface {
	// Carry returns the row as one of t. Restoring it checks its values again.
	Carry(t *Table, row Row) Row
}

// CanEditSchema reports whether the format lets the schema be changed.
func (db *DB) CanEditSchema() bool {
	_, can := db.Backend.(SchemaEditor)
	return can
}

func (db *DB) prepareSchema(change SchemaChange) (func(comment string) error, error) {
	editor, can := db.Backend.(SchemaEditor)
	if !can {
		return nil, Violate(Forbidden, "schema", "this format's schema cannot be edited")
	}
	if err := db.Refusal(); err != nil {
		return nil, err
	}
	return editor.PrepareSchema(change)
}

// TrySchema is UpdateSchema without the effect.
func (db *DB) TrySchema(change SchemaChange) error {
	_, err := db.prepareSchema(change)
	return err
}

// UpdateSchema commits a change of the schema as one transaction, unless it changes nothing.
func (db *DB) UpdateSchema(comment string, change SchemaChange) error {
	db.writing.Lock()
	defer db.writing.Unlock()
	if db.closed {
		return errClosed
	}
	commit, err := db.prepareSchema(change)
	if err != nil || commit == nil {
		return err
	}
	return commit(comment)
}

// carry returns a change that was made under any version of the schema as one under s.
func (s *Schema) carry(c Change) (Change, bool) {
	table := s.Table(c.Table.Name)
	carrier, can := s.Rules.(Carrier)
	if table == c.Table || table == nil || !can {
		return c, table == c.Table
	}
	c.Table = table
	if c.Old != nil {
		c.Old = carrier.Carry(table, c.Old)
	}
	if c.New != nil {
		c.New = carrier.Carry(table, c.New)
	}
	return c, true
}

// In returns the snapshot under another version of its schema, less the tables which that lacks.
func (s *Snapshot) In(schema *Schema) (*Snapshot, bool) {
	carrier, can := schema.Rules.(Carrier)
	if schema == s.Schema || !can {
		return s, schema == s.Schema
	}
	d := NewSnapshot(schema, s.History).Draft(0)
	for _, old := range s.Schema.Tables {
		table := schema.Table(old.Name)
		if table == nil {
			continue
		}
		for id, row := range s.Rows(old) {
			d.Load(Key{table, id}, carrier.Carry(table, row))
		}
		d.SetModified(table, s.Modified(old))
	}
	d.Txn = s.Txn
	return d.Freeze(), true
}
