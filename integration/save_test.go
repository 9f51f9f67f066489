package integration

import (
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// savePatterns replace $OLD by $NEW in the file $F. The file "new" has the whole new text.
var savePatterns = []struct{ name, script string }{
	{"bash builtin", `echo "$(cat new)" > "$F"`},
	{"bash redirection", `cat new > "$F"`},
	{"dash builtin", `dash -c 'printf "%s\n" "$(cat new)" > "$F"'`},
	{"dash redirection", `dash -c 'cat new > "$F"; true'`},
	{"zsh redirection", `zsh -fc 'cat new > "$F"; true'`},
	{"in two pieces", `{ head -c 1 new; tail -c +2 new; } > "$F"`},
	{"tee", `tee "$F" < new`},
	{"cp", `cp new "$F"`},
	{"cp -a", `cp -a new "$F"`},
	{"cp --remove-destination", `cp --remove-destination new "$F"`},
	{"install", `install new "$F"`},
	{"mv from outside", `mv new "$F"`},
	{"temporary file", `cat new > "$F.tmp" && mv "$F.tmp" "$F"`},
	{"mktemp", `T=$(mktemp -p "${F%/*}"); cat new > "$T"; mv "$T" "$F"`},
	{"dd in place", `dd if=new of="$F" conv=notrunc,fsync`},
	{"sed -i", `sed -i "s/\b$OLD\b/$NEW/" "$F"`},
	{"sed -i.bak", `sed -i.bak "s/\b$OLD\b/$NEW/" "$F"; grep -w "$OLD" "$F.bak"; rm "$F.bak"`},
	{"perl -pi", `perl -pi -e "s/\b$OLD\b/$NEW/" "$F"`},
	{"perl -pi.orig", `perl -pi.orig -e "s/\b$OLD\b/$NEW/" "$F"; rm "$F.orig"`},
	{"patch", `diff -u "$F" new > change || true; patch "$F" change`},
	{"rsync", `rsync -I new "$F"`},
	{"rsync --inplace", `rsync -aI --inplace new "$F"`},
	{"vim backupcopy=yes", vim + `-c 'set backupcopy=yes' -c "%s/\<$OLD\>/$NEW/" -c wq "$F"`},
	{"vim backupcopy=no", vim + `-c 'set backupcopy=no' -c "%s/\<$OLD\>/$NEW/" -c wq "$F"`},
	{"vim backupcopy=auto", vim + `-c 'set backupcopy=auto' -c "%s/\<$OLD\>/$NEW/" -c wq "$F"`},
	{"emacs", `emacs -Q --batch --eval '(setq backup-enable-predicate (lambda (_) t))' "$F" \
		--eval "(progn (re-search-forward \"\\\\b$OLD\\\\b\") (replace-match \"$NEW\") (do-auto-save) (save-buffer))"; rm "$F~"; rm -f "${F%/*}/#${F##*/}#"`},
	{"nano", ""},
}

const vim = `vim -Nu NONE -i NONE -es -c 'set backupskip= writebackup' `

// subject is an integer field in a mounted database, and the real engine's word on its value.
type subject struct {
	row, field string
	extensions []string
	set        string // a collection of the same row
	judge      func(e *env) string
}

var backends = map[string]func(e *env) subject{
	"log": func(e *env) subject {
		e.mountSwitch()
		return subject{"m/Port/eth0", "tag", []string{".json"}, "trunks", func(e *env) string {
			equal(e, "records", len(e.records("conf.db"))-1, e.lastTxn())
			e.unmount()
			e.serve("db", "conf.db")
			return e.sh(vsctl + `get Port eth0 tag`)
		}}
	},
	"server": func(e *env) subject {
		e.serveSwitch()
		before := len(e.records("conf.db"))
		e.mount("unix:db.sock")
		return subject{"m/Port/eth0", "tag", []string{".json"}, "trunks", func(e *env) string {
			equal(e, "the server's records", len(e.records("conf.db"))-before, e.lastTxn())
			return e.sh(vsctl + `get Port eth0 tag`)
		}}
	},
	"export": func(e *env) subject {
		e.mountExport()
		e.sh(`jq '. + {size: 10, sizes: []}' m/Thing/crate.json > crate; mv crate m/Thing/crate.json`)
		return subject{"m/Thing/crate", "size", []string{".json", ".csv"}, "sizes", func(e *env) string {
			e.unmount()
			for _, record := range e.imported(orientVersions[0], "export.json.gz") {
				if rest, ok := strings.CutPrefix(record, "Thing(count=Long:6 name=String:crate size=Integer:"); ok {
					return strings.Replace(rest, " sizes=list[Integer:1, Integer:2, Integer:3])", "\n", 1) // and no other field
				}
			}
			return ""
		}}
	},
}

func eachBackend(t *testing.T, f func(*env, subject)) {
	t.Helper()
	for name, setUp := range backends {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			e := newEnv(t)
			f(e, setUp(e))
		})
	}
}

