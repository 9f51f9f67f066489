package orient

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/store"
	"rowfs/store/backing"
)

type backend struct {
	*backing.Source
	opts   store.Options
	loaded atomic.Pointer[loaded]
	// started means that this is a mount's database, which folds when it closes.
	started bool
	wrote   bool // under the DB's lock
}

// Open reads an export and takes over the file.
func Open(ctx context.Context, file *backing.File, opts store.Options) (*store.DB, error) {
	b, err := open(ctx, file, opts)
	if err != nil {
		return nil, err
	}
	return b.DB, nil
}

func open(ctx context.Context, file *backing.File, opts store.Options) (*backend, error) {
	readOnly := "it was asked for"
	if !opts.ReadOnly {
		readOnly = lock(file)
	}
	l, err := load(ctx, file, opts)
	if err != nil {
		return nil, err
	}
	b := &backend{opts: opts}
	b.loaded.Store(l)
	b.Source, b.opts.Progress = backing.NewSource(b, file, l.current), nil
	b.StopWriting(cmp.Or(readOnly, l.whyReadOnly()))
	return b, nil
}

// lock returns why the file cannot be written, or "" once it is locked.
func lock(file *backing.File) string {
	why := file.OpenForWriting()
	if why == "" {
		why = file.Flock()
	}
	if why != "" {
		file.StopWriting()
	}
	return why
}

func (l *loaded) whyReadOnly() string {
	switch {
	case l.textIsHurt:
		return "the export is damaged; see rowfs check and rowfs repair"
	case len(l.problems) > 0:
		return "the export's journal is damaged; see rowfs check and rowfs repair"
	case l.utf16:
		return "the export is UTF-16, which OrientDB cannot import; rowfs compact FILE -o OUT writes an editable copy"
	}
	return ""
}

func (b *backend) Start() {
	if b.started = true; b.Refusal() == nil {
		b.File().RemoveLeftover()
	}
	b.Follow(b)
}

// CatchUp leaves it to Reload: only another rowfs appends to an export, and at a person's pace.
func (*backend) CatchUp(context.Context, *backing.File, backing.Drift) bool { return false }

func (b *backend) Reload(ctx context.Context, file *backing.File) error {
	l, err := load(ctx, file, b.opts)
	if err == nil {
		b.loaded.Store(l)
		b.DB.Publish(l.current, nil)
	}
	return err
}

func (b *backend) Commit(d *store.Draft, changes []store.Change, comment string) error {
	l := b.loaded.Load()
	entry := export.Entry{Date: d.Date, Comment: strings.ToValidUTF8(comment, "\ufffd")}
	for _, c := range d.Touched() {
		item := export.EntryItem{RID: "#" + c.ID.Format(codec.Link)}
		if c.New != nil {
			item.Text = asRow(c.New).text
		}
		entry.Records = append(entry.Records, item)
	}
	// Deletions go first: a RID may pass from one class to another.
	slices.SortStableFunc(entry.Records, func(a, b export.EntryItem) int { return min(len(a.Text), 1) - min(len(b.Text), 1) })
	if err := b.appendEntry(l, entry); err != nil {
		return err
	}
	l.record(d, entry.Comment)
	b.DB.Publish(l.current, changes)
	return nil
}

func (b *backend) appendEntry(l *loaded, entry export.Entry) error {
	data, err := packJournal(b.File(), l.current.Txn == 0, entry)
	if err == nil {
		err = b.Append(data)
	}
	b.wrote = b.wrote || err == nil
	return err
}

// packJournal returns the bytes that add entries to a file.
func packJournal(file *backing.File, first bool, entries ...export.Entry) (text []byte, err error) {
	if first && !file.Gzipped && len(entries) > 0 {
		text = []byte("\n")
	}
	for _, e := range entries {
		if text, err = export.AppendEntry(text, e); err != nil {
			return nil, err
		}
	}
	if file.Gzipped {
		return export.AppendMembers(nil, text), nil
	}
	return text, nil
}

const unfoldedHint = "OrientDB ignores them until they are folded, by unmounting or by rowfs compact"

func (b *backend) Status() store.Status {
	l, unfolded := b.loaded.Load(), "0"
	if n := b.DB.Current().Txn; n > 0 {
		unfolded = fmt.Sprintf("%d; %s", n, unfoldedHint)
	}
	var details []store.Detail
	if def := modelOf(l.base).def; l.original.Section("info") != "" {
		details = []store.Detail{{Key: "engine", Value: def.Engine}, {Key: "exporter version", Value: strconv.Itoa(def.Exporter)}}
	}
	if b.opts.Zone != nil {
		details = append(details, store.Detail{Key: "time zone", Value: b.opts.Zone.String()})
	}
	return b.Source.Status(formatName, l.problems, append(details, store.Detail{Key: "unfolded edits", Value: unfolded})...)
}

func (b *backend) Close(ctx context.Context, progress store.Progress) error {
	return b.Finish(func(file *backing.File) error {
		l, refusal := b.loaded.Load(), b.Refusal()
		if b.wrote && refusal != nil {
			return fmt.Errorf("the edits were journalled, but are not folded: %w", refusal)
		} else if refusal == nil && b.started && !b.opts.KeepJournal && l.current.Txn > 0 {
			if err := file.Replace(ctx, l.folded(file.Gzipped, progress)); err != nil {
				return fmt.Errorf("the edits are safe in the file's journal, but not folded; run rowfs compact: %w", err)
			}
		}
		return nil
	})
}
