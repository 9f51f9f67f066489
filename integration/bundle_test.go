package integration

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
)

// makeReport leaves a directory sos with a switch's database, an export with a journal, and other files.
func (e *env) makeReport() {
	e.makeSwitch()
	e.sh(`mkdir -p sos/etc/openvswitch sos/var/log sos/z; cp conf.db sos/etc/openvswitch; seq 30000 > sos/var/log/messages; gzip -k sos/var/log/messages
		cp "$1/store/source/testdata/journal-v1.json.gz" sos/etc/export; xz -c conf.db > sos/z/last.xz`, projectDir)
}

func (e *env) listed() string { return e.sh(`cut -f1,3 m/.rowfs/databases`) }

// containers are commands that pack sos into the file bundle.
var containers = map[string]string{
	"tar": `tar --sort=name -cf bundle sos`, "old tar": `tar --sort=name --format=v7 -cf bundle sos`, "pax": `tar --sort=name --format=pax -cf bundle sos`,
	"gzip": `tar --sort=name -czf bundle sos`, "xz": `tar --sort=name -cJf bundle sos`, "zstd": `tar --sort=name -c sos | zstd -q --long > bundle`,
	"bzip2": `tar --sort=name -c sos | bzip2 -1 > bundle`, "xz in streams": `tar --sort=name -c sos | split -b 50k --filter=xz > bundle`,
	"zip": `zip -qr b.zip sos; mv b.zip bundle`, "zip with bzip2": `zip -qr -Z bzip2 b.zip sos; mv b.zip bundle`, "piped zip": `zip -qr - sos | gzip > bundle`,
}

func TestEachContainerShowsWhatAMountOfTheFileDoes(t *testing.T) {
	e := newEnv(t)
	e.makeReport()
	e.sh(`rowfs mount -r --names conf.db switch; rowfs mount -r --names sos/etc/export export`)
	for name, pack := range containers {
		e.sub(name, func(e *env) {
			e.sh(pack)
			e.contains(e.mount("bundle", "--names"), "3 database(s)")
			equal(e, "the list", e.listed(), "sos/etc/export\t-\nsos/etc/openvswitch/conf.db\tOpen_vSwitch\nsos/z/last.xz\tOpen_vSwitch\n")
			e.prints(`ls m/sos`, "etc\nz\n")
			e.sh(`same() { for part in . .rowfs/dump .rowfs/log .rowfs/at/2 .rowfs/changes; do diff -r "$1/$part" "$2/$part"; done; }
				same switch m/sos/etc/openvswitch/conf.db; same export m/sos/etc/export`)
			e.unmount()

			// What comes before the cut is still there. A zip archive has its list at the end.
			e.sh(`truncate -s $(($(stat -c %s bundle) * 3 / 4)) bundle`)
			if strings.Contains(pack, "zip -") && !strings.Contains(pack, "bzip2 -") {
				e.fails(`rowfs mount bundle m`, "truncated")
				return
			}
			e.fails(`rowfs check bundle`, "truncated")
			if name != "zstd" { // whose one block is lost whole
				e.contains(e.mount("bundle"), "warning", "truncated")
				e.sh(`grep -q truncated m/.rowfs/databases; rowfs diff conf.db m/sos/etc/openvswitch/conf.db`)
				e.unmount()
			}
		})
	}
}

