package orient

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/store"
	"rowfs/store/backing"
)

type backend struct {
	db     *store.DB
	opts   store.Options
	poller backing.Poller
	// started means that this is a mount's database, which folds when it closes.
	started bool
	wrote   bool

	// mu guards the rest. They change under the DB's lock as well, so its holder reads them freely.
	mu       sync.Mutex
	file     *backing.File
	loaded   *loaded
	readOnly string // why; empty while the file can be written
	stale    string // why the file's present content is not what is shown
}

// Open reads an export and takes over the file.
func Open(ctx context.Context, file *backing.File, opts store.Options) (*store.DB, error) {
	b := &backend{db: &store.DB{}, opts: opts, file: file, readOnly: "it was asked for"}
	if !opts.ReadOnly {
		b.readOnly = lock(file)
	}
	var err error
	if b.loaded, err = load(ctx, file, opts); err != nil {
		return nil, err
	}
	if why := b.loaded.whyReadOnly(); why != "" {
		b.stopWriting(why)
	}
	b.db.Backend, b.opts.Progress = b, nil
	b.db.SetOwner(file.Owner())
	b.db.Publish(b.loaded.current, nil)
	return b.db, nil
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
		return "the export is damaged; see rowfs check"
	case len(l.problems) > 0:
		return "the export's journal is damaged; see rowfs check and rowfs repair"
	case l.utf16:
		return "the export is UTF-16, which OrientDB cannot import; rowfs compact FILE -o OUT writes an editable copy"
	}
	return ""
}

func (b *backend) Start() {
	if b.started = true; b.Refusal() == nil {
		b.file.RemoveLeftover()
	}
	b.poller.Start(b.db, func(ctx context.Context) *backing.File {
		b.follow(ctx)
		return b.file
	})
}

func (b *backend) stopWriting(why string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.file.StopWriting(); b.readOnly == "" {
		b.readOnly = why
	}
}

// follow reads the whole file again when someone else has changed it.
func (b *backend) follow(ctx context.Context) {
	if drift, _ := b.file.Drift(); drift == backing.Unchanged {
		return
	}
	b.stopWriting(b.file.WhyNotAppend())
	var l *loaded
	file, err := b.file.Reopen()
	if err == nil {
		l, err = load(ctx, file, b.opts)
	}
	b.mu.Lock()
	if file != nil {
		b.file.Close()
		b.file = file
	}
	if err != nil {
		b.stale = err.Error()
	} else {
		b.loaded, b.stale = l, ""
	}
	b.mu.Unlock()
	if err == nil {
		b.db.Publish(l.current, nil)
	}
}

func (b *backend) Refusal() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return store.Unwritable(b.readOnly)
}

func (b *backend) Commit(d *store.Draft, changes []store.Change, comment string) error {
	if why := b.file.WhyNotAppend(); why != "" {
		b.stopWriting(why)
		return b.Refusal()
	}
	entry := export.Entry{Date: d.Date, Comment: strings.ToValidUTF8(comment, "\ufffd")}
	for _, c := range d.Touched() {
		item := export.EntryItem{RID: "#" + c.ID.Format(codec.Link)}
		if c.New != nil {
			item.Text = asRow(c.New).text
		}
		entry.Records = append(entry.Records, item)
	}
	data, err := packJournal(b.file, b.db.Current().Txn == 0, entry)
	if err == nil {
		err = b.file.Append(data)
	}
	if err != nil {
		return err
	}
	b.wrote = true
	b.loaded.record(d, entry.Comment)
	b.db.Publish(b.loaded.current, changes)
	return nil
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
	b.mu.Lock()
	defer b.mu.Unlock()
	def := b.loaded.model.def
	status := store.Status{Source: b.file.Path, Format: "OrientDB export", Problems: b.loaded.problems}
	if b.file.Gzipped {
		status.Format += ", gzipped"
	}
	unfolded := "0"
	if n := b.db.Current().Txn; n > 0 {
		unfolded = fmt.Sprintf("%d; %s", n, unfoldedHint)
	}
	if b.loaded.text.Section("info") != "" {
		status.Details = []store.Detail{{Key: "engine", Value: def.Engine}, {Key: "exporter version", Value: strconv.Itoa(def.Exporter)}}
	}
	status.Details = append(status.Details, store.Detail{Key: "unfolded edits", Value: unfolded})
	if b.stale != "" {
		status.Details = append(status.Details, store.Detail{Key: "stale", Value: b.stale})
	}
	return status
}

func (b *backend) Close(ctx context.Context, progress store.Progress) (err error) {
	b.poller.Stop()
	b.db.Exclusively(func() {
		defer b.file.Close()
		if b.wrote && b.readOnly != "" {
			err = fmt.Errorf("the edits were journalled, but are not folded: %s", b.readOnly)
		}
		if !b.started || b.readOnly != "" || b.opts.KeepJournal || b.loaded.current.Txn == 0 {
			return
		}
		if err = b.file.Replace(ctx, b.loaded.folded(b.file.Gzipped, progress)); err != nil {
			err = fmt.Errorf("the edits are safe in the file's journal, but not folded; run rowfs compact: %w", err)
		}
	})
	return err
}
