package restore

import (
	"strings"
	"testing"

	"rowfs/codec"
	"rowfs/fusefs/internal/fixture"
	"rowfs/fusefs/internal/tree"
	"rowfs/store"
	"rowfs/store/changelog"
)

// change makes one transaction. Each step is "PATH=TEXT" with commas for line ends, "-PATH" or "+TABLE/NAME".
func change(db *store.DB, steps string) {
	fixture.Must(db.Update("test", func(d *store.Draft) error {
		for step := range strings.FieldsSeq(steps) {
			if err := d.Apply(editFor(tree.Of(&d.Snapshot, true), step)); err != nil {
				return err
			}
		}
		return nil
	}))
}

func editFor(t tree.Tree, step string) store.Edit {
	path, text, _ := strings.Cut(strings.TrimLeft(step, "+-"), "=")
	names := strings.Split(path, "/")
	table := t.Schema.Table(names[0])
	if step[0] == '+' {
		key := store.Key{Table: table, ID: fixture.Must(t.Schema.Rules.NewID(t.Snapshot, table, true))}
		return store.Edit{Key: key, Op: store.Insert, Set: []store.Assignment{{Name: "name", Value: codec.NewString(names[1])}}}
	}
	key, _ := t.RowByFile(table, names[1])
	if len(names) == 2 {
		return store.Edit{Key: key, Op: store.Delete}
	}
	set := store.Assignment{Name: names[2], Remove: step[0] == '-'}
	if !set.Remove {
		f, exists := t.Row(key).Field(set.Name)
		if !exists {
			f, _ = table.NewField(set.Name)
		}
		set.Value = fixture.Must(t.Codec().Parse(strings.ReplaceAll(text, ",", "\n"), f.Type, f.Value))
	}
	return store.Edit{Key: key, Set: []store.Assignment{set}}
}

func TestRestore(t *testing.T) {
	for name, c := range map[string]struct {
		open          func(*testing.T) *store.DB
		before, paths string // before has a transaction per line
		// left is how the result differs from the past, says a part of a note or the error.
		left, says string
	}{
		"a field":                {fixture.Switch, "Port/eth0/tag=1 Port/vm1/tag=2", "Port/eth0/tag", "Port ~1", ""},
		"rows that it refers to": {fixture.Switch, "Bridge/br0/ports=eth0", "Bridge/br0/ports Bridge/br0/watched", "", ""},
		"a collected row":        {fixture.Switch, "-Bridge/br0/watched Bridge/br0/ports=", "Port/vm1", "Bridge ~1, Port -1", ""},
		"holders of holders":     {fixture.Switch, "-Bridge/br0", "Queue/slow", "", ""},
		"a field of a gone row":  {fixture.Switch, "Bridge/br0/ports=vm1", "Port/eth0/tag", "", ""},
		"a weak reference":       {fixture.Switch, "Bridge/br0/ports=eth0", "Bridge/br0/watched", "Bridge ~1, Port -1, Queue -1", "weak reference to Port/"},
		"a table":                {fixture.Switch, "+Port/new Bridge/br0/ports=new,vm1 Port/vm1/tag=1", "Port", "", ""},
		"everything":             {fixture.Switch, "-Bridge/br0 +Bridge/br1", "", "", ""},
		"a namesake's field":     {fixture.Switch, "Bridge/br0/ports=vm1\n+Port/eth0 Bridge/br0/ports=vm1,eth0", "Port/eth0/tag", "Bridge ~1, Port +1 -1", ""},
		"a name that is taken":   {fixture.Switch, "Bridge/br0/ports=vm1\n+Port/eth0 Bridge/br0/ports=vm1,eth0", "Port/eth0", "Bridge ~1, Port +1 -1", "unique index"},
		"a place that is taken":  {fixture.Switch, "+Queue/fast Port/vm1/queues=0=fast", "Queue/slow", "Port ~1, Queue +1 -1", "name this field too"},
		"no such path":           {fixture.Switch, "", "Port/x", "", "did not then"},
		"types":                  {fixture.Roads, "-City/Ash/hall -City/Ash/people City/Ash/new=1", "City/Ash/hall City/Ash/people City/Ash/new", "", ""},
		"a vertex and its edge":  {fixture.Roads, "-City/Ash", "City/Ash.json", "", ""},
		"an edge":                {fixture.Roads, "-Road/11:0", "Road/11:0", "", ""},
	} {
		t.Run(name, func(t *testing.T) {
			db := c.open(t)
			past := db.Current()
			for steps := range strings.Lines(c.before) {
				change(db, steps)
			}
			paths := [][]string{nil}
			if c.paths != "" {
				paths = nil
			}
			for path := range strings.FieldsSeq(c.paths) {
				paths = append(paths, strings.Split(path, "/"))
			}
			var said []string
			_, err := db.Update("test", func(d *store.Draft) (err error) {
				said, err = Apply(d, past, (*store.Snapshot).LookupLabel, paths)
				return err
			})
			if err != nil {
				said = []string{err.Error()}
			}
			if got := strings.Join(said, "\n"); !strings.Contains(got, c.says) || c.says == "" && got != "" {
				t.Errorf("it says %q, want %q", got, c.says)
			}
			if left := changelog.Summary(store.Compare(past, db.Current())); left != c.left {
				t.Errorf("the difference from the past is %q, want %q", left, c.left)
			}
		})
	}
}
