// Package ovsserver is the backend for a running ovsdb-server, or a cluster of them.
package ovsserver

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"rowfs/store"
)

// tlsConfig verifies the peer against the CA and, as OVS does, not against a host name: the
// certificates of ovs-pki have none.
func tlsConfig(opts store.Options) (*tls.Config, error) {
	if opts.PrivateKey == "" || opts.Certificate == "" || opts.CACert == "" {
		return nil, errors.New("ssl: needs --private-key, --certificate and --ca-cert")
	}
	own, err := tls.LoadX509KeyPair(opts.Certificate, opts.PrivateKey)
	if err != nil {
		return nil, fmt.Errorf("reading --certificate and --private-key: %w", err)
	}
	authority, err := os.ReadFile(opts.CACert)
	if err != nil {
		return nil, fmt.Errorf("reading --ca-cert: %w", err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(authority) {
		return nil, fmt.Errorf("--ca-cert %s holds no PEM certificate", opts.CACert)
	}
	return &tls.Config{
		MinVersion:           tls.VersionTLS12,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own, nil },
		InsecureSkipVerify:   true, // VerifyConnection does it instead
		VerifyConnection: func(state tls.ConnectionState) error {
			options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool(), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}}
			for _, intermediate := range state.PeerCertificates[1:] {
				options.Intermediates.AddCert(intermediate)
			}
			if _, err := state.PeerCertificates[0].Verify(options); err != nil {
				return fmt.Errorf("the server's certificate does not verify against --ca-cert: %w", err)
			}
			return nil
		},
	}, nil
}

const (
	dialTimeout = 10 * time.Second
	// lostPeerTimeout ends a TCP connection whose data is not acknowledged. A busy server's kernel still does that.
	lostPeerTimeout = 20 * time.Second
	// longestSocketPath is what fits in a socket's address.
	longestSocketPath = len(unix.RawSockaddrUnix{}.Path) - 1
)

// dial gives the TLS handshake as long as any answer, since a busy server does not get to it.
func (r remote) dial(ctx context.Context) (net.Conn, error) {
	if r.network == "unix" {
		return dialSocket(ctx, r.address)
	}
	dialer := net.Dialer{Timeout: dialTimeout, Control: func(_, _ string, c syscall.RawConn) error {
		return c.Control(func(fd uintptr) { // without it, a lost peer is only noticed later
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(lostPeerTimeout.Milliseconds()))
		})
	}}
	socket, err := dialer.DialContext(ctx, r.network, r.address)
	if err != nil || r.tls == nil {
		return socket, err
	}
	secure := tls.Client(socket, r.tls)
	handshake, cancel := context.WithTimeoutCause(ctx, busyTime, errSilent)
	defer cancel()
	if err := secure.HandshakeContext(handshake); err != nil {
		_ = socket.Close()
		return nil, cmp.Or(context.Cause(handshake), err)
	}
	return secure, nil
}

func dialSocket(ctx context.Context, path string) (net.Conn, error) {
	if len(path) > longestSocketPath {
		fd, err := unix.Open(path, unix.O_PATH|unix.O_CLOEXEC, 0)
		if err != nil {
			return nil, err
		}
		defer func() { _ = unix.Close(fd) }()
		path = "/proc/self/fd/" + strconv.Itoa(fd)
	}
	return new(net.Dialer).DialContext(ctx, "unix", path)
}
