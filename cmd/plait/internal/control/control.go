// Package control asks a running node, through its admin socket.
package control

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"strings"
	"syscall"
	"time"
)

const (
	timeout   = time.Minute // a reload may start several plugins
	maxAnswer = 64 << 20
)

// Client talks to the node at one socket.
type Client struct{ Socket string }

// Get returns the answer for a path such as "status".
func Get[T any](ctx context.Context, c Client, path string) (T, error) {
	return decode[T](c.Call(ctx, http.MethodGet, path, nil))
}

// Post has the node do something, and returns the outcome.
func Post[T any](ctx context.Context, c Client, path string, body []byte) (T, error) {
	return decode[T](c.Call(ctx, http.MethodPost, path, body))
}

func decode[T any](answer []byte, err error) (T, error) {
	var value T
	if err == nil {
		err = json.Unmarshal(answer, &value)
	}
	return value, err
}

// Call makes one request, and returns the answer as it is.
func (c Client) Call(ctx context.Context, method, path string, body []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	stream, err := c.Open(ctx, method, path, body)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	return c.readAll(stream)
}

func (c Client) readAll(stream io.Reader) ([]byte, error) {
	answer, err := io.ReadAll(io.LimitReader(stream, maxAnswer))
	if err != nil {
		return nil, c.explain(err)
	}
	return answer, nil
}

// Open makes one request, whose answer may go on until ctx ends. The caller closes it.
func (c Client) Open(ctx context.Context, method, path string, body []byte) (io.ReadCloser, error) {
	client := http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", c.Socket)
		},
	}}
	request, err := http.NewRequestWithContext(ctx, method, "http://plait/v1/"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, c.explain(err)
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusNotFound {
		return nil, errors.New("the running node is older than this command, and does not know it; restart the node")
	}
	answer, err := c.readAll(response.Body)
	return nil, cmp.Or(err, errors.New(strings.TrimSpace(string(answer))))
}

func (c Client) explain(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("no node is running at %s; start it with \"plait run\", or name its config with -c or its socket with --socket", c.Socket)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("no permission to use %s; run this as the user that runs the node", c.Socket)
	}
	return fmt.Errorf("the node at %s does not answer: %w", c.Socket, err)
}
