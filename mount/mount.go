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

	"github.com/hanwen/go-fuse/v2/fuse"

	"rowfs/fusefs"
	"rowfs/fusefs/kernel"
	"rowfs/store"
)

// Config says what to mount, where and how.
type Config struct {
	Source, Dir string
	Store       store.Options
	Names       bool
	AllowOther  bool
	// Careful refuses, outside a transaction, saves that empty a file or delete rows.
	Careful bool
	// MemoryBudget is for a bundle, in bytes; 0 for the default.
	MemoryBudget int64
	Log          *slog.Logger
}

// Ready describes a mount that answers.
type Ready struct {
	Source, Format, Mode string
	Warnings             []string
	IsBundle             bool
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
	source, err := open(ctx, cfg, point.dir, fusefs.Daemon{PID: os.Getpid(), Events: ending.descriptor, Namespace: pidNamespace("self")})
	if err != nil {
		point.undo()
		return err
	}
	m, description, err := attach(source, point.dir, cfg)
	if err != nil {
		point.undo()
		return errors.Join(err, source.close(ctx, nil))
	}
	if point.covers {
		description.Warnings = append(description.Warnings, cfg.Dir+" is not empty; what is in it is hidden until the unmount")
	}
	ready(description)
	defer collectSooner(description.IsBundle)()
	defer addProcessors()()

	m.run(signals)
	ending.send(event{Unmounted: true})
	for _, lost := range m.tree.Lost() {
		ending.send(event{Warning: lost})
	}
	// A fold is safe to stop, but only Ctrl-C asks for that: a shutdown should get to finish.
	closing, stop := signal.NotifyContext(context.WithoutCancel(ctx), syscall.SIGINT)
	defer stop()
	report := ending.progress()
	return source.close(closing, func(stage string, done, total int64) {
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

// mounted is a tree that the kernel has.
type mounted struct {
	tree  *fusefs.FS
	entry entry
	ended chan struct{}
	log   *slog.Logger
}

func attach(source opened, dir string, cfg Config) (*mounted, Ready, error) {
	server, err := fuse.NewServer(kernel.New(source.tree, source.noOpens, cfg.Log), dir, fuseOptions(source, cfg))
	if err != nil {
		return nil, Ready{}, fmt.Errorf("mounting on %s: %s%s", dir, strings.TrimSpace(err.Error()), mountHint(cfg))
	}
	description := source.start()
	m := &mounted{tree: source.tree, ended: make(chan struct{}), log: cfg.Log}
	m.entry, _ = find(dir) // without it, a signal ends the daemon and leaves a dead mount
	go func() {
		defer close(m.ended)
		server.Serve()
	}()
	// Not server.WaitMount: it sends the mount a request, and a daemon that is killed while it waits for
	// itself can never end. NewServer has finished the handshake.
	return m, description, nil
}

func fuseOptions(source opened, cfg Config) *fuse.MountOptions {
	options := &fuse.MountOptions{
		Name:        fsType,
		FsName:      strings.NewReplacer(",", ";", "\\", "_", "\n", "_").Replace(source.name),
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
	if source.readOnly {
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
