package edit

import (
	"maps"
	"sync"

	"rowfs/codec"
	"rowfs/store"
)

// aliases are names that rows do not have themselves: the one that a nameless row was created under,
// and stand-ins that an edit has changed since they were used.
type aliases struct {
	mu  sync.Mutex
	ids map[alias]codec.ID
}

type alias struct{ table, name string }

func (a *aliases) set(name alias, id codec.ID) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.ids == nil {
		a.ids = map[alias]codec.ID{}
	}
	a.ids[name] = id
}

// find is a store.Finder. It remembers stand-ins, so that a path that worked before an edit works after it.
func (a *aliases) find(s *store.Snapshot, table *store.Table, text string) (store.Key, bool) {
	if key, ok := s.Lookup(table, text); ok {
		return key, true
	}
	name := alias{table.Name, text}
	if key, ok := s.LookupStandIn(table, text); ok {
		a.set(name, key.ID)
		return key, true
	}
	a.mu.Lock()
	id, known := a.ids[name]
	a.mu.Unlock()
	key := store.Key{Table: table, ID: id}
	return key, known && s.Row(key) != nil
}

// LearnAliases makes rows answer to the names that they have in another editor's tree.
func (e *Editor) LearnAliases(from *Editor) {
	for name, id := range from.aliases.all() {
		e.aliases.set(name, id)
	}
}

func (a *aliases) all() map[alias]codec.ID {
	a.mu.Lock()
	defer a.mu.Unlock()
	return maps.Clone(a.ids)
}
