// Package mount opens a source, mounts it, runs the daemon and takes it all down again.
package mount

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"rowfs/fusefs"
	"rowfs/fusefs/kernel"
	"rowfs/store"
	"rowfs/store/source"
)

// servingGCPercent trades a little time for memory: once loaded, the heap is large and the garbage
// is small.
const servingGCPercent = 35

// Config says what to mount, where and how.
type Config struct {
	Source, Dir string
	Store       store.Options
	Names       bool
	AllowOther  bool
	// Careful refuses, outside a transaction, saves that empty a file or delete rows.
	Careful bool
	Log     *slog.Logger
}

// Ready describes a mount that answers.
type Ready struct {
	Source, Format, Mode string
	Warnings             []string
}

// Serve mounts and returns when the mount has ended and all is on disk. ctx can only stop the start;
// after that SIGINT, SIGTERM and SIGHUP unmount.
func Serve(ctx context.Context, cfg Config, ready func(Ready)) (err error) {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer signal.Stop(signals)
	ending, err := newEventPipe()
	if err != nil {
		return err
	}
	defer func() { ending.finish(err) }()

	point, err := prepare(cfg.Dir, cfg.Source)
	if err != nil {
		return err
	}
	db, err := source.Open(ctx, cfg.Source, cfg.Store)
	if err != nil {
		point.undo()
		return err
	}
	m, err := attach(db, point.dir, cfg, fusefs.Daemon{PID: os.Getpid(), Events: ending.descriptor, Namespace: pidNamespace("self")})
	if err != nil {
		point.undo()
		return errors.Join(err, db.Close(ctx, nil))
	}
	ready(describe(db))
	if os.Getenv("GOGC") == "" {
		// It starts a collection, which the first command should not have to wait for.
		defer time.AfterFunc(time.Second, func() { debug.SetGCPercent(servingGCPercent) }).Stop()
	}

	m.run(signals)
	ending.send(event{Unmounted: true})
	for _, lost := range m.tree.Lost() {
		ending.send(event{Warning: lost})
	}
	// A fold is safe to stop, but only Ctrl-C asks for that: a shutdown should get to finish.
	closing, stop := signal.NotifyContext(context.WithoutCancel(ctx), syscall.SIGINT)
	defer stop()
	report := ending.progress()
	return db.Close(closing, func(stage string, done, total int64) {
		report(stage, done, total)
		cfg.Store.Progress.Report(stage, done, total)
	})
}

// run returns when the mount has ended, and all that it accepted has been committed.
func (m *mounted) run(signals <-chan os.Signal) {
	select {
	case <-m.ended:
		m.tree.Close()
	case s := <-signals:
		m.log.Info("unmounting", "signal", s)
		m.tree.AwaitSaves()
		m.detach()
		m.tree.Interrupt()
	}
}

func describe(db *store.DB) Ready {
	const shown = 5
	status := db.Status()
	r := Ready{Source: status.Source, Format: status.Format, Mode: fusefs.Mode(db)}
	for _, problem := range status.Problems[:min(len(status.Problems), shown)] {
		r.Warnings = append(r.Warnings, problem.Error())
	}
	if more := len(status.Problems) - shown; more > 0 {
		r.Warnings = append(r.Warnings, fmt.Sprintf("%d more problem(s); rowfs check lists them all", more))
	}
	return r
}

// mounted is a tree that the kernel has.
type mounted struct {
	tree  *fusefs.FS
	entry entry
	ended chan struct{}
	log   *slog.Logger
}

func attach(db *store.DB, dir string, cfg Config, daemon fusefs.Daemon) (*mounted, error) {
	v, refused := errors.AsType[*store.Violation](db.Refusal())
	// A backup server can be made the active one, so the kernel must not be the one to refuse.
	readOnly := refused && v.Cause == store.ReadOnly && (cfg.Store.ReadOnly || !source.IsServer(cfg.Source))
	tree := fusefs.New(db, fusefs.Options{Names: cfg.Names, ReadOnly: readOnly, Shared: cfg.AllowOther, Careful: cfg.Careful, Daemon: daemon, Log: cfg.Log})
	server, err := fuse.NewServer(kernel.New(tree, readOnly, cfg.Log), dir, fuseOptions(db, cfg, readOnly))
	if err != nil {
		return nil, fmt.Errorf("mounting on %s: %s%s", dir, strings.TrimSpace(err.Error()), mountHint(cfg))
	}
	db.Start()
	m := &mounted{tree: tree, ended: make(chan struct{}), log: cfg.Log}
	m.entry, _ = find(dir) // without it, a signal ends the daemon and leaves a dead mount
	go func() {
		defer close(m.ended)
		server.Serve()
	}()
	// Not server.WaitMount: it sends the mount a request, and a daemon that is killed while it waits for
	// itself can never end. NewServer has finished the handshake.
	return m, nil
}

func fuseOptions(db *store.DB, cfg Config, readOnly bool) *fuse.MountOptions {
	options := &fuse.MountOptions{
		Name:        fsType,
		FsName:      strings.NewReplacer(",", ";", "\\", "_", "\n", "_").Replace(db.Status().Source),
		AllowOther:  cfg.AllowOther,
		DirectMount: true, DirectMountFlags: syscall.MS_NOSUID | syscall.MS_NODEV | syscall.MS_NOATIME,
		MaxBackground: 64,
		// No answer comes from a file descriptor, so splicing would only add calls.
		DisableSplice:        true,
		EnableSymlinkCaching: true,
		ExtraCapabilities:    fuse.CAP_ATOMIC_O_TRUNC | fuse.CAP_READDIRPLUS_AUTO | fuse.CAP_DIRECT_IO_ALLOW_MMAP,
		Logger:               slog.NewLogLogger(cfg.Log.Handler(), slog.LevelDebug),
		PanicHandler: func(value any) fuse.Status {
			cfg.Log.Error("a request panicked", "panic", value, "stack", string(debug.Stack()))
			return fuse.EIO
		},
	}
	if readOnly {
		options.Options = append(options.Options, "ro")
		options.DirectMountFlags |= syscall.MS_RDONLY
		options.SyncRead = true // most files are one small read, which comes back sooner if its reader waits for it
	} else {
		options.ExtraCapabilities |= fuse.CAP_FLOCK_LOCKS // which needs the kernel to report releases
	}
	// Alone, the mounter has shown their access by opening the source; and a refusal of our own can
	// be explained, which one by the kernel cannot.
	if cfg.AllowOther {
		options.Options = append(options.Options, "default_permissions")
	}
	return options
}

func mountHint(cfg Config) string {
	if _, err := os.Stat("/dev/fuse"); err != nil {
		return "; /dev/fuse is missing: run modprobe fuse, or give the container --device /dev/fuse --cap-add SYS_ADMIN"
	} else if _, err := fusermount(); err != nil {
		return "; " + err.Error()
	} else if syscall.Access("/dev/fuse", 6) != nil {
		return "; this user may not open /dev/fuse, whose usual mode is 0666"
	} else if cfg.AllowOther && os.Geteuid() != 0 {
		return "; --allow-other needs user_allow_other in /etc/fuse.conf"
	}
	return ""
}

// detach takes the mount away even while it is busy. Whoever is still inside gets errors once the
// daemon has gone.
func (m *mounted) detach() {
	if now, err := find(m.entry.dir); err != nil || now.device != m.entry.device {
		return // someone else has, and may have mounted something new there
	}
	if err := release(m.entry.dir, true); err != nil {
		m.log.Error("unmounting failed", "error", err)
	}
}
