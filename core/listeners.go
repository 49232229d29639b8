package core

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"syscall"
)

// listener is an optional service on a port of its own.
type listener struct {
	// name and detail say what it is. Two with the same of both are the same.
	name, detail string
	// port names what it takes, in the host or in the mesh.
	port string
	// bind takes the port, and returns the way to start serving on it.
	bind    func() (bound io.Closer, serve func() io.Closer, err error)
	running io.Closer
}

func (l *listener) open() (io.Closer, func() io.Closer, error) {
	bound, serve, err := l.bind()
	if errors.Is(err, syscall.EADDRINUSE) {
		err = errors.New("the port is in use; stop the program that has it, or choose another")
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s %s: %w", l.name, l.detail, err)
	}
	return bound, serve, nil
}

// replace takes the port over from another service.
func (l *listener) replace(other *listener) error {
	other.stop()
	_, serve, err := l.open()
	if err == nil {
		l.running = serve()
	}
	return err
}

func (l *listener) stop() {
	if l.running != nil {
		_ = l.running.Close()
		l.running = nil
	}
}

// prepareListeners compares the services by the ports that they take.
func (n *Node) prepareListeners(p *plan) error {
	wanted := map[string]*listener{}
	for _, l := range n.wantedListeners(p.next) {
		if other := wanted[l.port]; other != nil {
			return fmt.Errorf("%s %s and %s %s take the same port; give one of them another", other.name, other.detail, l.name, l.detail)
		}
		wanted[l.port] = l
	}
	for _, port := range slices.Sorted(maps.Keys(n.listeners)) {
		if old := n.listeners[port]; wanted[port] == nil {
			p.change("%s: stops %s", old.name, old.detail)
			p.onCommit(old.stop)
		}
	}
	for _, port := range slices.Sorted(maps.Keys(wanted)) {
		old, next := n.listeners[port], wanted[port]
		switch {
		case old == nil:
			bound, serve, err := next.open()
			if err != nil {
				return err
			}
			p.onAbort(func() { _ = bound.Close() })
			p.onCommit(func() { next.running = serve() })
		case old.name == next.name && old.detail == next.detail:
			wanted[port] = old
			continue
		default:
			// The old one has the port, so the new one can bind only at the commit.
			p.try(func() error { return next.replace(old) }, func() error { return old.replace(next) })
		}
		p.change("%s: starts %s", next.name, next.detail)
	}
	p.onCommit(func() { n.listeners = wanted })
	return nil
}

func (n *Node) closeListeners() {
	for _, l := range n.listeners {
		l.stop()
	}
}