func TestCommandsTakeADatabaseInAMountedBundle(t *testing.T) {
	e := newEnv(t)
	e.makeReport()
	e.sh(`mkdir store; cp conf.db store/one; cp conf.db store/two; head -c -20 conf.db > store/torn; tail -c 2000 conf.db > store/end
		ovsdb-tool transact store/two '["Open_vSwitch",{"op":"update","table":"Port","where":[["name","==","eth0"]],"row":{"tag":77}}]'
		tar czf sos/store.tar.gz -C store one two torn end; ln -s etc/openvswitch/conf.db sos/link
		mkdir sos/m; cp conf.db sos/m/hidden; ln -s sos/m m; rowfs mount -r conf.db sos/other`)
	e.contains(e.mount("sos", "--names"), "6 database(s)", "torn tail", "missing start")
	e.prints(`cd m/store.tar.gz; rowfs diff one two --stat || echo $?; rowfs diff one two@$(($(rowfs log two -n 1 | cut -f1) - 1))
		rowfs dump two/Port/eth0/tag; rowfs log two -p -n 1 two/Port/eth0/tag | grep "^[-+][0-9]"; rowfs diff ../link "$OLDPWD/conf.db"`,
		"Port ~1\n1\nPort/eth0/tag:77\n-10\n+77\n")
	e.prints(`cd m/link; cat Bridge/br0/.refs/ports/eth0/tag Port/.where/tag=10/*/name`, "10\neth0\n")
	label := make([]byte, 64)
	n, err := syscall.Getxattr(e.path("m/link/Port/eth0/name"), "user.rowfs.type", label)
	e.must(err)
	equal(e, "a field's type", string(label[:n]), "string")
	e.contains(e.sh(`rowfs dump m/store.tar.gz/torn`), "warning", "torn tail", "Port/eth0/tag:10")
	e.fails(`rowfs dump m/store.tar.gz/end`, "missing start")
	e.fails(`rowfs log m/etc`, ".rowfs/databases lists them")
	e.fails(`rowfs check m/link`, "name the file or the bundle itself")
	e.fails(`echo 1 > m/link/Port/eth0/tag`, erofs)
	e.fails(`rowfs txn m/link -- true`, "read-only: it is a bundle")

	// The mount keeps what it has found.
	e.prints(`rm -r sos/z; cat m/z/last.xz/Port/eth0/tag`, "10\n")
	e.sh(`rowfs unmount m; rowfs unmount sos/other`)
}

func TestCheckComparesEachClusterOfABundle(t *testing.T) {
	e := newEnv(t)
	e.makeSurvivors()
	e.sh(`mkdir -p gather/c; tar czf gather/a.tgz a; zip -qr gather/b.zip b
		ovsdb-tool create-cluster gather/c/other "$1" unix:other.sock; ovsdb-tool create gather/c/alone "$1"`, shapesSchema)
	e.prints(`rowfs check gather --json | jq -c '[.ok, (.files | length), .recover_from]'`, `[true,4,"gather/b.zip/b/ovnnb_db.db"]`+"\n")
	e.contains(e.sh(`rowfs check gather/a.tgz gather/b.zip`), "recover from: gather/b.zip/b/ovnnb_db.db")
	e.fails(`cp a/ovnnb_db.db gather/twin; rowfs check gather`, "have the same server id")
}

func TestCompressedFilesAndStandardInput(t *testing.T) {
	e := newEnv(t)
	e.makeSwitch()
	want, state := e.sh(`rowfs dump conf.db`), e.toolState("conf.db")
	for _, pack := range []string{"cat", "gzip", "xz", "bzip2", "zstd"} {
		e.sh(pack + ` < conf.db > packed`)
		e.prints(`cat packed | rowfs dump -; rowfs diff packed conf.db; rowfs diff - packed < packed`, want)
		e.prints(`rowfs log - < packed; rowfs dump -@2 < packed`, e.sh(`rowfs log conf.db; rowfs dump conf.db@2`))
		e.contains(e.sh(`cat packed | rowfs check -`), "0 problem(s)")
		e.fails(`rowfs compact - < packed`, "-o OUT")
		e.sh(`rm -f out.db; cat packed | rowfs compact - -o - | rowfs compact - -o out.db`)
		equal(e, "the copy through "+pack, e.toolState("out.db"), state)
		e.contains(e.sh(`cat packed | rowfs mount - m`), "read-only", "-o OUT writes an editable copy")
		e.has("m/.rowfs/dump", want)
		e.unmount()
		e.fails(`rowfs check - --max-size 5k < packed`, "--max-size")
		e.fails(`head -c -9 packed > cut; rowfs check cut`)
	}
	e.contains(e.mount("packed"), "compressed with zstd", "read-only")
	e.fails(`echo 1 > m/Port/eth0/tag`, erofs)
	e.unmount()
	e.prints(`tar cz conf.db | rowfs mount - m 2> /dev/null; cat m/conf.db/Port/eth0/tag; rowfs unmount m`, "10\n")
	e.fails(`tar c conf.db | rowfs dump -`, "standard input is a tar archive; rowfs mount shows")
	e.fails(`rowfs dump - < /dev/null`, "standard input is empty")
}

