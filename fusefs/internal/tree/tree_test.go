package tree_test

import (
	"errors"
	"strings"
	"syscall"
	"testing"

	"rowfs/fusefs/internal/fixture"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

// show returns a directory's names, a link's target or a file's text.
func show(t tree.Tree, item tree.Item) string {
	switch item := item.(type) {
	case tree.Dir:
		var names []string
		fixture.Must(0, item.List(t, 0, func(entry vfs.Dirent) bool {
			names = append(names, entry.Name)
			return true
		}))
		return strings.Join(names, " ")
	case tree.Link:
		return "-> " + string(item)
	case tree.File:
		text, _, err := item.Read(t)
		return string(fixture.Must(text, err))
	case tree.Report:
		var text []byte
		for _, section := range item.Sections(t) {
			for _, id := range section.IDs {
				key := store.Key{Table: section.Table, ID: id}
				text = item.Renderer(t)(text, key, t.Row(key))
			}
		}
		return string(text)
	}
	return "unknown"
}

func TestPaths(t *testing.T) {
	switchTree, roads := tree.Of(fixture.Switch(t).Current(), true), tree.Of(fixture.Roads(t).Current(), false)
	for _, c := range []struct {
		tree       tree.Tree
		path, want string
	}{
		{switchTree, "Port", "eth0 vm1"},
		{switchTree, "Port/vm1", "name pair queues tag trunks"},
		{switchTree, "Port/00000000-0000-0000-0000-000000000002/trunks", "1\n2\n"},
		{switchTree, "Bridge/br0/ports", "eth0\nvm1\n"},
		{switchTree, "Bridge/br0/.refs", "ports watched"},
		{switchTree, "Bridge/br0/.refs/ports/vm1", "-> ../../../../Port/vm1"},
		{switchTree, "Queue/slow/.backrefs/Port", "vm1"},
		{switchTree, "Port/.where/trunks=2", "vm1"},
		{switchTree, "Port/.where/trunks=", "eth0"},
		{switchTree, "Port/.where/queues:0=slow", "vm1"},
		{switchTree, "Port/.where/queues:1=slow", ""},
		{switchTree, "Queue.jsonl", `{"_uuid":"00000000-0000-0000-0000-0000000000c0","name":"slow"}` + "\n"},
		{roads, "City", "10:0 10:1"},
		{roads, "City/Elm", "name in_Road"},
		{roads, "City/Ash/hall", "number=4\n"},
		{roads, "Road/11:0.csv", "Road@out:#10:0,in:#10:1\n"},
	} {
		item, err := c.tree.Walk(strings.Split(c.path, "/"))
		if err != nil {
			t.Errorf("%s: %v", c.path, err)
		} else if got := show(c.tree, item); got != c.want {
			t.Errorf("%s: got %q, want %q", c.path, got, c.want)
		}
	}
	for _, path := range []string{"Nope", "Port/x", "Port/eth0/x", "Port/eth0.csv", "Port/.where/x=1", "Bridge/br0/.refs/watched/eth0"} {
		if _, err := switchTree.Walk(strings.Split(path, "/")); !errors.Is(err, syscall.ENOENT) {
			t.Errorf("%s: got %v, want ENOENT", path, err)
		}
	}
}

func TestTheDumpNeedsNoMount(t *testing.T) {
	got := show(tree.Of(fixture.Roads(t).Current(), true), tree.Dump{})
	want := `City/Ash/hall:number=4
City/Ash/name:Ash
City/Ash/out_Road:#11:0
City/Ash/people:7
City/Ash/tags:a
City/Ash/tags:b
City/Elm/in_Road:#11:0
City/Elm/name:Elm
Road/11:0/in:City/Elm
Road/11:0/out:City/Ash
`
	if got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

func TestAListingResumesAfterAnyEntry(t *testing.T) {
	for table, db := range map[string]*store.DB{"Port": fixture.Switch(t), "City": fixture.Roads(t)} {
		all := tree.Of(db.Current(), true)
		var names []string
		for after, more := uint64(0), true; more; {
			more = false
			fixture.Must(0, tree.Place{Table: table}.List(all, after, func(entry vfs.Dirent) bool {
				names, after, more = append(names, entry.Name), entry.Offset, true
				return false
			}))
		}
		if got, want := strings.Join(names, " "), show(all, tree.Place{Table: table}); got != want || len(names) != 2 {
			t.Errorf("one at a time gives %q, and all at once %q", got, want)
		}
	}
}
