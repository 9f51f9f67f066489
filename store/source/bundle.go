package source

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"rowfs/store"
	"rowfs/store/backing"
	"rowfs/store/source/internal/bundle"
	"rowfs/store/source/internal/packing"
)

func isDirectory(path string) bool {
	info, err := os.Stat(path)
	return path != Stdin && err == nil && info.IsDir()
}

// IsBundle reports whether a source is a directory or an archive. One that cannot be read is neither.
func IsBundle(ctx context.Context, path string, opts store.Options) bool {
	if isDirectory(path) {
		return true
	}
	file, err := openRaw(ctx, path, opts)
	if err != nil {
		return false
	}
	defer file.Close()
	content, _ := contentOf(file, nil)
	head := content.Peek(packing.MagicSize)
	return packing.IsTar(head) || packing.IsZip(head)
}

// OpenBundle finds the databases in a directory or an archive. It stays out of the directories in avoid,
// which are absolute paths.
func OpenBundle(ctx context.Context, path string, avoid []string, opts store.Options) (*store.Bundle, error) {
	b, err := unpackBundle(ctx, path, avoid, opts)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(b.Members, func(m *store.Member) bool { return m.Opens }) {
		b.Close()
		return nil, b.whyEmpty(path)
	}
	opts.Progress, opts.ReadOnly = nil, false // so that the mode gives the bundle as its reason
	for m, c := range b.Copies {
		if m.Opens {
			m.Open = func(ctx context.Context) (*store.DB, error) {
				file, f := openCopy(c)
				return f.open(ctx, file, opts)
			}
		}
	}
	return b.Bundle, nil
}

// openCopy is for a copy that has been recognised once.
func openCopy(c backing.Copy) (*backing.File, *format) {
	file := c.Open()
	content, _ := contentOf(file, nil)
	return file, recogniseMember(content)
}

type unpackedBundle struct {
	*bundle.Unpacked
	// report says what the first member is that has a database's text form; "" if none has.
	report string
}

func unpackBundle(ctx context.Context, path string, avoid []string, opts store.Options) (b unpackedBundle, err error) {
	cfg := bundle.Config{MaxSize: opts.MaxSize, MostMembers: bundle.MostMembers, Progress: opts.Progress, Avoid: avoid}
	cfg.Surveyor = func(s *packing.Stream) func(*backing.File) store.Survey {
		f := recogniseMember(s)
		if f != nil {
			return func(file *backing.File) store.Survey { return f.survey(ctx, file, opts) }
		}
		if b.report == "" {
			b.report = printedForm(s.Peek(sniffSize))
		}
		return nil
	}
	cfg.StaysGzipped = func(s *packing.Stream) bool { // an export's journal is in them
		f, _ := detect(s.Peek(sniffSize))
		return f == orientExport
	}
	if isDirectory(path) {
		if cfg.Name, err = realPath(path); err == nil {
			b.Unpacked, err = bundle.Directory(ctx, cfg)
		}
	} else {
		b.Unpacked, err = unpackArchive(ctx, path, cfg, opts)
	}
	if err != nil {
		return b, fmt.Errorf("%s: %w", describe(path), err)
	}
	return b, nil
}

func realPath(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(path)
}

func unpackArchive(ctx context.Context, path string, cfg bundle.Config, opts store.Options) (*bundle.Unpacked, error) {
	file, err := openRaw(ctx, path, opts)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	cfg.Name = file.Path
	if content, _ := contentOf(file, nil); packing.IsZip(content.Peek(packing.MagicSize)) {
		return bundle.Archive(ctx, file, bundle.ZipFormat, cfg)
	}
	return bundle.Archive(ctx, file, bundle.TarFormat, cfg)
}

// whyEmpty is the error for a bundle with nothing to show.
func (b unpackedBundle) whyEmpty(path string) error {
	text := describe(path) + " is a " + b.Format + " with no database that can be opened; "
	switch {
	case b.Format == bundle.ZipFormat:
		text += "if OrientDB's BACKUP DATABASE made it, restore it and run EXPORT DATABASE"
	case b.report != "":
		text += "one of its files is " + b.report
	default:
		text += supported
	}
	if len(b.Members) > 0 {
		text += fmt.Sprintf(". %d part(s) cannot be read, such as %s: %v", len(b.Members), memberName(path, b.Members[0]), b.Members[0].Damage)
	}
	return errors.New(text)
}

func memberName(bundlePath string, m *store.Member) string { return filepath.Join(bundlePath, m.Path) }
