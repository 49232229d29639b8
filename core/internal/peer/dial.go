package peer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	resolveTimeout = 5 * time.Second
	// TCP's own retries soon grow too far apart, so a new connection is begun every
	// reconnectEvery. The first goes on meanwhile, as its round trip may be long.
	reconnectEvery = 2500 * time.Millisecond
	connectTimeout = 3 * reconnectEvery
	stagger        = 250 * time.Millisecond // between the addresses of one name, and the uplinks
	// lastChance is for a suspect link to answer, since the stall that held up the new
	// connection has ended for it too.
	lastChance   = 100 * time.Millisecond
	maxAddresses = 16
	// A handshake may take a fixed time, and some multiples of what connecting took.
	handshakeTime       = 5 * time.Second
	handshakeRoundTrips = 8
)

// resolve looks a host:port up afresh.
func (m *Manager) resolve(ctx context.Context, endpoint string) ([]netip.AddrPort, error) {
	if literal, err := netip.ParseAddrPort(endpoint); err == nil {
		return []netip.AddrPort{literal}, nil
	}
	host, service, err := net.SplitHostPort(endpoint)
	if err != nil {
		return nil, err
	}
	number, err := strconv.ParseUint(service, 10, 16)
	if err != nil {
		return nil, fmt.Errorf("%q has no port number", endpoint)
	}
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	found, err := m.network.Resolve(ctx, host)
	if failure, ok := errors.AsType[*net.DNSError](err); ok {
		// Only the end of the text is the cause. Before it is a port that is new each time.
		cause := failure.Err[strings.LastIndex(failure.Err, ": ")+1:]
		return nil, fmt.Errorf("cannot look up %s: %s", host, strings.TrimSpace(cause))
	}
	var addresses []netip.AddrPort
	for _, ip := range found[:min(len(found), maxAddresses)] {
		addresses = append(addresses, netip.AddrPortFrom(ip.Unmap(), uint16(number)))
	}
	return addresses, err
}

// way is where a connection starts, if that is chosen, and where it ends.
type way struct {
	source  netip.Addr
	address netip.AddrPort
}

func (m *Manager) waysTo(addresses []netip.AddrPort, why purpose) (ways []way) {
	uplinks := m.uplinks.Load()
	for _, address := range addresses {
		sources := uplinks.sourcesFor(address.Addr())
		if why.uplink != "" {
			sources = []netip.Addr{uplinks.sourceOn(why.uplink, address.Addr())}
		}
		for _, source := range sources {
			if w := (way{source, address}); (source.IsValid() || why.uplink == "") && !slices.Contains(ways, w) {
				ways = append(ways, w)
			}
		}
	}
	return ways
}

// dial tries the ways to the addresses, each a moment after the last, until one gives
// a link. expect vets who answers.
func (m *Manager) dial(ctx context.Context, addresses []netip.AddrPort, why purpose, expect func(*identity.Certificate) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var (
		attempts sync.WaitGroup
		ways     = m.waysTo(addresses, why)
		turn     = make(chan struct{}, 1) // only one attempt at a time gets past admission
		results  = make([]error, len(ways))
	)
	for i, w := range ways {
		attempts.Go(func() {
			sleep(ctx, time.Duration(i)*stagger)
			results[i] = m.group.Protect("an outbound handshake", func() error { return m.dialOne(ctx, w, why, expect, turn) })
			if results[i] == nil {
				cancel()
			}
		})
	}
	attempts.Wait()

	var failures []string
	for i, err := range results {
		if err == nil || isDuplicate(err) {
			return nil
		}
		failures = append(failures, fmt.Sprintf("%s: %v", ways[i].address, err))
	}
	if len(failures) == 0 {
		return errors.New("there is no address to dial")
	}
	slices.Sort(failures) // a resolver may rotate the addresses, and that is no news
	return errors.New(strings.Join(slices.Compact(failures), "; "))
}

// connect returns the outcome of the first of its tries to end.
func (m *Manager) connect(ctx context.Context, w way) (conn net.Conn, err error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	var (
		tries sync.WaitGroup
		ended atomic.Bool
	)
	for wait := time.Duration(0); wait < connectTimeout; wait += reconnectEvery {
		tries.Go(func() {
			if wait > 0 && !sleep(ctx, wait) {
				return
			}
			switch opened, failure := m.network.Dial(ctx, w.address, w.source); {
			case !ended.Swap(true):
				conn, err = opened, failure
				cancel()
			case failure == nil:
				_ = opened.Close()
			}
		})
	}
	tries.Wait()
	return conn, err
}

// sleep reports whether the time has passed before ctx has ended.
func sleep(ctx context.Context, span time.Duration) bool {
	select {
	case <-time.After(span):
		return true
	case <-ctx.Done():
		return false
	}
}

func (m *Manager) dialOne(ctx context.Context, w way, why purpose, expect func(*identity.Certificate) error, turn chan struct{}) error {
	began := clock.Now()
	conn, err := m.connect(ctx, w)
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err // the caller names the address
	} else if err != nil {
		return err
	}

	var admitted *identity.Certificate
	release := func() {}
	defer func() { release() }()
	h, greeting := m.handshake(why, func(der []byte) (*identity.Certificate, error) {
		certificate, err := m.verifier.Admit(der)
		if err == nil {
			err = expect(certificate)
		}
		if err != nil {
			return nil, err
		}
		turn <- struct{}{}
		release = func() { <-turn }
		id := routing.NodeID(certificate.ID)
		if l := m.links.Get(id); l != nil && l != why.link && l.state().suspectFor(0) {
			l.probeNow()
			sleep(ctx, lastChance)
		}
		if l := m.links.Get(id); l != nil && l != why.link && !l.wantsReplacing() {
			return nil, errDuplicate
		}
		admitted = certificate
		return certificate, nil
	})
	ctx, cancel := context.WithTimeout(ctx, handshakeTime+handshakeRoundTrips*(clock.Now()-began))
	defer cancel()
	opened, err := h.Client(ctx, conn)
	if err != nil {
		m.noteRefusal(admitted, err, inHandshake)
		return err
	}
	return m.adopt(opened, greeting, why)
}
