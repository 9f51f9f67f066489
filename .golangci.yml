version: "2"
linters:
  enable: [depguard, errorlint, misspell, nilerr, nolintlint, unconvert, wastedassign]
  settings:
    # Imports run one way: cmd, mount, fusefs, store, codec. See docs/architecture.md.
    depguard:
      rules:
        codec:
          files: ["**/codec/**", "!$test"]
          deny:
            - { pkg: rowfs/store, desc: codec is the lowest layer }
            - { pkg: rowfs/fusefs, desc: codec is the lowest layer }
            - { pkg: rowfs/mount, desc: codec is the lowest layer }
            - { pkg: os, desc: codec opens no files }
        store:
          files: ["**/store/**"]
          deny:
            - { pkg: rowfs/fusefs, desc: store is below the tree }
            - { pkg: rowfs/mount, desc: store is below the tree }
            - { pkg: github.com/hanwen/go-fuse, desc: store is below the tree }
        fusefs:
          files: ["**/fusefs/**", "!$test"]
          deny:
            - { pkg: rowfs/mount, desc: fusefs is below mount }
            - { pkg: rowfs/store/ovs, desc: fusefs knows no format }
            - { pkg: rowfs/store/orient, desc: fusefs knows no format }
            - { pkg: rowfs/store/source, desc: fusefs knows no format }
            - { pkg: rowfs/codec/ovslog, desc: fusefs knows no format }
            - { pkg: rowfs/codec/export, desc: fusefs knows no format }
            - { pkg: rowfs/codec/csvrecord, desc: fusefs knows no format }
        namespace:
          files: ["**/fusefs/*.go"]
          deny:
            - { pkg: github.com/hanwen/go-fuse, desc: only fusefs/kernel speaks FUSE }
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
