package enrol

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/internal/enrol/enrolpb"
	"github.com/plait-mesh/plait/transport/link"
)

// MaxMessage is the most bytes in a request or an answer.
const MaxMessage = 16 << 10

// Dial opens a TCP connection to a host:port.
type Dial func(ctx context.Context, address string) (net.Conn, error)

// Visit is a guest's connection to a member, good for one request.
type Visit struct {
	// Certificate is the member's, in DER. TLS has proved that it holds the key, and nothing else.
	Certificate []byte

	conn *tls.Conn
	stop func() bool
}

var errTooOld = errors.New("it runs a release that admits nobody; upgrade it, or name another member with --peer")

// Open starts a visit, which ends with ctx or [Visit.Close].
func Open(ctx context.Context, dial Dial, address string) (*Visit, error) {
	conn, err := dial(ctx, address)
	if err != nil {
		return nil, fmt.Errorf("it cannot be reached: %w", err)
	}
	v := &Visit{stop: context.AfterFunc(ctx, func() { _ = conn.Close() })}
	// The caller judges the certificate.
	v.conn = tls.Client(conn, &tls.Config{MinVersion: tls.VersionTLS13, InsecureSkipVerify: true, NextProtos: []string{link.GuestProtocol}})
	if err := v.conn.HandshakeContext(ctx); err != nil {
		v.Close()
		return nil, fmt.Errorf("no Plait node answers there: %s", plain(err.Error()))
	}
	v.Certificate = v.conn.ConnectionState().PeerCertificates[0].Raw
	return v, nil
}

// Close ends the visit.
func (v *Visit) Close() {
	v.stop()
	_ = v.conn.NetConn().Close()
}

// Ask sends the request. A refusal is an error.
func (v *Visit) Ask(request *enrolpb.Request) (*enrolpb.Answer, error) {
	if v.conn.ConnectionState().NegotiatedProtocol != link.GuestProtocol {
		return nil, errTooOld
	}
	answer := &enrolpb.Answer{}
	err := WriteMessage(v.conn, request)
	if err == nil {
		err = ReadMessage(v.conn, answer)
	}
	if err != nil {
		return nil, &Refusal{Cause: Unanswered}
	}
	return answer, Err(answer)
}

// WriteMessage writes a 16-bit length, and the message.
func WriteMessage(w io.Writer, message proto.Message) error {
	data, err := proto.Marshal(message)
	if err != nil {
		return err
	}
	if len(data) > MaxMessage {
		return tooLong(len(data))
	}
	_, err = w.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(data))), data...))
	return err
}

// ReadMessage reads what [WriteMessage] wrote.
func ReadMessage(r io.Reader, message proto.Message) error {
	var size uint16
	if err := binary.Read(r, binary.BigEndian, &size); err != nil {
		return err
	}
	if size > MaxMessage {
		return tooLong(int(size))
	}
	data := make([]byte, size)
	if _, err := io.ReadFull(r, data); err != nil {
		return err
	}
	return proto.Unmarshal(data, message)
}

func tooLong(size int) error {
	return fmt.Errorf("a message has %d bytes, and the limit is %d", size, MaxMessage)
}
