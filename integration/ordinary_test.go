package integration

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

func TestReadersSeeCommittedValuesOnly(t *testing.T) {
	eachBackend(t, func(e *env, s subject) {
		file := s.row + "/" + s.set
		e.write(file, "1\n2\n")
		for _, unsaved := range []string{"", "3", "3\n4\n5\n6"} {
			writer, err := os.OpenFile(e.path(file), os.O_WRONLY|os.O_TRUNC, 0)
			e.must(err)
			_, err = writer.WriteString(unsaved)
			e.must(err)
			// No process is started while it is open: its fork would close a duplicate.
			info, err := os.Stat(e.path(file))
			e.must(err)
			equal(e, "the size beside "+unsaved, info.Size(), 4)
			e.has(file, "1\n2\n")
			e.must(writer.Truncate(0))
			_, err = writer.WriteAt([]byte("1\n2\n"), 0)
			e.must(err)
			e.must(writer.Close())
		}
		e.prints(`F=`+file+`; { tar -c $F | tar -xO; rsync $F copy; cat copy; git hash-object $F; printf '1\n2\n' >&3; } 3> $F`,
			"1\n2\n1\n2\n"+e.sh(`seq 2 | git hash-object --stdin`))
	})
}

func (e *env) mapped(name string) string {
	e.Helper()
	file, err := os.Open(e.path(name))
	e.must(err)
	defer func() { e.must(file.Close()) }()
	info, err := file.Stat()
	e.must(err)
	data, err := unix.Mmap(int(file.Fd()), 0, int(info.Size()), unix.PROT_READ, unix.MAP_SHARED)
	e.must(err)
	defer func() { e.must(unix.Munmap(data)) }()
	return string(data)
}

func TestAFileIsAnOrdinaryFile(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch()
	const tag = "m/Port/eth0/tag"
	watch, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	e.must(err)
	defer func() { e.must(unix.Close(watch)) }()
	_, err = unix.InotifyAddWatch(watch, e.path(tag), unix.IN_MODIFY)
	e.must(err)
	for _, value := range []string{"7\n", "1234\n", "8\n"} {
		e.write(tag, value)
		if n, err := unix.Read(watch, make([]byte, 4096)); n <= 0 {
			t.Errorf("the watcher heard nothing of %q: %v", value, err)
		}
		e.eventually("mmap, which before Linux 6.6 takes a quiet moment", func() bool {
			_, code := e.try(`perl -e 'open(F, "<", $ARGV[0]); exit(syscall($ARGV[1], 0, 1, 1, 1, fileno(F), 0) == -1)' "$1" `+strconv.Itoa(unix.SYS_MMAP), tag)
			return code == 0
		})
		equal(e, "the mapped field", e.mapped(tag), value)
		equal(e, "the mapped row file", e.mapped("m/Port/eth0.json"), e.read("m/Port/eth0.json"))
	}

	// However files are shuffled, no two names have one inode number.
	e.prints(`cd m/Port/eth0; sed -i.1 s/8/9/ tag; sed -i.2 s/9/10/ tag; mv tag tag.3; cp tag.3 tag; ls -Ai | awk '{ print $1 }' | sort | uniq -d
		stat -c %i * | sort | uniq -d; cat tag.1 tag.2 tag.3; cmp -s tag tag.1 || mv tag.1 tag; cat tag; rm tag.2 tag.3`, "8\n9\n10\n8\n")
	e.unmount()
}

func TestFlockProtectsAnIncrement(t *testing.T) {
	const workers, rounds = 4, 250
	e := newEnv(t)
	e.mountSwitch()
	paths := []string{"m/Port/eth0/tag", "m/Port/" + strings.TrimSpace(e.sh(`jq -r ._uuid m/Port/eth0.json`)) + "/tag"}
	e.prints(`flock `+paths[0]+` sh -c 'sed -i s/10/0/ $0; flock -n $1 true || echo held' `+strings.Join(paths, " ")+`; flock -n `+paths[1]+` echo free`, "held\nfree\n")
	var running sync.WaitGroup
	for worker := range workers {
		running.Go(func() {
			for range rounds {
				if err := incrementUnderLock(e.path(paths[worker%2]), worker < 2); err != nil {
					t.Error(err)
				}
			}
		})
	}
	running.Wait()
	e.has(paths[0], fmt.Sprintln(workers*rounds))
	e.unmount()
}

