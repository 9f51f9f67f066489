package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/term"

	"rowfs/codec/gunzip"
	"rowfs/store"
	"rowfs/store/backing"
	"rowfs/store/source/internal/packing"
)

// Stdin is the source that stands for standard input.
const Stdin = "-"

const editableCopy = "rowfs compact FILE -o OUT writes an editable copy"

// stdin is kept once it has been read, since a source can be opened more than once.
var stdin struct {
	once sync.Once
	copy backing.Copy
	err  error
}

func readStdin(ctx context.Context, opts store.Options) (backing.Copy, error) {
	if term.IsTerminal(int(os.Stdin.Fd())) {
		return backing.Copy{}, errors.New("- is standard input, which is a terminal; pipe a database into rowfs")
	}
	spool, err := packing.NewSpool(opts.MaxSize)
	if err != nil {
		return backing.Copy{}, err
	}
	c := backing.Copy{
		Name: "standard input", WhyReadOnly: "it came from standard input; " + editableCopy,
		Owner: store.Owner{UID: uint32(os.Getuid()), GID: uint32(os.Getgid()), Mode: 0o400, Modified: time.Now()},
	}
	stream, ended := packing.NewStream(os.Stdin), make(chan error, 1)
	go func() { // a read from a pipe cannot be interrupted
		var err error
		c.Data, err = spool.Add(ctx, stream)
		ended <- errors.Join(err, stream.Fault())
	}()
	select {
	case err := <-ended:
		if err != nil {
			spool.Close()
			err = fmt.Errorf("standard input: %w", err)
		}
		return c, err
	case <-ctx.Done():
		return backing.Copy{}, ctx.Err()
	}
}

// describe returns what messages call a source.
func describe(path string) string {
	if path == Stdin {
		return "standard input"
	}
	return path
}

// openRaw opens a file or standard input as it is.
func openRaw(ctx context.Context, path string, opts store.Options) (*backing.File, error) {
	if IsServer(path) {
		return nil, fmt.Errorf("%s is a server; this command takes a file", path)
	} else if path != Stdin {
		return backing.Open(path)
	}
	stdin.once.Do(func() { stdin.copy, stdin.err = readStdin(ctx, opts) })
	if stdin.err != nil {
		return nil, stdin.err
	}
	return stdin.copy.Open(), nil
}

// contentOf reads a file through its compression, if it has one.
func contentOf(file *backing.File, progress store.Progress) (*packing.Stream, *packing.Compression) {
	if file.Gzipped {
		return packing.NewStream(gunzip.NewReader(file, file.Size(), store.DefaultMaxSize)), packing.Gzip
	}
	raw := packing.NewStream(io.NewSectionReader(file, 0, file.Size()))
	compression := packing.CompressionOf(raw.Peek(packing.MagicSize))
	if compression == nil {
		return raw, nil
	}
	var done int64
	return packing.NewStream(compression.NewReader(packing.Watched(raw, func(n int64) error {
		done += n
		progress.Report("unpacking", done, file.Size())
		return nil
	}))), compression
}

// openFile opens one database. The backends read gzip themselves; any other compression gives them a copy.
func openFile(ctx context.Context, path string, opts store.Options) (*backing.File, *format, error) {
	file, err := openRaw(ctx, path, opts)
	if err != nil {
		return nil, nil, err
	}
	content, compression := contentOf(file, opts.Progress)
	f, instead := recognise(content)
	if f != nil && (compression == nil || compression == packing.Gzip) {
		return file, f, nil
	}
	defer file.Close()
	if content.Peek(1) == "" && content.Fault() != nil {
		return nil, nil, fmt.Errorf("%s cannot be read: %w", describe(path), content.Fault())
	} else if f == nil {
		return nil, nil, fmt.Errorf("%s is %s", describe(path), instead)
	}
	unpacked, err := unpackedCopy(ctx, file, content, compression, opts)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", describe(path), err)
	}
	return unpacked, f, nil
}

func unpackedCopy(ctx context.Context, file *backing.File, content *packing.Stream, compression *packing.Compression, opts store.Options) (*backing.File, error) {
	spool, err := packing.NewSpool(opts.MaxSize)
	if err != nil {
		return nil, err
	}
	data, err := spool.Add(ctx, content)
	if err != nil {
		spool.Close()
		return nil, err
	}
	return backing.Copy{
		Data: data, Name: file.Path, Owner: file.Owner(), Packing: compression.Adjective, Fault: content.Fault(), Release: spool.Close,
		WhyReadOnly: "the file is " + compression.Adjective + "; " + editableCopy,
	}.Open(), nil
}
