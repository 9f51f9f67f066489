version: "2"
linters:
  enable: [depguard, errorlint, forbidigo, misspell, nilerr, nolintlint, unconvert, wastedassign]
  exclusions:
    rules:
      - { linters: [forbidigo], path-except: "fusefs/internal/(tree|namespace|nodes)/" }
      - { linters: [forbidigo], path: _test\.go }
  settings:
    # The packages that answer reads get the database as an interface that cannot write.
    forbidigo:
      analyze-types: true
      forbid:
        - { pattern: "^store\\.(DB|Txn|Tree)$", msg: what answers reads cannot write }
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
          files: ["**/fusefs/**", "!$test", "!**/fusefs/internal/fixture/**"]
          deny:
            - { pkg: rowfs/mount, desc: fusefs is below mount }
            - { pkg: rowfs/store/ovs, desc: fusefs knows no format }
            - { pkg: rowfs/store/orient, desc: fusefs knows no format }
            - { pkg: rowfs/store/source, desc: fusefs knows no format }
            - { pkg: rowfs/codec/ovslog, desc: fusefs knows no format }
            - { pkg: rowfs/codec/export, desc: fusefs knows no format }
            - { pkg: rowfs/codec/csvrecord, desc: fusefs knows no format }
        fuse:
          files: ["**/fusefs/*.go", "**/fusefs/internal/**"]
          deny:
            - { pkg: github.com/hanwen/go-fuse, desc: only fusefs/kernel speaks FUSE }
        reading:
          files: ["**/fusefs/internal/namespace/**", "**/fusefs/internal/nodes/**", "!$test"]
          deny:
            - { pkg: rowfs/fusefs/internal/edit, desc: what answers reads cannot write }
            - { pkg: rowfs/fusefs/internal/restore, desc: what answers reads cannot write }
        namespace:
          files: ["**/fusefs/internal/namespace/**", "!$test"]
          deny:
            - { pkg: rowfs/fusefs/internal/nodes, desc: the namespace knows nothing of the kernel }
        edit:
          files: ["**/fusefs/internal/edit/**", "**/fusefs/internal/restore/**", "!$test"]
          deny:
            - { pkg: rowfs/fusefs/internal/nodes, desc: saving knows nothing of the kernel }
            - { pkg: rowfs/fusefs/internal/namespace, desc: saving works on a tree }
            - { pkg: os$, desc: saving learns of processes only through its Probe }
        tree:
          files: ["**/fusefs/internal/tree/**", "!$test"]
          list-mode: lax
          allow: [rowfs/fusefs/internal/vfs]
          deny:
            - { pkg: rowfs/fusefs, desc: a tree is a view of one snapshot }
            - { pkg: sync, desc: a tree has no locks }
            - { pkg: time, desc: a tree has no clock }
            - { pkg: os, desc: a tree opens no files }
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
