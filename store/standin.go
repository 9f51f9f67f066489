package store

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"strconv"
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

// digest is the first digestDigits of a hash.
type digest uint64

func (d digest) String() string {
	const leadingOne = 1 << (4 * digestDigits) // which keeps the zeros after it
	return digestPrefix + strconv.FormatUint(uint64(d)|leadingOne, 16)[1:]
}

func digestOf(parts []string) digest {
	slices.Sort(parts)
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return digest(binary.BigEndian.Uint64(sum[:]) >> (64 - 4*digestDigits))
}

// LookupStandIn finds a row by the stand-in that Label gives it.
func (s *Snapshot) LookupStandIn(t *Table, text string) (key Key, ok bool) {
	if _, taken := s.Lookup(t, text); taken || s.Schema.IDKind != codec.UUID {
		return key, false
	}
	if t.Single {
		for id := range s.Rows(t) {
			key = Key{t, id}
		}
		return key, text == onlyRow && s.Count(t) == 1
	}
	number, err := strconv.ParseUint(strings.TrimPrefix(text, digestPrefix), 16, 64)
	if err != nil || len(text) != len(digestPrefix)+digestDigits || digest(number).String() != text {
		return key, false
	}
	if ids := firstTwo(s.standIns(t).byLabel, digest(number)); len(ids) == 1 {
		return Key{t, ids[0]}, true
	}
	return key, false
}

func (s *Snapshot) standIn(key Key) (string, bool) {
	if s.Schema.IDKind != codec.UUID || key.Table.Single {
		found, ok := s.LookupStandIn(key.Table, onlyRow)
		return onlyRow, ok && found == key
	}
	all := s.standIns(key.Table)
	row, has := all.rows.Get(labelled{id: key.ID})
	label := row.label.String()
	_, taken := s.Lookup(key.Table, label)
	return label, has && !taken && (!all.hasTies || len(firstTwo(all.byLabel, row.label)) == 1)
}

// digester sums up rows of one snapshot by their content, free of UUIDs.
type digester struct {
	*Snapshot
	// follows, if set, is told of each reference whose target a digest depends on.
	follows func(from Key, to codec.ID)
	known   map[digestedRow]string
}

type digestedRow struct {
	Key
	depth int
}

// summary is a row's name, or else its digest.
func (g *digester) summary(key Key, row Row, depth int) string {
	text, ok := g.known[digestedRow{key, depth}]
	if ok {
		return text
	}
	if text, ok = g.Name(key, row); !ok {
		text = g.digest(key, row, depth).String()
	}
	if g.known == nil {
		g.known = map[digestedRow]string{}
	}
	g.known[digestedRow{key, depth}] = text
	return text
}

func (g *digester) digest(key Key, row Row, depth int) digest {
	text := fieldtext.Codec{Name: func(typ *codec.Type, id codec.ID) (string, bool) {
		if depth > 0 && g.follows != nil {
			g.follows(key, id)
		}
		target, targetRow := g.Locate(typ, id)
		if targetRow == nil || depth == 0 {
			return "?", typ.Table != ""
		}
		return g.summary(target, targetRow, depth-1), true
	}}
	var parts []string
	for _, f := range row.AppendFields(nil) {
		for line := range strings.Lines(text.Format(f.Value, f.Type)) {
			parts = append(parts, f.Name+":"+line)
		}
	}
	return digestOf(parts)
}

// RefersTo reports whether a field's type has references to a table.
func (f Field) RefersTo(table string) bool {
	return slices.ContainsFunc([]*codec.Type{f.Type, f.Type.Key, f.Type.Item}, func(typ *codec.Type) bool { return typ != nil && typ.Table == table })
}

// addReferrers tells equal rows apart: it adds who refers to it to the parts of each row in tied.
func (g *digester) addReferrers(t *Table, tied map[codec.ID][]string) {
	if len(tied) == 0 {
		return
	}
	for from, f := range g.FieldsReferringTo(t) {
		referrer := sync.OnceValue(func() string { return from.Table.Name + "/" + g.summary(from, g.Row(from), 0) + "/" + f.Name })
		for typ, target := range f.References {
			if typ.Table == t.Name && tied[target] != nil {
				tied[target] = append(tied[target], referrer())
			}
		}
	}
}
