package namespace

import (
	"rowfs/codec"
	"rowfs/fusefs/internal/tree"
	"rowfs/fusefs/internal/vfs"
	"rowfs/store"
)

// Content is the text of a frozen file.
type Content struct {
	Attr vfs.Attr
	Read func(dst []byte, offset int64) (int, error)
}

// edition is the Item of a frozen file. Each kind of file fills in what its content depends on.
type edition struct {
	tree.Regular
	serial  uint64
	row     store.Row
	text    string
	history store.History
}

func (v *View) frozen(e edition, render func() (*Content, error)) (Found, error) {
	return Found{Object: Object{v, e}, Render: render}, nil
}

func (v *View) content(data []byte, modified int64) *Content {
	a := v.FileAttr(modified, false)
	a.Size = int64(len(data))
	return &Content{a, func(dst []byte, offset int64) (int, error) { return vfs.ReadAt(data, dst, offset), nil }}
}

func (v *View) frozenText(text string) (Found, error) {
	return v.frozen(edition{text: text}, func() (*Content, error) { return v.content([]byte(text), 0), nil })
}

func (v *View) frozenSchema(t tree.Tree) (Found, error) {
	return v.frozenText(codec.Frozen(t.Schema.JSON))
}

func (v *View) frozenRow(t tree.Tree, file tree.File) (Found, error) {
	var e edition // in the past, the view fixes the content
	if !v.IsPast() && t.Names {
		e.serial = t.Serial
	} else if !v.IsPast() {
		_, e.row, _ = file.Dir.RowIn(t.Snapshot) // it has just been found
	}
	return v.frozen(e, func() (*Content, error) {
		text, f, err := file.Read(t)
		return v.content(text, f.Modified), err
	})
}

func (v *View) frozenReport(t tree.Tree, report tree.Report) (Found, error) {
	return v.frozen(edition{serial: t.Serial}, func() (*Content, error) {
		source := func() (tree.Tree, error) { return t, nil }
		if v.IsPast() {
			source = v.Tree // so that the past state need not stay in memory
		}
		sections := report.Sections(t)
		var modified int64
		for _, section := range sections {
			modified = max(modified, t.Modified(section.Table))
		}
		p := newPaged(report, sections, source)
		a := v.FileAttr(modified, false)
		a.Size = p.measure(t)
		return &Content{a, p.read}, nil
	})
}
