package vnet

import (
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/plait-mesh/plait/internal/netem"
)

// This file has a TCP connection's life: handshake, resets and the end. tcp_send.go
// and tcp_receive.go have its two halves, and tcp_conn.go its face to a program.
// The figures are Linux's. There is no TIME-WAIT, Nagle, pacing or tail loss probe.

const (
	windowScale = 7
	// orphanLife is how long a connection that its program has closed waits for the other end's FIN.
	orphanLife = time.Minute
)

type connKey struct{ local, remote netip.AddrPort }

// conn is one end of a connection. Its offsets count sequence space from the SYN, at 0.
type conn struct {
	connKey
	process  *Process
	network  *Network
	listener *listener // nil at the end that dialled
	changed  sync.Cond

	sender
	receiver

	established bool
	ended       bool  // the host has forgotten it
	failure     error // why, unless both ends finished

	claimed bool // Dial or Accept has returned it
	closed  bool // by its program
	orphan  bool // and its host knows
	abort   bool // on Close

	readDeadline, writeDeadline deadline
}

func mssFor(mtu int) uint16 { return uint16(mtu - ipHeader - 20) }

func (p *Process) newConn(key connKey, mtu int) *conn {
	n := p.host.network
	c := &conn{connKey: key, process: p, network: n}
	c.changed.L = &n.mu
	c.sender = sender{firstSeq: n.chance.Uint32(), mss: mssFor(mtu), retransmit: n.newTimer(c.timedOut)}
	if limit := p.tuning.MSS; limit != 0 {
		c.mss = min(c.mss, limit)
	}
	c.delayedACK = n.newTimer(c.sendACK)
	p.host.conns[key] = c
	return c
}

func (h *Host) receiveTCP(p *packet) {
	key := connKey{p.to, p.from}
	if c := h.conns[key]; c != nil {
		c.receive(p)
	} else if l := h.listenerFor(p.to); l != nil && p.tcp.flags == flagSYN {
		l.answer(key, p)
	} else {
		h.refuse(p)
	}
}

// refuse answers a segment that belongs to no connection.
func (h *Host) refuse(p *packet) {
	if !p.tcp.flags.has(flagRST) {
		reset := tcpFields{flags: flagRST | flagACK, seq: p.tcp.ack, ack: p.tcp.seq + uint32(p.span())}
		_ = h.send(&packet{protocol: netem.TCP, from: p.to, to: p.from, tcp: reset})
	}
}

// synchronise takes the other end's SYN.
func (c *conn) synchronise(t *tcpFields) {
	c.theirFirstSeq, c.expected, c.theirStamp = t.seq, 1, t.stamp
	c.mss = min(c.mss, t.mss)
}

func (c *conn) receive(p *packet) {
	t := &p.tcp
	if c.expected == 0 {
		switch answers := t.flags.has(flagACK) && t.ack == c.firstSeq+1; {
		case answers && t.flags.has(flagRST):
			c.end(syscall.ECONNREFUSED)
			return
		case !answers || !t.flags.has(flagSYN):
			c.process.host.refuse(p)
			return
		}
		c.synchronise(t)
	}
	offset := unwrap(t.seq-c.theirFirstSeq, c.expected)
	switch {
	case t.flags.has(flagRST):
		// A reset may follow segments that were lost, or answer an old acknowledgement.
		if offset >= c.expected-receiveBuffer && offset <= c.expected+receiveBuffer {
			c.end(syscall.ECONNRESET)
		}
		return
	case !t.flags.has(flagACK) && !c.established:
		c.transmit(&c.outstanding[0]) // the SYN again, so our answer was lost
		return
	case !t.flags.has(flagACK):
		c.sendACK()
		return
	case c.orphan && len(p.payload) > 0 && offset >= c.expected:
		c.reset(syscall.ECONNRESET)
		return
	}
	c.takeACK(t)
	if !c.established && c.acked > 0 {
		c.establish()
	}
	if !c.ended {
		c.takeData(p, offset)
		c.push()
	}
	if c.gotFIN && c.finAcked() {
		c.end(nil)
	}
}

func (c *conn) establish() {
	c.established = true
	c.changed.Broadcast()
	if c.listener != nil {
		c.listener.enqueue(c)
	}
}

// unwrap returns the offset with these low bits that is nearest to another.
func unwrap(low uint32, near int64) int64 { return near + int64(int32(low-uint32(near))) }

// stamp is the time for the timestamp option, in microseconds.
func (c *conn) stamp() uint32 { return uint32(c.network.now() / time.Microsecond) }

// emit sends a segment, which acknowledges all that has arrived.
func (c *conn) emit(flags tcpFlags, offset int64, payload []byte) {
	t := tcpFields{flags: flags, seq: c.firstSeq + uint32(offset), stamp: c.stamp()}
	if flags.has(flagSYN) {
		t.mss = c.mss
	}
	c.acknowledge(&t, len(payload) == 0)
	// With no route, or with its address gone, a connection goes on trying.
	_ = c.process.host.send(&packet{protocol: netem.TCP, from: c.local, to: c.remote, tcp: t, payload: payload})
}

// release is the host's part of Close.
func (c *conn) release() {
	if c.orphan = true; c.abort || c.buffered > 0 {
		c.reset(nil)
		return
	}
	c.finish()
	if !c.ended {
		host, key := c.process.host, c.connKey // so that the event keeps no buffers
		c.network.schedule(c.network.now()+orphanLife, func() {
			if left := host.conns[key]; left != nil && left.orphan {
				left.reset(nil)
			}
		})
	}
}

func (c *conn) reset(cause error) {
	if !c.ended && c.expected > 0 {
		c.emit(flagRST, c.next, nil)
	}
	c.end(cause)
}

// end removes the connection from its host. What has arrived in order can still be read.
func (c *conn) end(cause error) {
	if c.ended {
		return
	}
	c.ended, c.failure = true, cause
	c.unsent, c.outstanding, c.early = nil, nil, nil
	c.retransmit.stop()
	c.delayedACK.stop()
	delete(c.process.host.conns, c.connKey)
	if c.listener != nil && !c.established {
		c.listener.opening--
	}
	c.changed.Broadcast()
}
