package dataplane

import (
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/routing"
)

// Refusers returns the tables whose refusals bind the whole node.
func (p *Plane) Refusers() []*fib.Table {
	if tables := p.refusers.Load(); tables != nil {
		return *tables
	}
	return nil
}

// SetRefusers replaces the list, which must not change afterwards.
func (p *Plane) SetRefusers(tables []*fib.Table) {
	p.refusers.Store(&tables)
	p.Wake()
}

// RefusedBy returns a table that refuses a destination, or nil.
func (p *Plane) RefusedBy(destination routing.NodeID) *fib.Table {
	for _, t := range p.Refusers() {
		if t.Refuses(destination) {
			return t
		}
	}
	return nil
}

// Permits reports whether this node's own frames may leave for a member. They may not
// while a strategy refuses it, or has yet to decide.
func (p *Plane) Permits(member routing.NodeID) bool {
	for _, t := range p.Refusers() {
		if !t.Permits(member) {
			return false
		}
	}
	return true
}
