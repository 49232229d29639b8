package vnet

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"
)

const lookupTime = time.Millisecond

// SetName gives a name its addresses, or with none removes it.
func (n *Network) SetName(name string, addresses ...netip.Addr) {
	defer n.lock().Unlock()
	n.names[name] = slices.Clone(addresses)
	n.notef("%s resolves to %v", name, addresses)
}

// SilenceResolver has lookups go unanswered, or with false answered again.
func (n *Network) SilenceResolver(silent bool) {
	defer n.lock().Unlock()
	n.noDNS = silent
	n.notef("the resolver is silent: %v", silent)
}

// Resolve implements underlay.Network. Its queries cross no segment.
func (p *Process) Resolve(ctx context.Context, name string) ([]netip.Addr, error) {
	n := p.host.network
	n.mu.Lock()
	addresses, silent, wait := slices.Clone(n.names[name]), n.noDNS, max(lookupTime, p.pausedUntil-n.now())
	n.mu.Unlock()
	var answer <-chan time.Time
	if !silent {
		answer = time.After(wait)
	}
	select {
	case <-answer:
	case <-ctx.Done():
		return nil, &net.DNSError{Name: name, Err: "i/o timeout", IsTimeout: true}
	}
	if len(addresses) == 0 {
		return nil, &net.DNSError{Name: name, Err: "no such host", IsNotFound: true}
	}
	return addresses, nil
}