func incrementUnderLock(path string, unlock bool) error {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	n := 0
	for err = syscall.EINTR; errors.Is(err, syscall.EINTR); {
		err = unix.Flock(int(file.Fd()), unix.LOCK_EX)
	}
	if err == nil {
		_, err = fmt.Fscan(file, &n)
	}
	if err == nil {
		_, err = file.WriteAt(fmt.Appendln(nil, n+1), 0)
	}
	if err == nil && unlock {
		err = unix.Flock(int(file.Fd()), unix.LOCK_UN)
	}
	return errors.Join(err, file.Close())
}

func TestGrowingFilesCanBeTailed(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch()
	e.sh(`rowfs mount -r conf.db follower; echo 1 > m/Port/eth0/trunks; echo x 2> /dev/null > m/Port/eth0/tag || true`)
	files := []string{"m/.rowfs/log", "follower/.rowfs/log", "m/.rowfs/errors", "m/Port/eth0/trunks"}
	var tails []*process
	for i, file := range files {
		tails = append(tails, e.start("bash", "-c", `exec tail -n +1 -s 0.05 -f "$0" &> "$1"`, file, fmt.Sprint("seen", i)))
		e.eventually("the start of "+file, func() bool { return e.peek(fmt.Sprint("seen", i)) == e.read(file) })
	}
	e.sh(`for i in $(seq 2 110); do echo $i >> m/Port/eth0/trunks; ! echo x$i 2> /dev/null > m/Port/eth0/tag; done`)
	for i, file := range []string{files[0], files[0], "", files[3]} {
		if file != "" {
			e.shows(fmt.Sprint("seen", i), e.read(file))
		}
	}
	e.eventually("every refusal, once", func() bool { return strings.Count(e.peek("seen2"), "    > x") == 110 })
	equal(e, "refusals that a new reader sees", strings.Count(e.read(files[2]), "    > x"), 100)
	for _, tail := range tails {
		tail.kill()
	}
	e.unmount()
}

func TestNewFilesAreStoredOrNamed(t *testing.T) {
	for view := range procViews {
		t.Run(view, func(t *testing.T) {
			e := newEnv(t)
			e.makeExport(orientVersions[0])
			unmount := e.mountWithView(view, "export.json.gz")
			e.sh(`umask 077; echo '{"n": 1}' > row; echo word > field; cd m/Thing
				cp ../../row copied.json; (set -C; cat ../../row > clobbered.json); install ../../field box/installed; cp ../../field box/sedentary
				touch waiting.json; cat ../../row > waiting.json; touch empty.json; echo draft > box/count.draft`)
			e.fails(`umask 077; cp field m/Thing/stray`, einval)
			e.eventually("the ambiguous file's adoption", func() bool { return strings.Contains(e.read("m/Thing/box.json"), "sedentary") })
			e.prints(`grep ^temporary m/.rowfs/status`, "temporary file: Thing/box/count.draft\ntemporary file: Thing/empty.json\n")
			e.contains(unmount(), "Thing/box/count.draft: this temporary file", "Thing/empty.json: this temporary file")
			e.contains(strings.Join(e.imported(orientVersions[0], "export.json.gz"), "\n"),
				"n=Integer:1 name=String:copied", "name=String:clobbered", "name=String:waiting", "installed=String:word", "sedentary=String:word")
		})
	}
}

func TestCareful(t *testing.T) {
	e := newEnv(t)
	e.serveSwitch()
	e.mount("unix:db.sock", "--careful", "--names")
	const ports = "m/Bridge/br0/ports"
	for _, script := range []string{`mistyped > $F`, `grep -v eth0 $F > $F`, `sed -i /eth0/d $F`, `rm $F`, `echo vx1 | tee $F`, `truncate -s 0 m/Port/eth0/tag`} {
		e.refuses("F="+ports+"; "+script, "", "careful", "rowfs txn")
	}
	e.commits(0, `: > $1; echo vx1 > $1; mv $1 $1~; rowfs txn m -- true; rm $1~`, ports)
	e.prints(vsctl+`list-ports br0`, "eth0\nvx1\n")
	e.commits(1, `rowfs txn m -- sed -i /eth0/d Bridge/br0/ports`)
	e.commits(2, `rowfs txn m -- sh -ec 'mkdir QoS/q Queue/q; echo 0=q > QoS/q/queues'; rm -r m/QoS/q`)
	e.commits(1, `rmdir m/Queue/q`)
	e.prints(vsctl+`list-ports br0 -- list QoS -- list Queue | xargs`, "vx1\n")
}
