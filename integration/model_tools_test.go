package integration

// The scripts of the model test. They work on the tree $R, where $F is a file and $D its row. The file
// "new" has the text that $F is to get.

const git = `g() { git --git-dir="$PWD/git" --work-tree="$R" -c user.name=t -c user.email=t@example.org -c init.defaultBranch=main "$@"; }
	rm -rf git; g init -q; g add "$D"; g commit -qm before; `

const makePatch = `diff -u --label "a/$F" --label "b/$F" "$R/$F" new > change && exit; `

const vimReplaces = `-c '%d' -c 'call setline(1, readfile("new"))' -c wq "$R/$F"`

// replacements fail, and change nothing, if the text is not valid.
var replacements = []string{
	`cat new > "$R/$F"`,
	`dash -c 'cat new > "$0"' "$R/$F"`,
	`zsh -fc 'cat new > "$0"' "$R/$F"`,
	`tee "$R/$F" < new > /dev/null`,
	`cp new "$R/$F"`,
	`cp -a new "$R/$F"`,
	`umask 077; cp --remove-destination new "$R/$F"`,
	`install new "$R/$F"`,
	`cp new moved; mv moved "$R/$F"`,
	`cp new "$R/$F.$$"; trap 'rm -f "$R/$F.$$"' EXIT; mv "$R/$F.$$" "$R/$F"`,
	`mv "$R/$F" "$R/$F.old"; trap 'rm "$R/$F.old"' EXIT; cp new "$R/$F"`,
	`sed -i -e '1r new' -e d "$R/$F"`,
	`perl -0777 -pi -e '$_ = qx(cat new)' "$R/$F"`,
	`rsync -I new "$R/$F"`,
	`rm -rf stage; mkdir -p "stage/$D"; cp new "stage/$F"; tar -C stage -c "$F" | tar -C "$R" -x`,
	vim + `-c 'set backupcopy=yes' ` + vimReplaces,
	vim + `-c 'set backupcopy=no' ` + vimReplaces,
}

// validReplacements are used with valid text only: they leave files behind after a failure, or hide it.
var validReplacements = []string{
	`{ head -n 1 new; tail -n +2 new; } > "$R/$F"`,
	`{ head -c 2 new; tail -c +3 new; } 2> /dev/null > "$R/$F"`,
	`while read -r line; do /bin/echo "$line"; done < new > "$R/$F"`,
	`dash -c 'while read -r line; do echo "$line"; done < new > "$0"' "$R/$F"`,
	`exec 3> "$R/$F"; head -n 1 new >&3; { sleep 0.05; tail -n +2 new >&3; } & exec 3>&-; wait $!`,
	`head -n 1 new > first; dd if=new of="$R/$F" bs=$(wc -c < first) oflag=sync status=none`,
	`rsync -I --inplace new "$R/$F"`,
	`sed -i.bak -e '1r new' -e d "$R/$F"; rm "$R/$F.bak"`,
	makePatch + `patch -s -d "$R" -p1 < change`,
	makePatch + git + `g apply change 2> /dev/null || (cd "$R" && git apply "$OLDPWD/change")`,
	git + `g update-index --cacheinfo 100644 "$(g hash-object -w --stdin < new)" "$F"; g checkout -q -- "$F"
		! cmp -s new "$R/$F" || g diff --quiet -- "$F" # a set comes back sorted`,
}

// removals take $F away, and some then try to remove its directory.
var removals = []string{
	`rm "$R/$F"`,
	`mv "$R/$F" moved`,
	`mv "$R/$F" "$R/$F~"; rm "$R/$F~"`,
	`rm "$R/$F"; rmdir "$R/$D" 2> /dev/null || true`,
	git + `g rm -q "$F"`,
	`diff -u --label /dev/null --label "b/$F" /dev/null "$R/$F" > change || true; patch -s -d "$R" -p1 -R < change`,
	`rm -rf stage; cp -r "$R/$D" stage; rm "stage/${F##*/}"; rsync -rc --delete stage/ "$R/$D"`,
}

// additions give $F, which is empty or missing, the text of "new".
var additions = []string{
	`cat new > "$R/$F"`,
	`umask 077; cp new "$R/$F"`,
	`install -m 600 new "$R/$F"`,
	`rsync -I new "$R/$F"`,
}

// rowRemovals delete the row $D.
var rowRemovals = []string{
	`rm -r "$R/$D"`,
	`find "$R/$D" -delete`,
	git + `g rm -qr "$D"`,
}

// identities leave the table of $D as it is.
var identities = []string{
	`find "$R/${D%/*}" -type f -print0 | xargs -0 sed -i s/nowhere/elsewhere/`,
	`rm -rf stage; cp -r "$R/$D" stage; cp -r stage/. "$R/$D"`,
	`rm -rf stage; cp -r "$R/$D" stage; rsync -aI stage/ "$R/$D"`,
	`tar -C "$R" -cf row.tar "$D"; tar -C "$R" -xf row.tar`,
}
