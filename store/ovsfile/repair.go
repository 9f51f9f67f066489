package ovsfile

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"rowfs/codec/ovslog"
	"rowfs/store"
	"rowfs/store/backing"
	"rowfs/store/ovsdb"
	"rowfs/store/ovsfile/internal/salvage"
)

// Repair rewrites a standalone log with all that still applies, or a clustered one without a torn tail.
// It returns the report even if it then refuses to write.
func Repair(ctx context.Context, file *backing.File, opts store.RepairOptions) (*store.RepairReport, error) {
	if file.Gzipped && opts.Output == "" {
		return nil, errors.New("the log is gzipped; -o OUT writes a repaired copy that is not")
	}
	damaged, err := openDamaged(ctx, file, opts.Options, opts.Rehash)
	if err != nil {
		return nil, err
	}
	var repaired []byte
	if damaged.IsClustered() {
		repaired, err = repairMember(ctx, file, damaged, opts.Options)
	} else {
		repaired, err = damaged.Standalone(ctx)
	}
	if err != nil {
		return nil, err
	}
	report := damaged.Report()
	if !report.Needed() {
		if s, err := load(ctx, file, opts.Options); err == nil {
			report.Left = slices.Concat(logOf(s).faults(s), logOf(s).notes())
		}
	}
	switch {
	case opts.DryRun:
		return report, nil
	case opts.Output != "":
		return report, file.Create(ctx, opts.Output, backing.Bytes(repaired))
	case !report.Needed():
		return report, nil
	case report.Losses != nil && !opts.Force && report.Losses.CheckMost() != nil:
		return report, report.Losses.CheckMost()
	}
	return report, locked(file, func() (err error) {
		if report.Original, err = file.KeepOriginal(ctx); err != nil {
			return fmt.Errorf("%w; -o OUT can write to another disk", err)
		}
		return file.Replace(ctx, backing.Bytes(repaired))
	})
}

// repairMember never changes what a record says. A member that had other entries than its peers, or had
// forgotten a vote, could make the whole cluster lose data.
func repairMember(ctx context.Context, file *backing.File, damaged *salvage.File, opts store.Options) ([]byte, error) {
	repaired, err := damaged.Member()
	if err == nil {
		err = firstFault(ctx, repaired, opts)
	}
	if err == nil || ctx.Err() != nil {
		return repaired, ctx.Err()
	}
	if s, loadErr := load(ctx, file, opts); loadErr == nil && len(damaged.Report().Mended) == 0 && len(logOf(s).allProblems()) > 0 {
		err = logOf(s).explainedProblems(s)[0]
	}
	return nil, &store.Advice{Err: fmt.Errorf("this cannot be repaired without making up Raft state: %w", err), Lines: recoveryCommands(file.Path, damaged.Identity())}
}

func firstFault(ctx context.Context, text []byte, opts store.Options) error {
	l := &log{data: bytes.NewReader(text), models: map[int]*ovsdb.Model{}}
	s, err := l.read(ctx, int64(len(text)), opts.Progress)
	if err != nil {
		return err
	}
	if problems := slices.Concat(l.allProblems(), l.faults(s)); len(problems) > 0 {
		return problems[0]
	}
	return nil
}

func recoveryCommands(path string, header ovslog.RaftRecord) []string {
	word := func(text, unknown string) string { return store.ShellWord(cmp.Or(text, unknown)) }
	file, aside, name, own := store.ShellWord(path), store.ShellWord(path+".damaged"), word(header.Name, "DATABASE"), word(header.LocalAddress, "OWN_ADDRESS")
	var peers []string
	for _, id := range slices.Sorted(maps.Keys(header.Servers)) {
		if address := header.Servers[id]; address != header.LocalAddress {
			peers = append(peers, store.ShellWord(address))
		}
	}
	return []string{
		"If most other members run, stop this one and let it join them anew. CONTROL is the control socket of one that runs:",
		fmt.Sprintf("  ovs-appctl -t CONTROL cluster/kick %s %s", name, word(header.ServerID, "SERVER_ID")),
		fmt.Sprintf("  mv %s %s", file, aside),
		fmt.Sprintf("  ovsdb-tool --cid=%s join-cluster %s %s %s %s", word(header.ClusterID, "CLUSTER_ID"), file, name, own, cmp.Or(strings.Join(peers, " "), "OTHER_ADDRESS")),
		"Otherwise stop all members, and let rowfs check compare their files. If this one is the best, start a new cluster from it, and let the others join that:",
		fmt.Sprintf("  mv %s %s", file, aside),
		fmt.Sprintf("  rowfs compact --salvage %s -o standalone.db", aside),
		fmt.Sprintf("  ovsdb-tool create-cluster %s standalone.db %s", file, own),
	}
}
