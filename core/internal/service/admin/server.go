package admin

import (
	"errors"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"os"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/plait-mesh/plait/core/internal/actor"
)

const (
	maxClients    = 64
	clientTimeout = 10 * time.Second
	checkEvery    = 30 * time.Second
)

// HTTP is a server with limits on its clients, and a Close that waits.
type HTTP struct {
	server  http.Server
	serving sync.WaitGroup
}

// NewHTTP returns a server that has no listener yet.
func NewHTTP(handler http.Handler, log *slog.Logger) *HTTP {
	return &HTTP{server: http.Server{
		Handler:      handler,
		ReadTimeout:  clientTimeout,
		WriteTimeout: 6 * clientTimeout,
		IdleTimeout:  clientTimeout,
		ErrorLog:     slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}}
}

// Serve takes clients from a listener until either is closed.
func (h *HTTP) Serve(listener net.Listener) {
	h.serving.Go(func() { _ = h.server.Serve(netutil.LimitListener(listener, maxClients)) })
}

// Close ends all listeners and connections.
func (h *HTTP) Close() error {
	defer h.serving.Wait()
	return h.server.Close()
}

// Server is the admin service. It is safe for concurrent use.
type Server struct {
	http  *HTTP
	actor *actor.Actor[*Server]

	mu     sync.Mutex
	socket *Socket
}

// NewServer returns a service that has no socket yet.
func NewServer(group *actor.Group, node Node, reload Reload, log *slog.Logger) *Server {
	s := &Server{http: NewHTTP(routes(node, reload), log)}
	s.actor = actor.New(group, actor.Spec[*Server]{Name: "admin", Kind: "service", New: func() *Server { return s }})
	s.actor.Start()
	return s
}

// Serve moves to a socket. Requests on the last one are still answered, since
// one of them may be the reload that moved it.
func (s *Server) Serve(socket *Socket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.socket != nil {
		_ = s.socket.Close()
	}
	s.socket = socket
	s.http.Serve(socket)
}

// Step binds the socket again if its file has been deleted, as by a cleaner of
// temporary files. Without it the node could be neither asked nor reloaded.
func (s *Server) Step() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.socket == nil {
		return checkEvery
	}
	if _, err := os.Lstat(s.socket.path); errors.Is(err, fs.ErrNotExist) {
		_ = s.socket.Close()
		socket, err := Listen(s.socket.path)
		if err != nil {
			actor.Fail(err)
		}
		s.socket = socket
		s.http.Serve(socket)
	}
	return checkEvery
}

// Close ends the service, and removes the socket.
func (s *Server) Close() {
	s.actor.Stop()
	_ = s.http.Close()
}
