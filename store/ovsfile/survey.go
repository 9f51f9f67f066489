package ovsfile

import (
	"context"
	"errors"
	"io"
	"strings"

	"rowfs/codec"
	"rowfs/codec/frame"
	"rowfs/codec/jsonscan"
	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/backing"
)

const (
	standaloneFormat = "OVSDB standalone log"
	clusteredFormat  = "OVSDB clustered log"
)

// Survey names the database in a file that is not gzipped, and verifies its checksums. It decodes no rows.
func Survey(_ context.Context, file *backing.File, _ store.Options) store.Survey {
	l, size := &log{data: file}, file.Size()
	s := store.Survey{Format: standaloneFormat, Size: size}
	if l.startsClustered() {
		l.raft, s.Format = &ovslog.Raft{}, clusteredFormat
	}
	reader := frame.NewReader(file, l.magic(), 0, size)
	for number := 0; s.Damage == nil; number++ {
		offset := reader.Offset()
		record, err := reader.NextVerified()
		switch {
		case errors.Is(err, io.EOF):
			return s
		case err != nil && number == 0:
			s.Damage = l.badStart(size, l.damage(record, err, size))
		case err != nil:
			s.Damage = store.Problem{Record: number, Offset: offset, Violation: l.damage(frame.Record{Offset: offset}, err, size)}
		case number == 0:
			s.Database, s.Damage = l.databaseName(codec.Frozen(record.Body))
			s.Opens = s.Damage == nil
		}
	}
	return s
}

// databaseName reads a log's first record. Parsing the whole schema would cost more than unpacking a small file.
func (l *log) databaseName(first string) (string, error) {
	if l.raft != nil {
		_, err := l.startRaft(first)
		return l.raft.Header.Name, err
	}
	s := jsonscan.Scanner{Text: first, Dialect: jsonscan.OVS}
	for s.Open('{'); s.More('}'); s.Skip() {
		if s.Key() == "name" {
			return strings.Clone(s.String()), s.Err()
		}
	}
	return "", errors.New("the first record is no schema")
}
