package store

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"sync"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
)

// A row without a name gets a stand-in, because its UUID would differ between two hosts that are
// set up alike. Records need none: RIDs are counted, not random.
const (
	onlyRow       = "only"
	digestPrefix  = "_"
	digestDigits  = 12
	digestedDepth = 3 // how far references to other nameless rows are followed
)

type standIns struct {
	byID    map[codec.ID]string
	byLabel map[string]codec.ID
}

type labelCache struct {
	mu     sync.Mutex
	tables map[*Table]standIns
}

// LookupStandIn finds a row by the stand-in that Label gives it.
func (s *Snapshot) LookupStandIn(t *Table, text string) (Key, bool) {
	isDigest := strings.HasPrefix(text, digestPrefix) && len(text) == len(digestPrefix)+digestDigits
	if !isDigest && (text != onlyRow || !t.Single) {
		return Key{}, false
	}
	id, ok := s.standIns(t).byLabel[text]
	return Key{t, id}, ok
}

func (s *Snapshot) standIns(t *Table) standIns {
	if s.Schema.IDKind != codec.UUID {
		return standIns{}
	}
	s.labels.mu.Lock()
	defer s.labels.mu.Unlock()
	if known, ok := s.labels.tables[t]; ok {
		return known
	}
	groups := map[string][]codec.ID{}
	for id, row := range s.Rows(t) {
		if t.Single {
			groups[onlyRow] = append(groups[onlyRow], id)
		} else if _, named := s.Name(Key{t, id}, row); !named {
			label := s.digest(Key{t, id}, row, digestedDepth)
			groups[label] = append(groups[label], id)
		}
	}
	s.splitByReferrers(t, groups)
	result := standIns{map[codec.ID]string{}, map[string]codec.ID{}}
	for label, ids := range groups {
		if _, taken := s.Lookup(t, label); len(ids) == 1 && !taken {
			result.byID[ids[0]], result.byLabel[label] = label, ids[0]
		}
	}
	if s.labels.tables == nil {
		s.labels.tables = map[*Table]standIns{}
	}
	s.labels.tables[t] = result
	return result
}

// splitByReferrers tells equal rows apart by who refers to them.
func (s *Snapshot) splitByReferrers(t *Table, groups map[string][]codec.ID) {
	tied := map[codec.ID][]string{}
	for label, ids := range groups {
		if len(ids) > 1 {
			for _, id := range ids {
				tied[id] = []string{label}
			}
			delete(groups, label)
		}
	}
	refersHere := func(typ *codec.Type) bool { return typ != nil && typ.Table == t.Name }
	for _, from := range s.Schema.Tables {
		for _, declared := range from.Declared {
			if len(tied) == 0 || !slices.ContainsFunc([]*codec.Type{declared.Type, declared.Type.Key, declared.Type.Item}, refersHere) {
				continue
			}
			for id, row := range s.Rows(from) {
				f, _ := row.Field(declared.Name)
				referrer := sync.OnceValue(func() string { return from.Name + "/" + s.digest(Key{from, id}, row, 0) + "/" + f.Name })
				for typ, target := range f.References {
					if refersHere(typ) && tied[target] != nil {
						tied[target] = append(tied[target], referrer())
					}
				}
			}
		}
	}
	for id, parts := range tied {
		label := digestOf(parts)
		groups[label] = append(groups[label], id)
	}
}

// digest stands for a row's content, free of UUIDs. A named row's name is enough.
func (s *Snapshot) digest(key Key, row Row, depth int) string {
	if name, ok := s.Name(key, row); ok {
		return name
	}
	text := fieldtext.Codec{Name: func(typ *codec.Type, id codec.ID) (string, bool) {
		target, targetRow := s.Locate(typ, id)
		if targetRow == nil || depth == 0 {
			return "?", typ.Table != ""
		}
		return s.digest(target, targetRow, depth-1), true
	}}
	var parts []string
	for _, f := range row.AppendFields(nil) {
		for line := range strings.Lines(text.Format(f.Value, f.Type)) {
			parts = append(parts, f.Name+":"+line)
		}
	}
	return digestOf(parts)
}

func digestOf(parts []string) string {
	slices.Sort(parts)
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return digestPrefix + hex.EncodeToString(sum[:digestDigits/2])
}
