PREFIX ?= /usr/local
VERSION ?= 0.2.0
TESTFLAGS ?=
FUZZTIME ?= 2m
LINT_VERSION := v2.12.2
LINT := .tools/lint-$(LINT_VERSION)/golangci-lint
BUILD := CGO_ENABLED=0 go build -trimpath -ldflags '-s -w -X main.version=$(VERSION)'

.PHONY: build demo test cover lint soak fuzz bench install dist clean go

build: go
	$(BUILD) -o bin/rowfs ./cmd/rowfs

go:
	@command -v go >/dev/null || { echo 'Install Go 1.21 or later; it fetches the release that go.mod names.' >&2; exit 1; }

demo: build
	@integration/get-judges fuse
	@bin/rowfs unmount demo 2>/dev/null || true
	@bin/rowfs demo demo

test: go
	integration/get-judges
	go test -count=1 -timeout 90m $(TESTFLAGS) ./...; status=$$?; integration/get-judges report && exit $$status

# The counts of the tests' own processes and of every run of the program are added up. Other users write some.
cover: go
	integration/get-judges
	counts=$$(mktemp -d) && trap 'rm -rf "$$counts"' EXIT && chmod 1777 "$$counts" && \
		ROWFS_COVERDIR=$$counts go test -count=1 -timeout 90m -covermode=atomic -coverpkg=./... $(TESTFLAGS) ./... -args -test.gocoverdir="$$counts"; \
		status=$$?; go tool covdata textfmt -i="$$counts" -o cover.out && go tool covdata percent -i="$$counts" && \
		echo 'For the lines, run: go tool cover -html=cover.out' && exit $$status

$(LINT):
	GOBIN=$(CURDIR)/$(@D) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

lint: go $(LINT)
	@files=$$(gofmt -l cmd codec fusefs integration mount store) && test -z "$$files" || { echo "not formatted: $$files" >&2; exit 1; }
	go build ./...
	go vet ./...
	$(LINT) run

soak: go
	integration/get-judges
	ROWFS_KILLS=1000 ROWFS_SIGNALS=200 ROWFS_STEPS=300 ROWFS_EXPORTS=400 ROWFS_UPSETS=140 ROWFS_HARMS=600 ROWFS_SEED=$${ROWFS_SEED:-$$(date +%s)} \
		go test -count=1 -timeout 3h -v -run 'TestKillingTheDaemon|TestNoSignalLeaves|TestRealToolsAgree|TestRandomExports|TestAMountKeepsUp|TestRepairAccounts' ./integration

fuzz: go
	@grep -ro '^func Fuzz[A-Za-z]*' codec store | sed 's|/[^/]*:func | |' | while read -r dir target; do \
		echo "$$dir $$target" && go test ./$$dir -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) || exit 1; \
	done

bench: build
	integration/get-judges programs ovs
	go run ./integration/bench $(BENCHFLAGS)

# place puts the program $(1), its manual page and its completions under $(2).
define place
	install -D -m 755 $(1) "$(2)/bin/rowfs"
	bin/rowfs man | install -D -m 644 /dev/stdin "$(2)/share/man/man1/rowfs.1"
	bin/rowfs completion bash | install -D -m 644 /dev/stdin "$(2)/share/bash-completion/completions/rowfs"
	bin/rowfs completion zsh | install -D -m 644 /dev/stdin "$(2)/share/zsh/$(3)/_rowfs"
	bin/rowfs completion fish | install -D -m 644 /dev/stdin "$(2)/share/fish/vendor_completions.d/rowfs.fish"
	install -D -m 644 -t "$(2)/share/doc/rowfs" README.md
	install -D -m 644 -t "$(2)/share/doc/rowfs/docs" docs/*.md
endef

install: build
	$(call place,bin/rowfs,$(DESTDIR)$(PREFIX),site-functions)

dist: dist-amd64 dist-arm64

dist-%: build
	rm -rf dist/$*
	GOOS=linux GOARCH=$* $(BUILD) -o dist/$*/rowfs ./cmd/rowfs
	$(call place,dist/$*/rowfs,dist/$*/rowfs-$(VERSION),site-functions)
	tar -C dist/$* --owner=0 --group=0 -czf dist/rowfs-$(VERSION)-linux-$*.tar.gz rowfs-$(VERSION)
	$(call place,dist/$*/rowfs,dist/$*/deb/usr,vendor-completions)
	gzip -9n dist/$*/deb/usr/share/man/man1/rowfs.1
	install -d -m 755 dist/$*/deb dist/$*/deb/DEBIAN
	printf '%s\n' 'Package: rowfs' 'Version: $(VERSION)' 'Architecture: $*' 'Depends: fuse3' 'Section: utils' 'Priority: optional' \
		'Maintainer: The rowfs authors' 'Description: mount an Open vSwitch database or an OrientDB export as files' > dist/$*/deb/DEBIAN/control
	dpkg-deb --root-owner-group -Zgzip --build dist/$*/deb dist/rowfs_$(VERSION)_$*.deb
	rm -rf dist/$*

clean:
	rm -rf bin dist cover.out
