package resolved

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/godbus/dbus/v5"
)

// mark tells this program's settings from an operator's, also after a kill. It is kept as a
// negative trust anchor, which has no effect on an interface that does without DNSSEC.
const mark = "set-by-plait.invalid"

// The address families, as Linux numbers them.
const familyIPv4, familyIPv6 = 2, 10

// These three are structures of org.freedesktop.resolve1(5).
type (
	address struct {
		Family int32
		IP     []byte
	}
	server struct {
		Family int32
		IP     []byte
		Port   uint16 // zero stands for 53
		Name   string // for TLS
	}
	domain struct {
		Name        string
		RoutingOnly bool
	}
)

// state is an interface's settings, in resolved's terms.
type state struct {
	servers      []server
	domains      []domain
	defaultRoute bool
	anchors      []string
}

func stateOf(settings Settings) state {
	s := state{defaultRoute: settings.DefaultRoute, anchors: []string{mark}}
	for _, at := range settings.Servers {
		next := server{Family: familyIPv6, IP: at.Addr().AsSlice()}
		if at.Addr().Is4() {
			next.Family = familyIPv4
		}
		if at.Port() != 53 {
			next.Port = at.Port()
		}
		s.servers = append(s.servers, next)
	}
	for i, name := range slices.Concat(settings.Search, settings.Routing) {
		if !slices.ContainsFunc(s.domains, func(d domain) bool { return d.Name == name }) {
			s.domains = append(s.domains, domain{Name: name, RoutingOnly: i >= len(settings.Search)})
		}
	}
	return s
}

func (s state) marked() bool { return slices.Contains(s.anchors, mark) }

func (s state) equal(other state) bool {
	return s.marked() == other.marked() && s.defaultRoute == other.defaultRoute &&
		slices.Equal(s.domains, other.domains) && reflect.DeepEqual(s.servers, other.servers)
}

// link is an interface in resolved.
type link struct {
	index           int32
	manager, object dbus.BusObject
}

func (l link) call(method string, args ...any) *dbus.Call {
	return l.manager.Call(service+".Manager."+method, 0, append([]any{l.index}, args...)...)
}

func (l link) read() (s state, err error) {
	var properties map[string]dbus.Variant
	if err := l.object.Call("org.freedesktop.DBus.Properties.GetAll", 0, service+".Link").Store(&properties); err != nil {
		return s, err
	}
	var addresses []address
	for name, to := range map[string]any{
		"DNS": &addresses, "DNSEx": &s.servers, "Domains": &s.domains, "DefaultRoute": &s.defaultRoute, "DNSSECNegativeTrustAnchors": &s.anchors,
	} {
		if value, ok := properties[name]; ok {
			if err := value.Store(to); err != nil {
				return s, fmt.Errorf("read its property %s: %w", name, err)
			}
		}
	}
	if len(s.servers) == 0 { // DNSEx came with systemd 246
		for _, a := range addresses {
			s.servers = append(s.servers, server{Family: a.Family, IP: a.IP})
		}
	}
	return s, nil
}

// write sets the mark first, so that a kill leaves nothing unmarked. The servers come last,
// since until it is told otherwise resolved would send them every name.
func (l link) write(s state) error {
	type step struct {
		method string
		value  any
	}
	last := step{"SetLinkDNSEx", s.servers}
	if !slices.ContainsFunc(s.servers, func(s server) bool { return s.Port != 0 }) {
		var addresses []address
		for _, server := range s.servers {
			addresses = append(addresses, address{server.Family, server.IP})
		}
		last = step{"SetLinkDNS", addresses}
	}
	for _, step := range []step{
		{"SetLinkDNSSECNegativeTrustAnchors", s.anchors},
		// The machine may insist on these for its other servers. Ours neither sign nor speak TLS.
		{"SetLinkDNSSEC", "no"}, {"SetLinkDNSOverTLS", "no"},
		{"SetLinkLLMNR", "no"}, // which would make each bare name that is missing wait
		{"SetLinkDefaultRoute", s.defaultRoute}, {"SetLinkDomains", s.domains}, last,
	} {
		if err := l.call(step.method, step.value).Err; err != nil {
			return err
		}
	}
	return nil
}

func (l link) revert() error { return l.call("RevertLink").Err }

func (l link) flush() error { return l.manager.Call(service+".Manager.FlushCaches", 0).Err }
