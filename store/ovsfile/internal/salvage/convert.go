package salvage

import (
	"regexp"

	"rowfs/store"
	"rowfs/store/ovsdb"
)

// Convert puts a state under another schema. The violations are what would stop a conversion, and the
// notes what it would do besides.
func Convert(s *store.Snapshot, schema string) (converted *store.Snapshot, obstacles, notes []*store.Violation, err error) {
	r := newRescue()
	if err := r.begin(schema); err != nil {
		return nil, nil, nil, err
	}
	record, _ := cutUp(ovsdb.ConvertedText(s, r.schema())) // it is JSON
	txn := r.decode(place{}, record)
	for _, p := range r.report.Lost {
		obstacles = append(obstacles, p.Violation)
	}
	losses, v := ovsdb.Mend(r.draft, txn)
	if v != nil {
		obstacles = append(obstacles, v)
	}
	for _, loss := range losses {
		if loss.Secondary {
			notes = append(notes, loss.Violation)
		} else {
			obstacles = append(obstacles, loss.Violation)
		}
	}
	if len(obstacles) > 0 {
		notes = nil // they follow from dropping what is in the way, which nobody asked for
	}
	for _, v := range obstacles {
		v.Detail = outcome.ReplaceAllString(v.Detail, "")
	}
	return r.State(), obstacles, notes, nil
}

var outcome = regexp.MustCompile(`; the \w+ is dropped$`)
