package edit

import (
	"errors"
	"strings"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
	"rowfs/fusefs/internal/tree"
	"rowfs/store"
)

// Beyond these a whole trial for every write would cost too much, and only new lines are parsed.
const (
	mostTrials   = 16
	largestTrial = 256 << 10
	longestWord  = 1024 // that is judged before its line has ended
)

// checkEarly fails a write whose text can no longer become valid, because shells ignore the result
// of close.
func (w *Writer) checkEarly() error {
	text := codec.Frozen(w.text.data) // not kept
	if w.file.IsField() {
		return w.checkField(text)
	}
	endsLine := strings.HasSuffix(text, "\n")
	endsObject := strings.HasSuffix(text, "}") && w.file.Extension == tree.JSONExtension
	if len(text) > largestTrial || !endsLine && !endsObject {
		return nil
	}
	if _, err := w.try(); !codec.IsUnfinished(err) {
		return err
	}
	return nil
}

func (w *Writer) checkField(text string) error {
	t := w.editor.Current()
	d := t.Draft(0)
	key, row, err := rowIn(d, w.file.Dir)
	if err != nil {
		return err
	}
	f, exists, _ := fieldOf(d, key, row, w.file.Field) // the open has checked the name
	endsLine := strings.HasSuffix(text, "\n")
	isSmall := w.writes <= mostTrials && len(text) <= largestTrial
	switch {
	case f.Type.Kind == codec.Binary || codec.IsUTF16(text) || lacksType(f, exists) && w.wasBinary(key):
		return nil
	case endsLine && !isSmall:
		return w.checkLines(t, f)
	case !isSmall || strings.HasPrefix(t.Codec().Format(f.Value, f.Type), text):
		return nil // the value's own text may be on its way
	case endsLine:
		return w.checkWholeLines(text, f)
	case len(text) < longestWord && fieldtext.Hopeless(text, f.Type):
		_, err := w.try()
		return err
	case f.Access != store.Writable && f.Type.Kind == codec.String:
		return w.checkForbidden()
	}
	return nil
}

func (w *Writer) wasBinary(key store.Key) bool {
	for _, f := range w.editor.cfg.Former.fields(key, w.file.Field) {
		if f.Type.Kind == codec.Binary {
			return true
		}
	}
	return false
}

func (w *Writer) checkWholeLines(text string, f store.Field) error {
	_, err := w.try()
	// A scalar's first line is taken for all of it, or `echo` could not report a name that is taken.
	trimmed := strings.TrimSpace(text)
	isWhole := f.Type.Kind.IsScalar() && trimmed != "" && !strings.Contains(trimmed, "\n")
	if isWhole || isFinal(err) {
		return err
	}
	return nil
}

// checkForbidden lets `printf new > name` fail, though its line has not ended.
func (w *Writer) checkForbidden() error {
	if _, err := w.try(); store.HasCause(err, store.Forbidden) {
		return err
	}
	return nil
}

// checkLines parses what has come since its last call.
func (w *Writer) checkLines(t tree.Tree, f store.Field) error {
	lines := string(w.text.data[min(w.linesChecked, len(w.text.data)):])
	w.linesChecked = len(w.text.data)
	if f.Type.Kind.IsScalar() || f.Type.Kind == codec.Untyped || f.Type.Item.Nullable {
		return nil // what a line means depends on the others, or on the old value
	}
	if _, err := t.Codec().Parse(lines, f.Type, codec.Value{}); err == nil {
		return nil
	}
	if _, err := w.try(); isFinal(err) { // for the message, with the right line number
		return err
	}
	return nil
}

// isFinal reports whether no further text could cure a refusal.
func isFinal(err error) bool {
	if err == nil || codec.IsUnfinished(err) || errors.Is(err, fieldtext.ErrBlank) {
		return false
	}
	v, ok := errors.AsType[*store.Violation](err)
	return !ok || !v.Curable && v.Cause != store.Duplicate && v.Cause != store.Referenced
}
