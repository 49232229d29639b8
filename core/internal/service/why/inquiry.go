package why

import (
	"net/netip"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/firewall"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	// tries of a question see it through a lossy path.
	tries = 4
	// maxCertificate fits a control frame.
	maxCertificate = 1900
)

// inquire returns nil if no answer comes, as none does from the first release.
func (q *diagnosis) inquire(m *directory.Member, inquiry *wirepb.Inquiry, tries int) (reply *wirepb.Reply) {
	for ; tries > 0 && reply == nil && !isFirstRelease(m); tries-- {
		reply = q.Sessions.Inquire(q.ctx, m, inquiry)
	}
	return reply
}

func isFirstRelease(m *directory.Member) bool { return m.Policy == nil }

// answer tells a member what it could find out by other means: a certificate from gossip,
// the next hop from a trace, and the fate of its own packet by sending that.
func (s *Service) answer(from *directory.Member, inquiry *wirepb.Inquiry) *wirepb.Reply {
	reply := &wirepb.Reply{}
	if who := inquiry.GetWhois(); who != nil {
		if c := s.Verifier.Newest(func(c *identity.Certificate) bool { return matches(c, who) && len(c.Raw) <= maxCertificate }); c != nil {
			reply.Certificate = c.Raw
		}
	}
	if to := routing.NodeID(inquiry.GetTowards()); to != routing.Nobody {
		if route := s.Plane.Route(nil, to); route.Live() {
			reply.Via = uint32(route.Lane.Neighbour)
		}
		reply.Refused = s.Plane.RefusedBy(to) != nil
	}
	if packet := inquiry.GetPacket(); packet != nil {
		source, _ := netip.AddrFromSlice(packet.GetSource())
		destination, _ := netip.AddrFromSlice(packet.GetDestination())
		if reason := s.Plane.Judge(from, source, firewall.Protocol(packet.GetProtocol()), netip.AddrPortFrom(destination, uint16(packet.GetPort()))); reason != counters.None {
			reply.Dropped = reason.String()
		}
	}
	return reply
}
