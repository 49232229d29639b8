package link

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/transport/identity"
	"github.com/plait-mesh/plait/transport/internal/hello"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func handshakes() (client, server Handshake) {
	authority := must(identity.NewAuthority([]netip.Prefix{netip.MustParsePrefix("10.99.0.0/16")}, time.Now()))
	enrol := func(name string) Handshake {
		credentials := must(authority.Enroll(identity.Request{Name: name}))
		return Handshake{Credentials: credentials, Admit: credentials.Trust.Verify, Greeting: []byte("from " + name)}
	}
	return enrol("client"), enrol("server")
}

// serve returns a connection to a server, and a function that waits for its handshake.
func serve(ctx context.Context, t *testing.T, server Handshake) (conn net.Conn, outcome func() (*Conn, error)) {
	t.Helper()
	listener := must(Listen("tcp", "127.0.0.1:0", false))
	defer listener.Close()
	conn = must(Dial(t.Context(), listener.Addr().(*net.TCPAddr).AddrPort()))
	t.Cleanup(func() { _ = conn.Close() })
	accepted := must(listener.Accept())
	var (
		opened *Conn
		err    error
		done   = make(chan struct{})
	)
	go func() {
		defer close(done)
		opened, err = server.Server(ctx, accepted)
	}()
	return conn, func() (*Conn, error) {
		if <-done; opened != nil {
			t.Cleanup(func() { _ = opened.Abort(errors.New("the test is over")) })
		}
		return opened, err
	}
}

func linked(t *testing.T) (near, far *Conn) {
	t.Helper()
	client, server := handshakes()
	conn, outcome := serve(t.Context(), t, server)
	near = must(client.Client(t.Context(), conn))
	t.Cleanup(func() { _ = near.Abort(errors.New("the test is over")) })
	return near, must(outcome())
}

