package edit

import (
	"errors"
	"fmt"
	"strings"

	"rowfs/codec"
	"rowfs/codec/filename"
	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

// remedies say what to do about a broken rule. They are not part of the violations, which rowfs check
// prints too, to someone who is not in the middle of an edit.
var remedies = map[string]string{
	"strong reference": "name a row that exists, or insert it in the same rowfs txn",
	"weak reference":   "point the field at another row first",
	"dangling link":    "link to a record that exists, or insert it in the same rowfs txn",
	"inbound link":     "remove that link first",
	"linked class":     "the table's .schema says what the field takes",
	"unique index":     "choose another value, or change that row first",
	"unique id":        "choose another id, or use a name to get a new one",
	"row name":         "choose another name, or edit that row",
	"maxRows":          "edit a row that it has, or delete one in the same rowfs txn",
	"immutable":        "to change it, insert a new row and delete this one, in one rowfs txn",
	"readonly":         "to change it, drop readonly from its property in .rowfs/schema.json",
	"ephemeral":        "to set it, mount the running server",
	"strict class":     "the table's .schema lists them",
	"declared type":    "a declared field keeps its type",
	"mandatory":        "give it a value",
	"missing row":      "rowfs log shows when, and rowfs restore brings it back",
	"conflict":         "look at it as it is now, and make the change again",
	"disconnected":     "try again when .rowfs/status has no stale line",
}

// explained returns a refusal as its user should read it.
func explained(t tree.Tree, site Site, err error) error {
	v, ok := errors.AsType[*store.Violation](err)
	if !ok {
		return err
	}
	nameNewRow(t, site, v)
	rule := v.Rule
	if strings.HasPrefix(rule, "unique index") { // an export's goes on with the index's name
		rule = "unique index"
	}
	// What follows a semicolon is a remedy already.
	if remedy := remedies[rule]; remedy != "" && !strings.Contains(err.Error(), "; ") {
		return fmt.Errorf("%w; %s", err, remedy)
	}
	return err
}

// nameNewRow calls a row that was never inserted by its file's name. Its id was made up for the attempt.
func nameNewRow(t tree.Tree, site Site, v *store.Violation) {
	table := t.Schema.Table(site.Dir.Table)
	if table == nil || site.Dir.IsRow || v.Table != table.Name {
		return
	}
	if id, isID := codec.ParseID(v.Row, t.Schema.IDKind); isID && t.Row(store.Key{Table: table, ID: id}) == nil {
		name, _ := tree.CutExtension(t.Schema, site.Name)
		v.Row, v.Name = filename.Decode(name), ""
	}
}
