package core

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/peer"
)

func (n *Node) prepareUplinks(p *plan) error {
	before := len(p.changes)
	compare(p, "uplink", p.old.Uplinks, p.next.Uplinks, func(block config.Uplink) string { return block.Name }, func(label string, old, next config.Uplink) {
		if old != next {
			p.change("%s: changed", label)
		}
	})
	if slices.Equal(p.old.Uplinks, p.next.Uplinks) {
		return nil
	}
	if len(p.changes) == before {
		p.change("uplinks: in another order")
	}
	if len(p.next.Uplinks) > underlay.MaxUplinks {
		return fmt.Errorf("a node has at most %d uplinks", underlay.MaxUplinks)
	}
	var uplinks []peer.Uplink
	for _, block := range p.next.Uplinks {
		uplinks = append(uplinks, peer.Uplink{
			Name: block.Name, Uplink: underlay.Uplink{Interface: block.Interface, Gateway: block.Gateway},
			Terms: peer.Terms{Cost: block.Cost, Backup: block.Backup, Bandwidth: block.Bandwidth, Tags: block.Tags},
		})
	}
	p.onCommit(func() { n.links.SetUplinks(uplinks) })
	return nil
}

func (n *Node) prepareTraffic(p *plan) error {
	before := len(p.changes)
	compare(p, "traffic", p.old.Traffic, p.next.Traffic, func(block config.Traffic) string { return block.Name }, func(label string, old, next config.Traffic) {
		if !reflect.DeepEqual(old, next) {
			p.change("%s: changed", label)
		}
	})
	if reflect.DeepEqual(p.old.Traffic, p.next.Traffic) {
		return nil
	}
	if len(p.changes) == before {
		p.change("traffic: in another order")
	}
	var classes []dataplane.Class
	for _, block := range p.next.Traffic {
		match := config.Rule{Protocol: block.Protocol, Ports: block.Ports, Nodes: block.ToNodes, Groups: block.ToGroups, CIDRs: block.ToCIDRs}
		classes = append(classes, dataplane.Class{
			Name: block.Name, Match: ruleOf(match), Paths: dataplane.Paths(block.Paths), Strategy: block.Strategy,
		})
	}
	p.onCommit(func() { n.plane.SetClasses(classes) })
	return nil
}
