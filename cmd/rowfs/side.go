package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"rowfs/fusefs"
	"rowfs/mount"
	"rowfs/store"
	"rowfs/store/source"
)

func serverFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "database", Usage: "the server's database `NAME`, if it has several"},
		&cli.StringFlag{Name: "private-key", Usage: "for ssl: the PEM `FILE` with your key"},
		&cli.StringFlag{Name: "certificate", Usage: "for ssl: the PEM `FILE` with your certificate"},
		&cli.StringFlag{Name: "ca-cert", Usage: "for ssl: the PEM `FILE` of the CA that signed the server's certificate"},
	}
}

func namesFlag() cli.Flag {
	return &cli.BoolFlag{Name: "names", Usage: "show rows and references by name"}
}

// readingFlags are those of a command that reads any source without a mount.
func readingFlags(own ...cli.Flag) []cli.Flag {
	return append(append(own, namesFlag(), timezoneFlag(), maxSizeFlag()), serverFlags()...)
}

// side is a state that an argument names.
type side struct {
	// source is a file or a server, or with isMount a mount point.
	source  string
	isMount bool
	// at is a transaction or a time, or "".
	at string
	// tree and path are the file names from a mount point to a tree, and from there on.
	tree, path []string
}

func parseSide(arg string) (s side, err error) {
	s.source = arg
	if _, err := os.Lstat(arg); err != nil {
		if i := strings.LastIndexByte(arg, '@'); i > 0 && isPointInHistory(arg[i+1:]) {
			s.source, s.at = arg[:i], arg[i+1:]
		}
	}
	if s.source == source.Stdin || source.IsServer(s.source) {
		return s, nil
	}
	dir, below, err := locateDatabase(s.source)
	switch {
	case errors.Is(err, mount.ErrNotMounted) && isDirectory(s.source):
		return s, fmt.Errorf("%w; if it holds databases, name one, or let rowfs mount find them all", err)
	case errors.Is(err, mount.ErrNotMounted):
		return s, nil
	case err != nil:
		return s, err
	}
	s.source, s.isMount, s.tree, s.path = dir, true, []string{}, below
	if len(below) > 0 && below[0] == fusefs.MetaDir {
		s.tree, s.path = below[:min(len(below), 3)], below[min(len(below), 3):]
	} else if s.at != "" {
		s.tree = []string{fusefs.MetaDir, "at", s.at}
	}
	return s, nil
}

// locateDatabase is mount.Locate, but in a bundle it gives a database's own directory as the mount point.
func locateDatabase(path string) (dir string, below []string, err error) {
	dir, below, err = mount.Locate(path)
	if err != nil {
		return "", nil, err
	}
	depth, fault, err := fusefs.DatabaseIn(dir, below)
	if fault != "" {
		say("warning: %s: %s", path, fault)
	}
	return filepath.Join(dir, filepath.Join(below[:depth]...)), below[depth:], err
}

func isDirectory(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

func isPointInHistory(text string) bool {
	return text != "" && text[0] >= '0' && text[0] <= '9' && !strings.Contains(text, "/")
}

func (s side) query() fusefs.Query {
	return fusefs.Query{Trees: [][]string{s.tree}, Nonce: time.Now().UnixNano()}
}

// reader opens each source once, read-only.
type reader struct {
	c    *cli.Context
	open map[string]*store.DB
}

func newReader(c *cli.Context) *reader { return &reader{c, map[string]*store.DB{}} }

func (r *reader) close() {
	for _, db := range r.open {
		_ = db.Close(r.c.Context, nil) // nothing was written
	}
}

func (r *reader) database(name string) (*store.DB, error) {
	if db := r.open[name]; db != nil {
		return db, nil
	}
	db, err := withProgress(r.c, func(opts store.Options) (*store.DB, error) {
		opts.ReadOnly = true
		return source.Open(r.c.Context, name, opts)
	})
	if err == nil {
		r.open[name] = db
		warn(db.Status().Problems)
	}
	return db, err
}

func (r *reader) state(s side) (*store.Snapshot, error) {
	if s.isMount {
		return r.stateOfMount(s)
	}
	db, err := r.database(s.source)
	if err != nil {
		return nil, err
	}
	current := db.Current()
	if s.at == "" {
		return current, nil
	} else if source.IsServer(s.source) {
		return nil, errNoServerHistory
	}
	txn, err := current.TxnNamed(s.at)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.source, err)
	}
	return db.At(current.History, txn)
}

var errNoServerHistory = errors.New("a server keeps no history for its clients; name its file or a mount of it, or watch it with rowfs log --follow")

// stateOfMount has the daemon write its state as a file, since its source may have moved on or be a server.
func (r *reader) stateOfMount(s side) (*store.Snapshot, error) {
	file, err := s.query().File(s.source)
	if err != nil {
		return nil, err
	}
	db, err := r.database(file)
	if err != nil {
		return nil, err
	} else if len(db.Status().Problems) > 0 {
		return nil, fmt.Errorf("the tree in %s breaks a rule, so it can be compared only with another of that mount", s.source)
	}
	return db.Current(), nil
}
