package orient

import (
	"rowfs/codec"
	"rowfs/store"
)

// directory finds the records of one state by cluster and position, for a check that follows every link.
// That is several times quicker than asking each table in turn.
type directory struct {
	state    *store.Snapshot
	clusters map[uint64][]*row
}

// newDirectory leaves out records for which there is no room, since positions may be far apart.
func newDirectory(state *store.Snapshot) directory {
	const placesPerRecord = 4
	d, room := directory{state, map[uint64][]*row{}}, uint64(0)
	for _, t := range state.Schema.Tables {
		room += placesPerRecord * uint64(state.Count(t))
		for id, r := range state.Rows(t) {
			rows := d.clusters[id.Hi]
			if id.Lo >= uint64(len(rows))+room {
				continue
			}
			for ; uint64(len(rows)) <= id.Lo; room-- {
				rows = append(rows, nil)
			}
			rows[id.Lo], d.clusters[id.Hi] = asRow(r), rows
		}
	}
	return d
}

// find returns nil if there is no such record.
func (d directory) find(id codec.ID) *row {
	if rows := d.clusters[id.Hi]; id.Lo < uint64(len(rows)) && rows[id.Lo] != nil {
		return rows[id.Lo]
	}
	_, r := d.state.Locate(nil, id)
	return asRow(r)
}
