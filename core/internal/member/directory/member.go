package directory

import (
	"crypto/ed25519"
	"errors"
	"maps"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane/keys"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/transport/identity"
)

// Limits on what is taken from one record.
const (
	maxListed      = 64
	maxNeighbours  = 1024
	maxCAs         = 16
	maxFingerprint = 32
)

// Member is one node. It does not change once made.
type Member struct {
	keys.Remote
	Certificate *identity.Certificate
	Endpoints   []string
	// Strategies are in its config; Needs are others that its traffic still follows.
	Strategies, Needs []string
	Neighbours        map[routing.NodeID]Link
	// NoRelay says that it carries nobody else's traffic.
	NoRelay bool
	// Marks says that it takes frames that have one.
	Marks bool
	// Surveys says that it answers frames of that type.
	Surveys bool
	// Version is that of its program. A node of the first release gives none, and no Policy.
	Version string
	Policy  *Policy
	// CAs are the fingerprints of those that it trusts. The first release lists none.
	CAs []string
	// Authority, unchecked, is its proof that it serves a CA's folder.
	Authority []byte
	// Listens has the multicast groups whose packets it wants.
	Listens []netip.Addr
	// Clients are the networks of those that it is a gateway for.
	Clients []netip.Prefix
	// client stands for any of them before a firewall.
	client *identity.Certificate
	Router Router
	// Shortcuts, of this node alone, has the members that it has a direct path to,
	// and whether that answers now. It is in no record.
	Shortcuts map[routing.NodeID]bool
}

// Link is what a member says of one of its links.
type Link struct {
	RoundTrip time.Duration
	// Surcharge is what loss and the operator add to that.
	Surcharge time.Duration
	// Loss, from 0 to 1, is that of the frames on their way to the member.
	Loss float64
	Rank Rank
}

// Rank is how little a link is wanted. One is used only while no path of better
// links joins its ends. The numbers are on the wire.
type Rank uint32

// The ranks, from the best.
const (
	Good Rank = iota
	Lossy
	Failing
	Backup
	// Unstable is a link that has failed repeatedly, and not yet shown that it lasts.
	Unstable
	Suspect
)

// Parse reads a member's record.
func Parse(certificate *identity.Certificate, data []byte) (*Member, error) {
	var record wirepb.Member
	if err := proto.Unmarshal(data, &record); err != nil {
		return nil, err
	}
	if len(record.GetSessionKey()) != keys.KeySize {
		return nil, errors.New("it has no session key")
	}
	m := &Member{
		Remote:      keys.Remote{ID: routing.NodeID(certificate.ID), Key: [keys.KeySize]byte(record.GetSessionKey())},
		Certificate: certificate,
		Endpoints:   first(record.GetEndpoints(), maxListed),
		Strategies:  first(record.GetStrategies(), maxListed),
		Needs:       first(record.GetNeeds(), maxListed),
		Neighbours:  map[routing.NodeID]Link{},
		NoRelay:     record.GetNoRelay(),
		Marks:       record.GetMarks(),
		Surveys:     record.GetSurveys(),
		Version:     clip(record.GetVersion()),
		Policy:      policyOf(record.GetPolicy()),
		CAs:         slices.DeleteFunc(first(record.GetCas(), maxCAs), func(ca string) bool { return len(ca) > maxFingerprint || strings.Trim(ca, "0123456789abcdef:") != "" }),
		Listens:     groupsOf(record.GetListens()),
		Router:      routerOf(record.GetRouter(), certificate),
		Authority:   first(record.GetAuthority(), ed25519.SignatureSize),
	}
	m.parseClients(record.GetClients())
	for i, n := range first(slices.Concat(record.GetNeighbours(), record.GetSuspects()), maxNeighbours) {
		link := Link{
			RoundTrip: time.Duration(n.GetRoundTripUs()) * time.Microsecond, Surcharge: time.Duration(n.GetSurchargeUs()) * time.Microsecond,
			Loss: float64(min(n.GetLossPerMille(), 1000)) / 1000, Rank: min(Rank(n.GetRank()), Unstable),
		}
		if i >= len(record.GetNeighbours()) {
			link.Rank = Suspect
		}
		m.Neighbours[routing.NodeID(n.GetNode())] = link
	}
	return m, nil
}

func first[T any](list []T, limit int) []T { return slices.Clone(list[:min(len(list), limit)]) }

// Record encodes the member. Equal members give equal bytes.
func (m *Member) Record() []byte {
	record := &wirepb.Member{SessionKey: m.Key[:], Endpoints: m.Endpoints, Strategies: m.Strategies, Needs: m.Needs, NoRelay: m.NoRelay, Marks: m.Marks, Surveys: m.Surveys}
	record.Version, record.Policy = clip(m.Version), m.Policy.record()
	record.Cas, record.Authority = m.CAs, m.Authority
	record.Listens, record.Router = groupsRecord(m.Listens), m.Router.record()
	record.Clients = m.clientsRecord()
	for _, id := range slices.Sorted(maps.Keys(m.Neighbours)) {
		link := m.Neighbours[id]
		n := &wirepb.Neighbour{
			Node: uint32(id), RoundTripUs: microseconds(link.RoundTrip), SurchargeUs: microseconds(link.Surcharge),
			LossPerMille: uint32(math.Round(link.Loss * 1000)), Rank: uint32(link.Rank),
		}
		if link.Rank == Suspect {
			record.Suspects = append(record.Suspects, n)
		} else {
			record.Neighbours = append(record.Neighbours, n)
		}
	}
	return wirepb.Marshal(record)
}

func microseconds(d time.Duration) uint32 { return uint32(min(d/time.Microsecond, math.MaxUint32)) }

// Name is the one in its certificate.
func (m *Member) Name() string { return m.Certificate.Name }

// Has reports whether an overlay address is its own.
func (m *Member) Has(address netip.Addr) bool {
	for _, own := range m.Certificate.Addresses {
		if own.Addr() == address {
			return true
		}
	}
	return false
}

// Owns reports whether an address is its own, or in a subnet that it may route to.
func (m *Member) Owns(address netip.Addr) bool {
	return m.Has(address) || iprange.Covers(m.Certificate.Subnets, address)
}
