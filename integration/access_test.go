package integration

import (
	"strings"
	"testing"
)

// Three users who need no accounts: the file's owner, one in its group, and a stranger.
const users = `as() { local user=$1 group=$2; shift 2; setpriv --reuid $user --regid $group --clear-groups env HOME=/ GORACE=atexit_sleep_ms=0 "$@"; }
	owner() { as 61001 61001 "$@"; }; member() { as 61002 61001 "$@"; }; stranger() { as 61003 61003 "$@"; }
	`

func TestOthersGetNoMoreThanTheFileAllows(t *testing.T) {
	needRoot(t)
	e := newEnv(t)
	e.makeSwitch()
	e.sh(`chown 61001:61001 conf.db; chmod 640 conf.db; rm .conf.db.~lock~`)
	e.mount("conf.db")
	e.fails(users+`owner ls m`, "Permission denied")
	e.unmount()
	e.prints(`stat -c '%u %a' .conf.db.~lock~`, "61001 600\n")

	server := e.serve("db", "conf.db")
	e.contains(e.sh(users+`member rowfs check conf.db`), "locked by: ovsdb-server")
	server.kill()

	e.mount("conf.db", "--allow-other")
	readable := strings.Fields("Port/eth0/tag Port/eth0.json Port.jsonl Port/.schema .rowfs/dump .rowfs/log .rowfs/status .rowfs/changes/2 .rowfs/at/2/Port/eth0/tag")
	for _, file := range readable {
		e.sh(users+`member cat m/$1; cat m/$1`, file)
		e.fails(users+`stranger cat m/`+file, "Permission denied")
	}
	e.fails(users+`stranger rowfs log m`, "denied")
	e.sh(users + `member rowfs log m`)
	before := e.read("conf.db")
	for _, write := range []string{
		`sh -c 'echo 1 > m/Port/eth0/tag'`, `rm -f m/Port/eth0/tag`, `mkdir m/QoS/q`, `touch m/Port/eth0/.swp`, `sed -i s/10/1/ m/Port/eth0.json`,
		`truncate -s 0 m/Port/eth0/tag`, `rowfs txn m -- true`, `rowfs revert m 3`, `rowfs unmount m`,
	} {
		e.fails(users + `member ` + write)
	}
	e.has("conf.db", before)
	e.commits(1, users+`owner sed -i s/10/11/ m/Port/eth0/tag`)
	e.commits(1, users+`owner rowfs txn m -- sh -ec 'mkdir Interface/x; echo y > Interface/x/name; echo y >> Port/vx1/interfaces'`)
	e.contains(e.sh(`rowfs log m -n 1`), "rowfs (uid 61001)")

	// A refused text, an open transaction and an editor's file are their writer's own.
	e.fails(users + `owner bash -c 'echo private > m/Port/eth0/tag'`)
	e.prints(users+`for user in owner member; do $user grep -c private m/.rowfs/errors || true; done`, "2\n0\n")
	e.write("peek", users+`member ls ..; member ls . && exit 1; member cat "$PWD/Port/eth0/tag" && exit 1; owner cat Port/eth0/tag && exit 1; exit 0`)
	e.sh(`rowfs txn m -- bash "$PWD/peek"`)
	e.prints(users+`owner sh -c 'umask 0; echo x > m/Port/eth0/tag~; chmod 777 m/Port/eth0/tag~'; stat -c %a m/Port/eth0/tag~`, "740\n")

	// A mode that is tightened later counts too.
	e.sh(users + `member cat m/Port/*/tag; chmod 600 conf.db`)
	e.eventually("the new mode", func() bool { return e.sh(`stat -c %a m m/Port m/Port/* | uniq`) == "700\n" })
	e.fails(users+`member cat m/Port/eth0/tag`, "Permission denied")
	e.sh(`chmod 640 conf.db`)
	e.unmount()

	e.sh(`printf torn >> conf.db; umask 0; rowfs repair conf.db; rowfs compact conf.db; rowfs compact conf.db -o copy.db`)
	e.prints(`stat -c '%n %u %g %a' conf.db conf.db.before-repair copy.db`, "conf.db 61001 61001 640\nconf.db.before-repair 61001 61001 640\ncopy.db 0 0 600\n")
	e.makeExport(orientVersions[0])
	e.sh(`chown 61001:61002 export.json.gz; chmod 660 export.json.gz; rowfs mount export.json.gz m; echo 2 > m/Thing/box/count; rowfs unmount m`)
	e.prints(`stat -c '%u %g %a' export.json.gz; zcat export.json.gz | grep -c '"count":2'`, "61001 61002 660\n1\n")
}

func TestAnOrdinaryUserMounts(t *testing.T) {
	needRoot(t)
	e := newEnv(t)
	e.makeSwitch()
	e.makeExport(orientVersions[0])
	// Where no udev has given /dev/fuse its usual mode, the test's own mount namespace gets a node that has.
	e.write("script", `mkdir dev; mount -t tmpfs tmpfs dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
		mkdir home; mv conf.db export.json.gz home; chown -R nobody: home; cd home
		user() { setpriv --reuid nobody --regid nogroup --clear-groups env TMPDIR=$PWD GORACE=atexit_sleep_ms=0 "$@"; }
		trap 'user rowfs unmount m 2>/dev/null || true' EXIT
		user rowfs mount conf.db m; grep "$PWD/m" /proc/mounts | grep -o 'fuse.rowfs\|user_id=[0-9]*'
		user bash -ec 'echo 42 > m/Port/eth0/tag; sed -i s/lab/hall/ m/Bridge/br0.json; rowfs txn m -- sh -c "$0"' "$1"
		user bash -c 'echo x > m/Port/eth0/name; grep -o immutable m/.rowfs/errors'
		user rm -r ---presume-input-tty m/Port/eth0 2>&1 </dev/null | grep -o 'busy\|write-protected' || true
		user rowfs unmount m
		user rowfs mount -r conf.db m; user cat m/Port/eth0/tag m/Port/d/name
		user bash -c 'cd m/Port; kill $(sed -n "s/^pid: //p" ../.rowfs/status); while grep -q "$0" /proc/mounts; do sleep 0.05; done' "$PWD/m"
		user rowfs mount export.json.gz m; user bash -c 'echo folded > m/Thing/box/note'
		rowfs unmount m; zcat export.json.gz | grep -o folded`)
	e.contains(e.sh(`unshare --mount --propagation private bash -eo pipefail script "$1" 2>/dev/null`, addPort),
		"fuse.rowfs\nuser_id=65534\nimmutable\nbusy\n42\nd\nfolded\n")
}

func TestMountByType(t *testing.T) {
	needRoot(t)
	e := newEnv(t)
	e.makeSwitch()
	// mount clears PATH, so the program has to be in a standard place: in this namespace only.
	e.write("script", `mount --bind "$1" /usr/local/bin; mkdir m; trap 'umount m 2>/dev/null || true' EXIT
		mount -t fuse.rowfs conf.db m; echo 42 > m/Port/eth0/tag; rowfs unmount m
		echo "$PWD/conf.db $PWD/m fuse.rowfs ro,names,allow_other,nofail,max-size=1G 0 0" > fstab
		mount -T fstab "$PWD/m"; ls m/Port; cat m/Port/eth0/tag; grep mode m/.rowfs/status; umount m
		mount -t fuse.rowfs -o bogus conf.db m 2>&1 || true`)
	e.contains(e.sh(`unshare --mount --propagation private bash -e script "$1" 2>/dev/null`, binDir),
		"br0\neth0\nvx1\n42\nmode: read-only: it was asked for\n", `unknown mount option "bogus"`)
}