func TestPrintedTextIsNamed(t *testing.T) {
	e := newEnv(t)
	e.serveSwitch()
	for command, says := range map[string]string{
		"ovs-vsctl --db=unix:db.sock list Port": "ovs-vsctl list", "ovs-vsctl --db=unix:db.sock show": "ovs-vsctl show",
		"ovsdb-client dump unix:db.sock": "ovsdb-client dump", "ovsdb-client -f list dump unix:db.sock Open_vSwitch Port": "ovsdb-client dump",
		"ovsdb-client -f json dump unix:db.sock": "ovsdb-client dump", "ovsdb-client -f csv dump unix:db.sock": "ovsdb-client dump",
	} {
		e.fails(command+` > text; rowfs mount text m`, "text from "+says, "ovsdb-client backup")
		e.fails(`tar cf text.tar text; rowfs mount text.tar m`, "no database", "text from "+says)
	}
}

// A sosreport has /var/log/lastlog, which can be terabytes of holes.
func TestASparseMemberDoesNotCountAsUnpacked(t *testing.T) {
	e := newEnv(t)
	e.makeSwitch()
	for _, format := range []string{"gnu", "pax"} {
		e.sh(`truncate -s 20G lastlog; echo end >> lastlog; tar --format=$1 -Sczf bundle lastlog conf.db`, format)
		e.mount("bundle")
		equal(e, "the list", e.listed(), "conf.db\tOpen_vSwitch\n")
		e.unmount()
	}
}

func TestABundleLeavesNothingBehind(t *testing.T) {
	e := newEnv(t)
	e.makeSwitch()
	e.sh(`mkdir tmp; tar cPzf bundle --transform "s|^|$PWD/tmp/../escaped-|" conf.db; TMPDIR=$PWD/tmp rowfs mount bundle m`)
	e.prints(`ls -A tmp; find m -name Port -maxdepth 6 -printf '%f\n'`, "Port\n")
	e.contains(e.listed(), "/tmp/%2E./escaped-conf.db")
	e.must(syscall.Kill(e.number(e.status("pid")), syscall.SIGKILL))
	e.eventually("the daemon's end", func() bool { return !e.exists("m/.rowfs/status") })
	e.prints(`rowfs unmount m; ls -A tmp; ls | grep escaped || true`, "")
	e.fails(`TMPDIR=$PWD/missing rowfs mount bundle m`, "set TMPDIR")
}

func TestManyDatabasesAreSearchedWithinABudget(t *testing.T) {
	const databases = 30
	e := newEnv(t)
	e.makeSwitch()
	e.sh(`mkdir many; for i in $(seq $1); do cp conf.db many/$i; done`, fmt.Sprint(databases))
	e.mount("many", "--memory", "1M")
	equal(e, "databases in memory at first", e.status("loaded"), "0")
	e.prints(`cd m/1/Port/eth0; ls -d ../../../*/ | xargs -P 4 -I{} grep -c remote_ip {}.rowfs/dump | uniq -c | xargs; cat tag`, fmt.Sprintf("%d 1\n10\n", databases))
	if loaded := e.number(e.status("loaded")); loaded > 6 {
		t.Errorf("%d databases are still in memory", loaded)
	}
	e.unmount()
}

func TestOthersSeeOnlyTheMembersThatTheyCouldRead(t *testing.T) {
	needRoot(t)
	e := newEnv(t)
	e.makeSwitch()
	e.sh(`mkdir -p all/closed; chmod 644 conf.db; for name in public private closed/inner; do cp conf.db all/$name; done; tar cf all/group.tar conf.db
		chown -R 61001:61001 all; chmod 600 all/private; chmod 700 all/closed; chmod 640 all/group.tar`)
	e.mount("all", "--allow-other")
	paths := []string{"closed/inner", "group.tar/conf.db", "private", "public"}
	for range 2 { // the second time from the kernel's caches
		for user, want := range map[string]string{"owner": strings.Join(paths, "\n"), "member": "group.tar/conf.db\npublic", "stranger": "public"} {
			e.prints(users+user+` cut -f1 m/.rowfs/databases`, want+"\n")
			e.prints(users+`for path in `+strings.Join(paths, " ")+`; do if `+user+` cat m/$path/Port/eth0/tag &> /dev/null; then echo $path; fi; done`, want+"\n")
		}
	}
	e.fails(users+`stranger rowfs dump m/private`, "no database")
	e.unmount()
}