func TestSavePatterns(t *testing.T) {
	eachBackend(t, func(e *env, s subject) {
		value := 500
		e.write(s.row+"/"+s.field, "500\n")
		for _, file := range append([]string{"/" + s.field}, s.extensions...) {
			for _, pattern := range savePatterns {
				e.sub(pattern.name+" on "+strings.Trim(file, "/"), func(e *env) {
					old, listing := strings.TrimSpace(e.read(s.row+"/"+s.field)), e.sh(`ls -A "$1" "$1/.."`, s.row)
					value++
					variables := "export F=" + s.row + file + " OLD=" + old + " NEW=" + strconv.Itoa(value) + "; "
					want := e.sh(variables + `sed "s/\b$OLD\b/$NEW/" "$F" | tee new`)
					before := e.lastTxn()
					if pattern.script == "" {
						e.saveWithNano(s.row+file, old, strconv.Itoa(value))
					} else {
						e.sh(variables + pattern.script)
					}
					equal(e, "transactions", e.lastTxn()-before, 1)
					e.has(s.row+file, want)
					e.has(s.row+"/"+s.field, strconv.Itoa(value)+"\n")
					equal(e, "files", e.sh(`ls -A "$1" "$1/.."`, s.row), listing)
				})
			}
		}
		e.commits(1, `echo 1 >> "$1"`, s.row+"/"+s.set)
		e.commits(1, `dash -c 'echo 2 >> "$0"' "$1"`, s.row+"/"+s.set)
		e.commits(1, `echo 3 | tee -a "$1"`, s.row+"/"+s.set)
		e.has(s.row+"/"+s.set, "1\n2\n3\n")
		e.commits(0, `touch "$1"; chmod 600 "$1"; cat "$1" > same; cp same "$1"; sed -i s/x/y/ "$1"; : >> "$1"`, s.row+"/"+s.field)
		e.commits(0, `sleep 1.3`) // no unlink is still held
		e.has("m/.rowfs/errors", "")
		equal(e, "the real engine's value", s.judge(e), strconv.Itoa(value)+"\n")
	})
}

func (e *env) saveWithNano(file, old, now string) {
	nano := e.inTerminal("nano", "--ignorercfiles", "--locking", file)
	nano.expect("Read ")
	search := old
	if strings.HasSuffix(file, ".json") {
		search, now = ": "+old+",", ": "+now+","
	}
	nano.press("\x1c" + search + "\r" + now + "\ra")
	nano.expect("Replaced")
	nano.press("\x0f\r")
	nano.expect("Wrote")
	nano.press("\x18")
	equal(e, "nano's exit code", nano.exitCode(), 0)
}

func TestARefusedSaveKeepsTheValue(t *testing.T) {
	eachBackend(t, func(e *env, s subject) {
		file := s.row + "/" + s.field
		e.write("bad", "abc\n")
		for _, script := range []string{
			`echo abc > $F`, `printf abc > $F`, `dash -c 'echo abc > $F'`, `dash -c 'cat bad > $F'`, `cp bad $F`, `tee $F < bad`,
			`echo abc >> $F`, `sed -i s/10/abc/ $F`, `cp bad moved; mv moved $F`, `rsync -I bad $F`, `{ echo 1; echo 2; } > $F`,
			vim + `-c 'set backupcopy=no' -c %s/10/abc/ -c wq $F`, vim + `-c 'set backupcopy=yes' -c %s/10/abc/ -c wq $F`,
		} {
			e.sub(script, func(e *env) {
				e.refuses("export F="+file+"; "+script, "", "field "+s.field, "integer", "    > ")
				e.has(file, "10\n")
			})
		}
		e.refuses(`echo '{"broken' > `+s.row+`.json`, einval, "line 1", `> {"broken`)
		e.commits(0, `sleep 1.3`)
		e.has(file, "10\n")
	})
}

func TestPiecewiseWritesLoseNoRow(t *testing.T) {
	e := newEnv(t)
	e.mountSwitch()
	e.sh(`sort -r m/Bridge/br0/ports > all; head -n 1 all > a; tail -n +2 all > b; cp m/.rowfs/dump before`)
	for _, shell := range []string{"bash", "dash", "zsh"} {
		e.commits(0, shell+` -c '{ cat a; cat b; } > m/Bridge/br0/ports'`)
		e.commits(0, shell+` -c 'for port in $(cat all); do echo $port; echo $port >&2; done > m/Bridge/br0/ports'`)
		e.commits(0, shell+` -c 'exec 3> m/Bridge/br0/ports; (cat a) >&3; (cat b) >&3; exec 3>&-'`)
	}
	// Not even fsync lets rows go, since more text may follow.
	before := e.lastTxn()
	file, err := os.OpenFile(e.path("m/Bridge/br0/ports"), os.O_WRONLY|os.O_TRUNC, 0)
	e.must(err)
	for _, line := range strings.SplitAfter(e.read("all"), "\n")[:3] {
		_, err = file.WriteString(line)
		e.must(err)
		e.must(file.Sync())
		equal(e, "ports", len(e.list("m/Port")), 3)
	}
	e.must(file.Close())
	equal(e, "transactions", e.lastTxn(), before)
	e.sh(`diff before m/.rowfs/dump`)
	e.agreesWithTool("conf.db")

	// The opener may close before the child that it gave the file to has written.
	e.commits(1, `perl -e 'open(F, ">", $ARGV[0]); if (!fork) { select(undef, undef, undef, 0.3); print F "77\n"; close(F) or die; exit } close(F); wait; exit $? >> 8' m/Port/eth0/tag`)
	e.has("m/Port/eth0/tag", "77\n")
	e.unmount()
}

