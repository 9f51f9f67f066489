package integration

import (
	"runtime"
	"testing"
)

func TestInstalling(t *testing.T) {
	e := newEnv(t)
	// The repository is made from the files as they are, so that uncommitted work is tested too.
	e.sh(`mkdir origin; tar -C "$1" -c --exclude=./.tools --exclude=./.git --exclude=./demo --exclude=./bin --exclude=./dist . | tar -C origin -x --no-same-owner
		cd origin; git init -q; git add .; git -c user.name=test -c user.email=test@example.org commit -qm test
		cd ..; git clone -q "file://$PWD/origin" clone`, projectDir)
	e.contains(e.sh(`cd clone; make demo; make demo; cat demo/Port/eth0/tag; bin/rowfs unmount demo; git status --short`), "Try:", "20\n")
	e.sh(`make -C clone install PREFIX="$PWD/a prefix"`)
	for _, architecture := range []string{"amd64", "arm64"} { // one at a time, to stay within a command's time limit
		e.sh(`make -C clone dist-$1`, architecture)
	}
	e.sh(`make -C clone dist; mv clone/dist .; rm -rf clone origin; mkdir tar; tar -C tar --strip-components=1 -xf dist/*-linux-$1.tar.gz; dpkg-deb -x dist/*_$1.deb deb`, runtime.GOARCH)
	e.prints(`dpkg-deb -f dist/*_arm64.deb Depends; for architecture in amd64 arm64; do
		tar -Oxf dist/*-$architecture.tar.gz --wildcards '*/bin/rowfs' > program; go version -m program | grep -o 'GOARCH=.*\|CGO_ENABLED=.*'; done`,
		"fuse3\nCGO_ENABLED=0\nGOARCH=amd64\nCGO_ENABLED=0\nGOARCH=arm64\n")
	for _, prefix := range []string{"a prefix", "tar", "deb/usr"} {
		output := e.sh(`export PATH="$PWD/$1/bin:$PATH"; rowfs --version; rowfs demo m >/dev/null; echo 42 > m/Port/eth0/tag; rowfs log m -n 1; rowfs unmount m
			man -M "$1/share/man" rowfs; ls "$1"/share/bash-completion/completions/rowfs "$1"/share/zsh/*/_rowfs "$1"/share/fish/vendor_completions.d/rowfs.fish`, prefix)
		e.contains(output, "rowfs version 0.", "wrote Port/eth0/tag", "EXIT STATUS")
	}
}
