package ovsserver

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"sync"
	"time"

	"rowfs/codec"
	"rowfs/codec/jsonscan"
)

const (
	// heartbeat is how often an echo is sent. The server hangs up on a client that it has not heard from
	// for 10 seconds, and reading a large update can keep us from answering for longer.
	heartbeat = 3 * time.Second
	// quietTime is how long a server may say nothing before the tree counts as stale.
	quietTime = 10 * time.Second
	// busyTime is how long a server may take over a handshake or a request.
	busyTime = 40 * time.Second
	// A server answers nothing while it gathers the whole of a large database.
	gatherTime = 5 * time.Minute
)

var errSilent = errors.New("the server does not answer")

type message struct {
	Method string            `json:"method"`
	Params []json.RawMessage `json:"params"`
	Result json.RawMessage   `json:"result"`
	Error  json.RawMessage   `json:"error"`
	ID     json.RawMessage   `json:"id"`
}

// rejection is an error in a reply: the request arrived and was not carried out.
type rejection string

func (r rejection) Error() string { return "the server answers " + codec.Printable(string(r)) }

func (m *message) outcome() (json.RawMessage, error) {
	if len(m.Error) > 0 && string(m.Error) != "null" {
		return nil, rejection(m.Error)
	}
	return m.Result, nil
}

// conn is a JSON-RPC connection. One goroutine receives; any may send.
type conn struct {
	socket  net.Conn
	decoder *json.Decoder

	// For the receiving goroutine only.
	patience time.Duration // with a silent server
	// onSilence, if set, is called in place of failing. Its result is called when the wait is over.
	onSilence func() (ended func(answered bool))

	sending sync.Mutex
	mu      sync.Mutex // guards what follows
	lastID  int
	waiting map[string]chan *message
	closed  bool
	pulse   *time.Timer
}

func newConn(socket net.Conn) *conn {
	c := &conn{socket: socket, patience: busyTime, waiting: map[string]chan *message{}}
	c.decoder = json.NewDecoder(patient{c})
	c.scheduleEcho()
	return c
}

func (c *conn) scheduleEcho() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closed {
		c.pulse = time.AfterFunc(heartbeat, c.echo)
	}
}

func (c *conn) echo() {
	if c.send(`{"method":"echo","params":[],"id":"probe"}`) != nil {
		c.close()
	}
	c.scheduleEcho()
}

// patient reads from a connection, and notices when even echoes get no answer.
type patient struct{ *conn }

func (p patient) Read(b []byte) (int, error) {
	_ = p.socket.SetReadDeadline(time.Now().Add(p.patience)) // Read reports a closed socket
	n, err := p.socket.Read(b)
	if n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
		return n, err
	} else if p.onSilence == nil {
		return 0, errSilent
	}
	ended := p.onSilence()
	_ = p.socket.SetReadDeadline(time.Time{})
	n, err = p.socket.Read(b)
	ended(n > 0)
	if errors.Is(err, net.ErrClosed) {
		err = errSilent
	}
	return n, err
}

func (c *conn) send(text string) error {
	c.sending.Lock()
	defer c.sending.Unlock()
	_ = c.socket.SetWriteDeadline(time.Now().Add(busyTime)) // Write reports a closed socket
	_, err := io.WriteString(c.socket, text)
	return err
}

var errNotSent = errors.New("the connection is closed")

// request sends a call. Its channel gives the reply, or is closed without one.
func (c *conn) request(method, params string) (<-chan *message, error) {
	c.mu.Lock()
	if c.closed {
		c.mu.Unlock()
		return nil, errNotSent
	}
	c.lastID++
	id, reply := strconv.Itoa(c.lastID), make(chan *message, 1)
	c.waiting[id] = reply
	c.mu.Unlock()
	if c.send(fmt.Sprintf(`{"method":"%s","id":%s,"params":[%s]}`, method, id, params)) != nil {
		c.close() // some of it may have arrived, so this counts as a lost reply
	}
	return reply, nil
}

// receive handles one message. It returns notifications, and nil for the rest.
func (c *conn) receive() (*message, error) {
	m := &message{}
	if err := c.decoder.Decode(m); errors.Is(err, io.EOF) {
		return nil, errors.New("the server closed the connection")
	} else if err != nil {
		return nil, err
	}
	switch m.Method {
	case "echo":
		params := make([][]byte, len(m.Params))
		for i, param := range m.Params {
			params[i] = param
		}
		return nil, c.send(fmt.Sprintf(`{"id":%s,"error":null,"result":[%s]}`, m.ID, bytes.Join(params, []byte(","))))
	case "":
		c.mu.Lock()
		defer c.mu.Unlock()
		if reply := c.waiting[string(m.ID)]; reply != nil {
			reply <- m
			delete(c.waiting, string(m.ID))
		}
		return nil, nil
	}
	return m, nil
}

// call is a request by the receiving goroutine itself. notify sees what arrives meanwhile.
func (c *conn) call(method, params string, notify func(*message) error) (json.RawMessage, error) {
	reply, err := c.request(method, params)
	for err == nil && len(reply) == 0 {
		var m *message
		if m, err = c.receive(); m != nil {
			err = notify(m)
		}
	}
	if err != nil {
		return nil, err
	}
	if m := <-reply; m != nil {
		return m.outcome()
	}
	return nil, errNotSent
}

func (c *conn) close() {
	_ = c.socket.Close()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	c.pulse.Stop()
	for id, reply := range c.waiting {
		close(reply)
		delete(c.waiting, id)
	}
}

func quote(text string) string { return string(jsonscan.AppendQuoted(nil, text)) }

// sameJSON compares texts whatever their spacing, order of keys and spelling of strings and reals.
func sameJSON(a, b []byte) bool {
	return jsonscan.SameText(string(a), string(b), jsonscan.Standard)
}