// opening has a client send these bytes in place of its hello.
func opening(t *testing.T, parts []byte) (client *Conn, outcome func() (*Conn, error)) {
	t.Helper()
	ours, server := handshakes()
	conn, outcome := serve(t.Context(), t, server)
	stream := tls.Client(conn, ours.tlsConfig())
	must(stream.Write(parts))
	return newConn(stream), outcome
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

func TestALinkCarriesMessagesInOrderAndThenItsGoodbye(t *testing.T) {
	near, far := linked(t)
	if near.Certificate.Name != "server" || string(far.Greeting) != "from client" || len(near.Secret) != secretSize || !bytes.Equal(near.Secret, far.Secret) {
		t.Fatalf("the ends are %+v and %+v", near, far)
	}
	near.SendFrame([]byte("frame"))
	if body, isFrame, err := far.Receive(); string(body) != "frame" || !isFrame {
		t.Errorf("got %q, %v, %v", body, isFrame, err)
	}
	messages := [][]byte{{}, []byte("small"), bytes.Repeat([]byte{7}, maxPart)}
	for _, message := range messages {
		near.Send(message)
	}
	near.Close(errors.New("two\nlines" + strings.Repeat("!", 1000)))
	_ = near.stream.SetDeadline(time.Time{}) // a loaded machine may need longer than a goodbye gets
	for _, want := range messages {
		if body, isFrame, err := far.Receive(); !bytes.Equal(body, want) || isFrame || err != nil {
			t.Fatalf("got %d bytes, %v, %v", len(body), isFrame, err)
		}
	}
	_, _, err := far.Receive()
	if goodbye, ok := errors.AsType[*Goodbye](err); !ok || !strings.HasPrefix(goodbye.Reason, "two lines!") || len(goodbye.Reason) != maxReason {
		t.Errorf("got %v", err)
	}
}

func TestVersionsThatDoNotOverlapAreRefusedAtBothEnds(t *testing.T) {
	for _, theirs := range []*hello.Hello{{}, {OldestVersion: newestVersion + 1, NewestVersion: newestVersion + 2}} {
		client, outcome := opening(t, appendPart(nil, partHello, must(proto.Marshal(theirs))))
		_, _, err := client.Receive()
		wantError(t, err, "upgrade the older one")
		_, err = outcome()
		wantError(t, err, "speaks wire versions 1 to 1")
	}
}

func TestANewerEndMaySendUnknownFieldsAndParts(t *testing.T) {
	body := must(proto.Marshal(&hello.Hello{OldestVersion: newestVersion, NewestVersion: newestVersion + 5, Greeting: []byte("hi")}))
	body = protowire.AppendString(protowire.AppendTag(body, 99, protowire.BytesType), "news")
	_, outcome := opening(t, slices.Concat(appendPart(nil, partHello, body), appendPart(nil, 200, []byte("news")), appendPart(nil, partMessage, []byte("old"))))
	server := must(outcome())
	if message, _, err := server.Receive(); string(message) != "old" || string(server.Greeting) != "hi" {
		t.Errorf("got %q after the greeting %q: %v", message, server.Greeting, err)
	}
}

func TestABadOpeningIsNamed(t *testing.T) {
	for text, parts := range map[string][]byte{
		"did not open with a Plait hello": appendPart(nil, partMessage, nil),
		"and the limit is 16384":          {partHello, 0xff, 0xff, 0xff},
	} {
		_, outcome := opening(t, parts)
		_, err := outcome()
		wantError(t, err, text)
	}
}

func TestARefusalReachesTheOtherEnd(t *testing.T) {
	client, server := handshakes()
	server.Admit = func([]byte) (*identity.Certificate, error) { return nil, errors.New("not today") }
	conn, outcome := serve(t.Context(), t, server)
	_, err := client.Client(t.Context(), conn)
	wantError(t, err, "the other end says: not today")
	_, err = outcome()
	wantError(t, err, "not today")
}

func TestAStalledHandshakeEndsWithItsContext(t *testing.T) {
	_, server := handshakes()
	ctx, evict := context.WithCancelCause(t.Context())
	_, outcome := serve(ctx, t, server)
	evict(errors.New("crowded"))
	_, err := outcome()
	wantError(t, err, "did not finish: crowded")
}

func TestAResetIsWordedWithoutPorts(t *testing.T) {
	near, far := linked(t)
	_ = near.Abort(errors.New("gone"))
	if _, _, err := far.Receive(); err == nil || strings.Contains(err.Error(), "127.0.0.1") {
		t.Errorf("got %v", err)
	}
}

type bell chan struct{}

func (b bell) Wake() { close(b) }

func (b bell) await(t *testing.T) {
	t.Helper()
	select {
	case <-b:
	case <-time.After(30 * time.Second):
		t.Fatal("the messages have left, and nobody was told of the room")
	}
}

func TestRoomForMessagesIsToldWhileFramesAreStuck(t *testing.T) {
	client, server := handshakes()
	ours, theirs := net.Pipe() // which holds nothing, so a write waits for its reader
	near, far := newConn(tls.Client(ours, client.tlsConfig())), newConn(tls.Server(theirs, server.tlsConfig()))
	t.Cleanup(func() { _ = near.Abort(errors.New("the test is over")) })
	room := make(bell)
	near.SendFrame(make([]byte, 64<<10))
	if near.Send(make([]byte, roomBelow)); near.HasRoom(room) {
		t.Fatal("a full queue has room")
	}
	go near.write()
	if body, isFrame, err := far.Receive(); len(body) != roomBelow || isFrame {
		t.Fatalf("got %d bytes, %v, %v", len(body), isFrame, err)
	}
	room.await(t)
}

func TestQueuesAreBoundedWhileTheOtherEndDoesNotRead(t *testing.T) {
	near, far := linked(t)
	piece, room := make([]byte, 64<<10), make(bell)
	fill := func(what string, send func() (fits bool)) {
		for i := 0; send(); i++ {
			if i == 2000 {
				t.Fatalf("there is no end to the room for %s", what)
			}
		}
	}
	fill("frames", func() bool { return near.SendFrame(piece) })
	fill("messages", func() bool { near.Send(piece); return near.HasRoom(room) })
	near.Send([]byte("last"))
	for body := piece; len(body) == len(piece); {
		body, _, _ = far.Receive()
	}
	room.await(t)

	fill("a backlog", func() bool { near.Send(piece); return near.end(nil) == nil })
	_, _, err := near.Receive()
	wantError(t, err, "left 4 MiB of messages unread")
}

func FuzzParts(f *testing.F) {
	f.Add(appendPart(appendPart(nil, partMessage, []byte("m")), partGoodbye, []byte("bye\x1b[2J")))
	f.Add(appendPart(nil, partHello, must(proto.Marshal(&hello.Hello{OldestVersion: 1, NewestVersion: 1}))))
	f.Add(appendPart(nil, partHello, nil))
	f.Fuzz(func(t *testing.T, stream []byte) {
		closed, _ := net.Pipe()
		_ = closed.Close()
		if c := (&Conn{stream: tls.Server(closed, nil), reader: bytes.NewReader(stream)}); receiveHello(c) == nil && stream[0] != partHello {
			t.Fatal("a link opened without a hello")
		}

		c := &Conn{reader: bytes.NewReader(stream)}
		for rest := stream; ; {
			kind, body, err := c.readPart(maxHello)
			if err != nil {
				if strings.ContainsFunc(err.Error(), unicode.IsControl) {
					t.Fatalf("the error is %q", err)
				}
				return
			}
			var found bool
			if rest, found = bytes.CutPrefix(rest, appendPart(nil, kind, body)); !found || len(body) > maxHello {
				t.Fatalf("a part of %d bytes is not what was sent", len(body))
			}
		}
	})
}
