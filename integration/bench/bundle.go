package main

import (
	"archive/tar"
	"fmt"
	"io"
	"os"
	"strconv"

	"github.com/klauspost/compress/gzip"
)

const (
	bundledDatabases = 200
	bundledPorts     = 2000
	// budget is the default of --memory, in MiB.
	budget = 512
)

// gathered is a tar.gz with a northbound log for each node.
func gathered() string {
	log := must(os.ReadFile(ovnLog(bundledPorts)))
	return generated(fmt.Sprintf("bundle-%d.tar.gz", bundledDatabases), func(w io.Writer) {
		packer := gzip.NewWriter(w)
		archive := tar.NewWriter(packer)
		for i := range bundledDatabases {
			check(archive.WriteHeader(&tar.Header{Name: fmt.Sprintf("store/node%d_nbdb", i), Mode: 0o644, Size: int64(len(log))}))
			must(archive.Write(log))
		}
		check(archive.Close())
		check(packer.Close())
	})
}

func bundle() {
	file, all := gathered(), strconv.Itoa(bundledDatabases)
	ours, theirs := inTurn(*rounds, mountAndRead(file, ".rowfs/databases", "store/node199_nbdb"), command(all, `tar tzf "$1" | wc -l`, file))
	reportWithin("mount a tar.gz of 200 databases, and list them", "tar tzf", ours, theirs, 1.5)

	m := mountOf(file)
	defer m.unmount()
	search := expect(all, `grep -lF "$2" "$1"/store/*/.rowfs/dump | wc -l`, string(m), portAddress)
	peak := m.memory("VmHWM")
	row("peak memory during a grep over all their dumps, of "+duration(search), fmt.Sprintf("%.0f MiB", peak), fmt.Sprintf("the budget: %d MiB", budget),
		fmt.Sprintf("%.2fx", peak/budget), "at most 1x", peak <= budget)
}
