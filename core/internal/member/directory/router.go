package directory

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/transport/identity"
)

// Router is what a member says of the subnets and the exit that its certificate grants.
// The zero value, which the first release gives, serves every subnet and is no exit.
type Router struct {
	Priority int
	// Withdrawn are the subnets that it cannot forward to, and Indirect those that it
	// reaches only by a route to more, such as its default route.
	Withdrawn, Indirect []netip.Prefix
	ExitIPv4, ExitIPv6  bool
}

// routerOf takes no more from a record than the certificate grants.
func routerOf(record *wirepb.Router, c *identity.Certificate) Router {
	among := func(texts []string) (subnets []netip.Prefix) {
		for _, text := range first(texts, len(c.Subnets)) {
			if subnet, err := netip.ParsePrefix(text); err == nil && slices.Contains(c.Subnets, subnet) {
				subnets = append(subnets, subnet)
			}
		}
		return subnets
	}
	return Router{
		Priority: int(record.GetPriority()), Withdrawn: among(record.GetWithdrawn()), Indirect: among(record.GetIndirect()),
		ExitIPv4: c.Exit && record.GetExitIpv4(), ExitIPv6: c.Exit && record.GetExitIpv6(),
	}
}

func (r Router) record() *wirepb.Router {
	if r.Priority == 0 && len(r.Withdrawn)+len(r.Indirect) == 0 && !r.ExitIPv4 && !r.ExitIPv6 {
		return nil
	}
	texts := func(subnets []netip.Prefix) (list []string) {
		for _, subnet := range subnets {
			list = append(list, subnet.String())
		}
		return list
	}
	return &wirepb.Router{
		Priority: int32(r.Priority), Withdrawn: texts(r.Withdrawn), Indirect: texts(r.Indirect), ExitIpv4: r.ExitIPv4, ExitIpv6: r.ExitIPv6,
	}
}

// chooseRouters gives each subnet the best of those in touch.
func (d *Directory) chooseRouters(answers func(*Member) bool) {
	// A router that has withdrawn stays the last resort, since it may know less than its kernel.
	better := func(subnet netip.Prefix, a, b *Member) bool {
		return cmp.Or(
			trueFirst(!slices.Contains(a.Router.Withdrawn, subnet), !slices.Contains(b.Router.Withdrawn, subnet)),
			trueFirst(answers(a), answers(b)),
			trueFirst(!slices.Contains(a.Router.Indirect, subnet), !slices.Contains(b.Router.Indirect, subnet)),
			cmp.Compare(b.Router.Priority, a.Router.Priority),
		) < 0
	}
	for _, place := range d.granted {
		m := d.All[place]
		for _, subnet := range m.Certificate.Subnets {
			d.addSubnet(subnet)
			if other, _ := d.routers.Get(subnet); m != d.Self && d.InTouch(m.ID) && (other == nil || better(subnet, m, other)) {
				d.routers.Insert(subnet, m)
			}
		}
	}
	for _, subnet := range d.Self.Certificate.Subnets {
		d.routers.Insert(subnet, nil)
	}
	var serving, withdrawn []netip.Prefix
	for subnet, router := range d.routers.AllSorted() {
		if router == nil {
			continue
		}
		if d.Subnets = append(d.Subnets, subnet); slices.Contains(router.Router.Withdrawn, subnet) {
			withdrawn = append(withdrawn, subnet)
		} else {
			serving = append(serving, subnet)
		}
	}
	for _, subnet := range withdrawn {
		if iprange.WithinAny(subnet, serving) {
			d.routers.Delete(subnet)
		} else if !iprange.WithinAny(subnet, d.Declined) {
			d.withdrawn = append(d.withdrawn, subnet)
		}
	}
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

func (d *Directory) addSubnet(subnet netip.Prefix) {
	_, taken := d.subnets.Get(subnet)
	d.HasStandbyRouter = d.HasStandbyRouter || taken
	d.subnets.Insert(subnet, struct{}{})
}

// maxWithdrawnNamed bounds [Directory.Warnings].
const maxWithdrawnNamed = 8

// Warnings names the subnets whose routers have all withdrawn, and tells why there is no exit.
func (d *Directory) Warnings() (warnings []string) {
	for _, subnet := range first(d.withdrawn, maxWithdrawnNamed) {
		router, _ := d.routers.Get(subnet)
		warnings = append(warnings, fmt.Sprintf(`%s has withdrawn subnet %s, and no other router serves it; "plait status" there says why`, router.Name(), subnet))
	}
	return append(warnings, d.exitWarnings()...)
}
