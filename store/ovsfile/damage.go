package ovsfile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"rowfs/codec"
	"rowfs/codec/frame"
	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/ovsdb"
	"rowfs/store/ovsfile/internal/salvage"
)

// lookahead bounds what is read only to explain damage.
const lookahead = 64 << 20

// between returns what can be read of a stretch of the file.
func (l *log) between(from, to int64) string {
	text := make([]byte, max(to-from, 0))
	n, _ := l.data.ReadAt(text, from)
	return codec.Frozen(text[:n])
}

// damagedStart means that not even the schema can be read.
type damagedStart struct{ store.Problem }

func (e *damagedStart) Error() string { return "the schema cannot be read: " + e.Problem.Error() }

// badStart tells stray text before a log, and a log without its start, from damage to the first record.
func (l *log) badStart(size int64, damage *store.Violation) error {
	text := l.between(0, min(size, lookahead))
	pieces := frame.Salvage([]byte(text), salvage.Magic(text))
	switch {
	case strings.HasPrefix(text, codec.BOM) || codec.IsUTF16(text) || len(pieces) == 0:
	case len(pieces) > 1 && pieces[0].Err != nil && salvage.IsStart(codec.Frozen(pieces[1].Body)):
		damage = store.Violate(store.Invalid, "stray text", "%d bytes, %s, come before this OVSDB log; rowfs repair removes them",
			pieces[1].Offset, codec.Excerpt(text[:pieces[1].Offset]))
	case !strings.HasPrefix(text, "OVSDB ") && !strings.Contains(string(pieces[0].Body), `"columns"`) && !strings.HasPrefix("OVSDB ", text),
		pieces[0].Err == nil && isLaterRecord(codec.Frozen(pieces[0].Body)):
		damage = store.Violate(store.Invalid, "missing start", "this is the end of an OVSDB log whose start is cut off; %s", salvage.SchemaHint)
	}
	return &damagedStart{store.Problem{Violation: damage}}
}

func isLaterRecord(body string) bool {
	return !strings.Contains(body, `"tables"`) && !strings.Contains(body, `"server_id"`)
}

// IsPartOfLog reports whether text that does not start like a log has records of one, or rows of a record.
func IsPartOfLog(text string) bool {
	const enoughRows = 2
	rows := 0
	for range salvage.Mentions(text) {
		rows++
	}
	return salvage.Magic(text) != "" || rows >= enoughRows && ovslog.CheckJSON(text) != nil
}

// damage explains why a record and everything after it cannot be read.
func (l *log) damage(record frame.Record, err error, size int64) *store.Violation {
	if !frame.IsDamage(err) {
		return ovsdb.DecodeViolation(err)
	}
	v := salvage.FramingViolation(err)
	// An editor leaves whole JSON under a header that no longer fits; a crash does not.
	_, body, _ := strings.Cut(l.between(record.Offset, min(size, record.Offset+lookahead)), "OVSDB ")
	_, body, _ = strings.Cut(body, "\n")
	body, _, _ = strings.Cut(body, "\nOVSDB ")
	if errors.Is(err, frame.ErrCRLF) || ovslog.CheckJSON(body) == nil {
		v.Detail += salvage.RehashHint
	}
	return v
}

// allProblems returns the damage: what keeps records from being applied.
func (l *log) allProblems() []store.Problem {
	l.mu.Lock()
	defer l.mu.Unlock()
	problems := slices.Clone(l.problems)
	for _, p := range []*store.Problem{l.tail, l.packing} {
		if p != nil {
			problems = append(problems, *p)
		}
	}
	return problems
}

// extent is how much the damage costs a state.
type extent struct {
	// serial and size say for which state, and how much of the file, it was counted.
	serial              uint64
	size                int64
	following, rowsLost int
}

// extentOf counts the rows that records which are not applied would insert, and do not delete again.
func (l *log) extentOf(s *store.Snapshot) extent {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.counted.serial == s.Serial && l.counted.size == l.size {
		return l.counted
	}
	lost, rest := map[codec.ID]bool{}, ""
	note := func(text string) {
		for m := range salvage.Mentions(text) {
			if lost[m.ID] = true; m.Deleted || salvage.Holds(s, m.ID) {
				delete(lost, m.ID)
			}
		}
	}
	first := len(l.entries)
	for _, p := range l.problems {
		first = min(first, p.Record)
		note(l.between(p.Offset, l.offsetOf(p.Record+1)))
	}
	if l.tail != nil {
		rest = l.between(l.end, l.size)
		note(l.between(l.offsetOf(s.Txn+1), l.end)) // a Raft log's entries that wait to be committed
		note(rest)
	}
	records := len(l.entries) + len(frame.Salvage([]byte(rest), l.magic()))
	l.counted = extent{s.Serial, l.size, max(records-first-1, 0), len(lost)}
	return l.counted
}

// offsetOf needs mu.
func (l *log) offsetOf(record int) int64 {
	if record < len(l.entries) {
		return l.entries[record].offset
	}
	return l.end
}

// explainedProblems is allProblems, of which the first also says what they cost.
func (l *log) explainedProblems(s *store.Snapshot) []store.Problem {
	problems := l.allProblems()
	if len(problems) == 0 {
		return nil
	}
	e, v := l.extentOf(s), *problems[0].Violation
	v.Detail += fmt.Sprintf("; %d record(s) follow the damage, and %d row(s) are lost", e.following, e.rowsLost)
	if e.following+e.rowsLost > 0 {
		v.Detail += "; rowfs compact --salvage -o OUT keeps what it can of them"
	}
	problems[0].Violation = &v
	return problems
}

// faults returns what OVS objects to, though every record can be applied. They stop no write.
func (l *log) faults(s *store.Snapshot) (problems []store.Problem) {
	model := ovsdb.ModelOf(s)
	l.mu.Lock()
	defer l.mu.Unlock()
	add := func(record int, v *store.Violation) {
		problems = append(problems, store.Problem{Record: record, Offset: l.offsetOf(record), Violation: v})
	}
	for record, candidate := range l.models {
		for _, f := range candidate.Def.Faults {
			if candidate == model {
				add(record, ovsdb.DecodeViolation(f))
			}
		}
	}
	if l.raft != nil {
		for _, f := range l.raft.Faults() {
			add(f.Record, store.Violate(store.Invalid, "Raft", "%s", f.Text))
		}
	}
	return problems
}

func (l *log) notes() []store.Problem {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.oversize) == 0 {
		return nil
	}
	cure := "rowfs compact cures that"
	if l.raft != nil {
		cure = "a server's compaction cures that, and so does rowfs compact -o OUT"
	}
	return []store.Problem{{Record: l.oversize[0], Offset: l.offsetOf(l.oversize[0]), Violation: store.Violate(store.Invalid, "old readers",
		"%d record(s) from here on have a diff with more items than its column, which OVS before 3.1.3 (or 3.0.5, 2.17.8) cannot read; %s", len(l.oversize), cure)}}
}
