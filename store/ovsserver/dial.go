// Package ovsserver is the backend for a running ovsdb-server, or a cluster of them.
package ovsserver

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"rowfs/store"
)

const (
	defaultPort = "6640"
	dialTimeout = 3 * time.Second
)

// IsRemote reports whether a source names a server.
func IsRemote(source string) bool {
	method, _, found := strings.Cut(source, ":")
	return found && (method == "unix" || method == "tcp" || method == "ssl")
}

// remote is one address that the user named. No other is ever contacted.
type remote struct {
	name             string
	network, address string
	tls              *tls.Config
}

func parseRemotes(source string, opts store.Options) ([]remote, error) {
	var remotes []remote
	for name := range strings.SplitSeq(source, ",") {
		name = strings.TrimSpace(name)
		method, address, _ := strings.Cut(name, ":")
		if !IsRemote(name) || address == "" {
			return nil, fmt.Errorf("%q is not unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT", name)
		}
		r := remote{name: name, network: "tcp", address: address}
		var err error
		if method == "unix" {
			r.network = method
			r.address, err = filepath.Abs(address)
		} else if host, _, splitErr := net.SplitHostPort(address); splitErr != nil {
			r.address = net.JoinHostPort(strings.Trim(address, "[]"), defaultPort)
		} else if host == "" {
			err = fmt.Errorf("%q names no host", name)
		}
		if err == nil && method == "ssl" {
			r.tls, err = tlsConfig(opts)
		}
		if err != nil {
			return nil, err
		}
		remotes = append(remotes, r)
	}
	return remotes, nil
}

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

func (r remote) dial(ctx context.Context) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: dialTimeout}
	if r.tls != nil {
		return (&tls.Dialer{NetDialer: dialer, Config: r.tls}).DialContext(ctx, r.network, r.address)
	}
	return dialer.DialContext(ctx, r.network, r.address)
}
