package core

import (
	"github.com/plait-mesh/plait/core/internal/service/admin"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/identity"
)

// LoadRevocations takes a list that a trusted CA signed, in PEM or DER. The node
// stores it, and spreads it to every member. Nodes that an earlier list named stay
// revoked even if this one lacks them.
func (n *Node) LoadRevocations(list []byte) (status.Revocations, error) {
	loaded, err := adminNode{n}.Load(list)
	return loaded.Revocations, err
}

// adminNode is a node with the methods that only its admin socket offers.
type adminNode struct{ *Node }

func (n adminNode) Load(data []byte) (status.Loaded, error) {
	list, summary, err := n.revocations.Load(data)
	if err != nil {
		return status.Loaded{}, err
	}
	return status.Loaded{
		Revocations: status.Revocations{Number: list.Number, Nodes: len(summary.IDs)},
		Lacks:       n.describeRevoked(list.Issuer, summary.Lacking(list)),
	}, nil
}

func (n adminNode) Revoked() []status.Revoked {
	all := []status.Revoked{}
	for _, summary := range n.revocations.Summaries() {
		all = append(all, n.describeRevoked(summary.Latest.Issuer, summary.IDs)...)
	}
	return all
}

func (n adminNode) describeRevoked(issuer string, ids []uint32) []status.Revoked {
	names := map[uint32]string{}
	for _, c := range n.archive.Certificates() {
		if c.Issuer == issuer && names[c.ID] == "" {
			names[c.ID] = c.Name
		}
	}
	rows, lists := []status.Revoked{}, n.revocations.Lists()
	for _, id := range ids {
		row := status.Revoked{Name: names[id], ID: id, CA: issuer}
		for _, list := range lists {
			if list.Revokes(&identity.Certificate{Issuer: issuer, ID: id}) {
				row.List = max(row.List, list.Number)
			}
		}
		rows = append(rows, row)
	}
	return rows
}

func (n adminNode) Signed() admin.Signed {
	signed := admin.Signed{Version: 1}
	for _, c := range n.archive.Certificates() {
		signed.Certificates = append(signed.Certificates, c.Raw)
	}
	for _, list := range n.revocations.Lists() {
		signed.Lists = append(signed.Lists, admin.SignedList{CRL: list.Raw})
	}
	return signed
}
