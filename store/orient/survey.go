package orient

import (
	"context"
	"strings"

	"rowfs/codec/export"
	"rowfs/store"
	"rowfs/store/backing"
)

const formatName = "OrientDB export"

// Survey names an export's database, and scans its text. It keeps no records.
func Survey(ctx context.Context, file *backing.File, opts store.Options) store.Survey {
	l, s := &loaded{}, store.Survey{Format: formatName}
	if _, s.Damage = l.readText(watched{ctx, file, nil}, opts.MaxSize, func(export.Raw) {}); s.Damage != nil {
		return s
	}
	s.Size = l.text.Size
	def, err := l.text.Schema()
	if err != nil {
		s.Damage = err
		return s
	}
	s.Database, s.Opens = strings.Clone(def.Name), true
	if len(l.problems) > 0 {
		s.Damage = l.problems[0]
	}
	return s
}
