package core

import (
	"bytes"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/status"
)

// LoadPolicy takes a policy that a trusted CA signed, unless the node has a later one.
// The node stores it, applies it and spreads it to every member.
func (n *Node) LoadPolicy(signed []byte) (status.Policy, error) {
	if err := n.policy.Load(signed); err != nil {
		return status.Policy{}, err
	}
	return n.Policy(), nil
}

// Policy returns the node's policy, and where each member that it knows of stands with that.
func (n *Node) Policy() status.Policy {
	var (
		result status.Policy
		header []byte
	)
	if p := n.policy.Latest(); p != nil {
		header = p.Header
		result = status.Policy{Number: p.Number, Replaces: p.Replaces, Issued: p.Issued, CA: p.Issuer, Untrusted: !n.policy.Trusts(p), Text: string(p.Text)}
	}
	members, listed := n.plane.Directory.Load(), map[string]bool{}
	for _, m := range members.All {
		report := m.Policy
		if m == members.Self {
			report = n.policy.Report()
		}
		row := standing(report, header, members.Reachable(m.ID))
		row.Name, row.Version, listed[m.Name()] = m.Name(), m.Version, true
		result.Members = append(result.Members, row)
	}
	for _, c := range n.archive.Certificates() {
		if listed[c.Name] {
			continue
		}
		if _, err := n.verifier.Check(c.Raw); err == nil {
			listed[c.Name] = true
			result.Members = append(result.Members, status.PolicyMember{Name: c.Name, State: status.PolicyOffline, Overrides: []string{}})
		}
	}
	slices.SortFunc(result.Members, func(a, b status.PolicyMember) int { return strings.Compare(a.Name, b.Name) })
	return result
}

func standing(report *directory.Policy, header []byte, reachable bool) status.PolicyMember {
	row := status.PolicyMember{Overrides: []string{}}
	if report != nil {
		row.Number, row.Failure, row.Overrides = report.Number, report.Failure, append(row.Overrides, report.Overrides...)
	}
	switch {
	case !reachable:
		row.State = status.PolicyOffline
	case report == nil:
		row.State = status.PolicyTooOld
	case report.Declined:
		row.State = status.PolicyDeclined
	case !bytes.Equal(report.Header, header):
		row.State = status.PolicyPending
	case report.Failure != "":
		row.State = status.PolicyFailed
	default:
		row.State = status.PolicyInForce
	}
	return row
}
