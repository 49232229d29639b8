package demo

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	fileSize  = 8e6
	filePort  = 8000
	pingEvery = 10 * time.Millisecond
	// lateAnswers are waited for this long before their pings count as lost.
	lateAnswers = 500 * time.Millisecond
)

type fingerprint struct {
	size int64
	hash [sha256.Size]byte
}

func copyAndHash(to io.Writer, from io.Reader) (fingerprint, error) {
	hash := sha256.New()
	size, err := io.Copy(io.MultiWriter(to, hash), from)
	return fingerprint{size, [sha256.Size]byte(hash.Sum(nil))}, err
}

// transfer writes a file of random bytes, and sends it through the mesh.
func transfer(ctx context.Context, dir string, from, to *member) (sent, received fingerprint, err error) {
	file, err := os.Create(filepath.Join(dir, "random.bin"))
	if err != nil {
		return sent, received, err
	}
	defer file.Close()
	if _, err := io.CopyN(file, rand.Reader, fileSize); err != nil {
		return sent, received, err
	}
	at := netip.AddrPortFrom(to.address, filePort)
	listener, err := to.ListenTCP(at)
	if err != nil {
		return sent, received, err
	}

	group, ctx := errgroup.WithContext(ctx)
	closeAtEnd := func(c io.Closer) { context.AfterFunc(ctx, func() { _ = c.Close() }) }
	closeAtEnd(listener)
	group.Go(func() error {
		conn, err := listener.Accept()
		if err == nil {
			closeAtEnd(conn)
			received, err = copyAndHash(io.Discard, conn)
		}
		return err
	})
	group.Go(func() error {
		conn, err := from.DialContext(ctx, "tcp", at.String())
		if err != nil {
			return err
		}
		defer conn.Close()
		closeAtEnd(conn)
		sent, err = copyAndHash(conn, io.NewSectionReader(file, 0, fileSize))
		return err
	})
	err = group.Wait()
	return sent, received, err
}

// pinger sends numbered UDP packets through the mesh, to a socket that echoes them.
type pinger struct {
	client   net.Conn
	server   net.PacketConn
	stopSend context.CancelFunc
	sending  sync.WaitGroup
	tasks    sync.WaitGroup

	mu           sync.Mutex
	sent         uint64
	answered     uint64
	lastAnswered uint64
	lastAnswer   time.Time
	longestGap   time.Duration
}

type pingOutcome struct {
	sent, lost uint64
	longestGap time.Duration
}

// startPinger returns once answers are coming.
func startPinger(ctx context.Context, from, to *member) (*pinger, error) {
	server, err := to.ListenUDP(netip.AddrPortFrom(to.address, 0))
	if err != nil {
		return nil, err
	}
	client, err := from.DialContext(ctx, "udp", server.LocalAddr().String())
	if err != nil {
		_ = server.Close()
		return nil, err
	}
	sending, stopSend := context.WithCancel(ctx)
	p := &pinger{client: client, server: server, stopSend: stopSend}
	p.tasks.Go(p.echo)
	p.tasks.Go(p.receive)
	p.sending.Go(func() { p.send(sending) })
	if err := p.await(ctx, 10); err != nil {
		p.stop()
		return nil, err
	}
	return p, nil
}

func (p *pinger) send(ctx context.Context) {
	for tick := time.Tick(pingEvery); ctx.Err() == nil; <-tick {
		p.mu.Lock()
		p.sent++
		number := p.sent
		p.mu.Unlock()
		_, _ = p.client.Write(binary.BigEndian.AppendUint64(nil, number)) // one that fails counts as lost
	}
}

func (p *pinger) echo() {
	var packet [8]byte
	for {
		_, from, err := p.server.ReadFrom(packet[:])
		if err != nil {
			return
		}
		_, _ = p.server.WriteTo(packet[:], from)
	}
}

func (p *pinger) receive() {
	var packet [8]byte
	for {
		if _, err := p.client.Read(packet[:]); err != nil {
			return
		}
		p.mu.Lock()
		if p.answered > 0 {
			p.longestGap = max(p.longestGap, time.Since(p.lastAnswer))
		}
		p.answered++
		p.lastAnswer, p.lastAnswered = time.Now(), binary.BigEndian.Uint64(packet[:])
		p.mu.Unlock()
	}
}

func (p *pinger) outcome() (outcome pingOutcome, lastAnswered uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return pingOutcome{p.sent, p.sent - p.answered, p.longestGap}, p.lastAnswered
}

// await waits for the answer to a ping that is so many from now, or to a later one.
func (p *pinger) await(ctx context.Context, pings uint64) error {
	before, _ := p.outcome()
	return await(ctx, "an answer to a ping", func() bool {
		_, last := p.outcome()
		return last >= before.sent+pings
	})
}

func (p *pinger) finish(ctx context.Context) (outcome pingOutcome) {
	p.stopSend()
	p.sending.Wait()
	ctx, cancel := context.WithTimeout(ctx, lateAnswers)
	defer cancel()
	_ = await(ctx, "the last answer", func() bool { // without it, that ping is lost
		var last uint64
		outcome, last = p.outcome()
		return last == outcome.sent
	})
	return outcome
}

func (p *pinger) stop() {
	p.stopSend()
	p.sending.Wait()
	_, _ = p.client.Close(), p.server.Close()
	p.tasks.Wait()
}
