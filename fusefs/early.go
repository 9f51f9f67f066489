package fusefs

import (
	"bytes"
	"errors"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/store"
)

// Beyond these a whole trial for every write would cost too much, and only new lines are parsed.
const (
	mostTrials   = 16
	largestTrial = 256 << 10
)

// checkEarly fails a write whose text can no longer become valid, because shells ignore the
// result of close.
func (w *writer) checkEarly() error {
	text := codec.Frozen(w.data) // not kept
	endsLine := bytes.HasSuffix(w.data, []byte("\n"))
	if !w.target.isField() {
		if len(text) > largestTrial || !endsLine && !bytes.HasSuffix(w.data, []byte("}")) {
			return nil
		}
		if err := w.try(); !codec.IsUnfinished(err) && (endsLine || w.target.extension == jsonExtension) {
			return err
		}
		return nil
	}
	d := w.work().tree.Current().Draft(0)
	key, row, err := w.target.rowIn(&d.Snapshot)
	if err != nil {
		return gone(w.target.place)
	}
	f, _, _ := fieldOf(d, key, row, w.target.field) // the open has checked the name
	switch {
	case f.Type.Kind == codec.Binary || codec.IsUTF16(text):
		return nil
	case !endsLine && len(text) < 1024 && fieldtext.Hopeless(text, f.Type):
		return w.try()
	case !endsLine:
		return nil
	case w.writes > mostTrials || len(text) > largestTrial:
		return w.checkLines(d, f)
	}
	err = w.try()
	// A scalar's first line is taken for all of it, or `echo` could not report a name that is taken.
	isWhole := f.Type.Kind.IsScalar() && bytes.Count(bytes.TrimSpace(w.data), []byte("\n")) == 0 && len(bytes.TrimSpace(w.data)) > 0
	if isFinal(err) || isWhole && !bytes.HasPrefix([]byte(f.Value.Text), w.data) {
		return err
	}
	return nil
}

func (w *writer) checkLines(d *store.Draft, f store.Field) error {
	lines := string(w.data[min(w.checked, len(w.data)):])
	if w.checked = len(w.data); f.Type.Kind.IsScalar() || f.Type.Item.Nullable || len(w.saved) > 0 {
		return nil // what a line means depends on the others, or on the old value
	}
	if _, err := w.text(&d.Snapshot).Parse(lines, f.Type, codec.Value{}); err != nil {
		return w.try() // for the message, with the right line number
	}
	return nil
}

// isFinal reports whether no further text could cure a refusal.
func isFinal(err error) bool {
	if codec.IsUnfinished(err) || errors.Is(err, fieldtext.ErrBlank) {
		return false
	}
	v, ok := errors.AsType[*store.Violation](err)
	return err != nil && (!ok || !v.Curable && v.Cause != store.Duplicate && v.Cause != store.Referenced)
}