func TestClearingAndRemoving(t *testing.T) {
	t.Parallel()
	e := newEnv(t)
	e.mountSwitch()
	for _, script := range []string{`: > "$1"`, `truncate -s 0 "$1"`, `cp /dev/null "$1"`, `perl -e 'truncate($ARGV[0], 0) or die' "$1"`} {
		e.write("m/Port/eth0/tag", "5")
		e.commits(1, script+`; test ! -s "$1"`, "m/Port/eth0/tag")
		e.has("m/Port/eth0/tag", "")
	}
	e.commits(1, `rm m/Interface/vx1/type m/Interface/vx1/options; test ! -e m/Interface/vx1/type; sleep 1.3`)
	e.has("m/Interface/vx1/type", "\n")
	e.has("m/Interface/vx1/options", "")

	e.refuses(`rm -rf m/Port/eth0`, ebusy, "table Port", "(eth0)", "field ports of Bridge/")
	e.commits(0, `rm m/Port/eth0.json; sleep 1.3`)
	e.contains(e.lastRefusal(), "rmdir")
	e.commits(0, `rm -f m/Port/eth0/name; sleep 1.3`)
	e.contains(e.lastRefusal(), "immutable")

	e.commits(1, `mkdir m/QoS/fast`)
	e.commits(1, `echo linux-htb > m/QoS/fast/type`)
	e.commits(1, `rm -r m/QoS/fast; sleep 1.3`)
	equal(e, "rows", e.list("m/QoS"), nil)

	// One record collects the port and its interface, and drops the mirror's weak reference.
	e.commits(1, `sed -i /$(jq -r ._uuid m/Port/eth0.json)/d m/Bridge/br0/ports`)
	e.prints(`cat m/Port/*/name m/Interface/*/name m/Mirror/watch/select_src_port | sort`, "br0\nbr0\nvx1\nvx1\n")
	e.prints(`tail -n 1 conf.db | jq -c 'keys'`, `["Bridge","Interface","Mirror","Port","_comment","_date"]`+"\n")
	e.agreesWithTool("conf.db")
	e.unmount()
}

func TestInserting(t *testing.T) {
	e := newEnv(t)
	e.mountShapes()
	const id = "11111111-2222-3333-4444-555555555555"
	e.commits(1, `echo '{"floor": 1, "words": ["b", "a", "b"]}' > m/Item/one.json`)
	e.commits(1, `echo '{"name": "two", "floor": 2}' > m/Item/`+id+`.json`)
	e.commits(1, `sed 's/"floor": 1/"floor": 3/' m/Item/one.json > m/Item/copy.json`)
	e.commits(1, `mkdir m/Item/zero`)
	e.commits(2, `echo '{"floor": 7}' | tee m/Item/host.tmp.json > m/Item/host.old.json; rm m/Item/host.tmp.json; rmdir m/Item/host.old`)
	e.commits(1, vim+`-c 'call setline(1, "{\"floor\": 4}")' -c wq m/Item/typed.json`)
	e.prints(`cat m/Item/*/name | sort | xargs; cat m/Item/copy/words m/Item/`+id+`/name`, "copy one two typed zero\na\nb\ntwo\n")
	e.refuses(`echo '{"name": "y", "floor": 9}' > m/Item/x.json`, einval, `named "x"`)
	e.refuses(`cp m/Item/one.json m/Item/two.json`, eperm, "_uuid")
	e.refuses(`echo 1 > m/Item/stray`, einval, "ROW.json")
	e.refuses(`echo 1 > m/Item/one/unknown`, einval, "unknown field", "floor")
	e.refuses(`cp m/Item/one/floor m/Item/one/unknown`, einval, "unknown field")
	e.refuses(`mkdir m/Table`, eperm, "only a table")
	e.refuses(`mv m/Item/one m/Item/uno`, eperm, "renamed")
	equal(e, "a refused new file is left", e.exists("m/Item/x.json"), false)

	// What a row file leaves out is reset, and a field that changed since the open is left alone.
	file, err := os.OpenFile(e.path("m/Item/one.json"), os.O_WRONLY|os.O_TRUNC, 0)
	e.must(err)
	e.write("m/Item/one/note", "meanwhile")
	_, err = file.WriteString(`{"name": "uno", "floor": 1, "note": ""}`)
	e.must(err)
	e.must(file.Close())
	e.prints(`cat m/Item/uno/note m/Item/uno/words; test ! -e m/Item/one`, "meanwhile\n")

	e.must(e.save("m/Item/uno/floor", "8"))
	if err := e.save("m/Item/uno/name", "two"); !strings.Contains(err.Error(), syscall.EEXIST.Error()) {
		t.Errorf("a duplicate name without a final LF gave %v at close", err)
	}
	e.agreesWithTool("shapes.db")
	e.unmount()
}
