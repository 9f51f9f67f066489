package ovsserver

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"rowfs/codec"
	"rowfs/store"
)

const defaultPort = "6640"

// IsRemote reports whether a source names a server: by a method, or as the path of its socket.
func IsRemote(source string) bool {
	method, _, found := strings.Cut(source, ":")
	return found && (method == "unix" || method == "tcp" || method == "ssl" || method == "cid") && !isFileNamedCID(source) || isSocket(source)
}

// isFileNamedCID keeps a name that has always meant a file.
func isFileNamedCID(source string) bool {
	_, err := os.Lstat(source)
	return err == nil && strings.HasPrefix(source, "cid:")
}

func isSocket(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().Type() == fs.ModeSocket
}

// nextRemote is how OVS tells a comma between remotes from one in a path.
var nextRemote = regexp.MustCompile(`,[ \t]*[a-z]+:`)

func splitRemotes(source string) (names []string) {
	if isSocket(source) {
		return []string{"unix:" + source}
	}
	start := 0
	for _, comma := range nextRemote.FindAllStringIndex(source, -1) {
		names, start = append(names, strings.Trim(source[start:comma[0]], ", \t")), comma[0]
	}
	return append(names, strings.Trim(source[start:], ", \t"))
}

// SocketPaths returns the local sockets that a source names.
func SocketPaths(source string) (paths []string) {
	for _, name := range splitRemotes(source) {
		if path, ok := strings.CutPrefix(name, "unix:"); ok {
			paths = append(paths, path)
		}
	}
	return paths
}

// remote is one address that the user named. No other is ever contacted.
type remote struct {
	name             string
	network, address string
	tls              *tls.Config
}

// parseRemotes also returns the id of the cluster that the servers must belong to, or "".
func parseRemotes(source string, opts store.Options) (remotes []remote, cluster string, err error) {
	for _, name := range splitRemotes(source) {
		if text, isCluster := strings.CutPrefix(name, "cid:"); isCluster {
			id, ok := codec.ParseID(text, codec.UUID)
			if !ok {
				return nil, "", fmt.Errorf("%q is not cid: and a whole UUID", name)
			}
			cluster = id.Format(codec.UUID)
			continue
		}
		r, err := parseRemote(name, opts)
		if err != nil {
			return nil, "", err
		}
		remotes = append(remotes, r)
	}
	if len(remotes) == 0 {
		return nil, "", errors.New("cid: names a cluster; add its servers, as in cid:UUID,tcp:HOST:PORT")
	}
	return remotes, cluster, nil
}

func parseRemote(name string, opts store.Options) (r remote, err error) {
	method, address, _ := strings.Cut(name, ":")
	r = remote{name: name, network: "tcp", address: address}
	switch {
	case address == "" || method != "unix" && (method != "tcp" && method != "ssl" || strings.Contains(address, ",")):
		return r, fmt.Errorf("%q is not unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT", name)
	case method == "unix":
		r.network = method
		r.address, err = filepath.Abs(address)
		return r, err
	}
	if host, _, splitErr := net.SplitHostPort(address); splitErr != nil {
		r.address = net.JoinHostPort(strings.Trim(address, "[]"), defaultPort)
	} else if host == "" {
		return r, fmt.Errorf("%q names no host", name)
	}
	if method == "ssl" {
		r.tls, err = tlsConfig(opts)
	}
	return r, err
}
