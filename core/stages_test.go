package core

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/iprange"
)

// leaves lists the paths of the exported fields that hold values.
func leaves(path string, t reflect.Type) (paths []string) {
	for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct || t.PkgPath() != reflect.TypeFor[config.Config]().PkgPath() {
		return []string{path}
	}
	for i := range t.NumField() {
		if field := t.Field(i); field.IsExported() {
			paths = append(paths, leaves(strings.TrimPrefix(path+"."+field.Name, "."), field.Type)...)
		}
	}
	return paths
}

// A field that is added to config.Config fails this test until it has a row
// here, and the row fails until the field has a stage or needs a restart.
func TestEveryFieldReloadsOrIsRefusedByName(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	a, b, other := m.member("a"), m.member("b").start(), m.member("other")
	a.options.LoadPlugin = new(workshop).load
	a.start()
	check(t, a.credentials.Save(a.path("moved")))

	// The edits add up. These replace the first item of a list with an edited copy.
	peer := editFirst(func(c *config.Config) *[]config.Peer { return &c.Peers })
	strategy := editFirst(func(c *config.Config) *[]config.Strategy { return &c.Strategies })
	plugin := editFirst(func(c *config.Config) *[]config.Plugin { return &c.Plugins })
	expose := editFirst(func(c *config.Config) *[]config.Expose { return &c.Expose })
	uplink := editFirst(func(c *config.Config) *[]config.Uplink { return &c.Uplinks })
	traffic := editFirst(func(c *config.Config) *[]config.Traffic { return &c.Traffic })
	rule := editFirst(func(c *config.Config) *[]config.Rule {
		if c.Firewall == nil {
			c.Firewall = &config.Firewall{}
		}
		c.Firewall = &config.Firewall{Allow: c.Firewall.Allow}
		return &c.Firewall.Allow
	})
	network := a.credentials.Certificate.Addresses
	rows := []struct {
		field, says string
		edit        func(*config.Config)
	}{
		{"StateDir", "state_dir cannot change", func(c *config.Config) { c.StateDir = other.config.StateDir }},
		{"Interface.Mode", "interface.mode cannot change", func(c *config.Config) { c.Interface.Mode = config.ModeNone }},
		{"Interface.Name", "interface.name cannot change", func(c *config.Config) { c.Interface.Name = "other" }},
		{"Interface.Queues", "interface.queues cannot change", func(c *config.Config) { c.Interface.Queues = 3 }},
		{"Interface.MTU", "interface.mtu: 1380 → 1300", func(c *config.Config) { c.Interface.MTU = 1300 }},
		{"Interface.Offloads", "interface.offloads", func(c *config.Config) { c.Interface.Offloads = false }},
		{"Listen", "listen", func(c *config.Config) { c.Listen = nil }},
		{"Advertise", "advertise", func(c *config.Config) { c.Advertise = []string{takenPort(t)} }},
		{"Shortcuts", "shortcuts", func(c *config.Config) { c.Shortcuts = true }},
		{"NoRelay", "relay: true → false", func(c *config.Config) { c.NoRelay = true }},
		{"Identity.CA", "identity.ca", func(c *config.Config) { c.Identity.CA = a.path("moved/ca.crt") }},
		{"Identity.Cert", "identity.cert", func(c *config.Config) { c.Identity.Cert = a.path("moved/node.crt") }},
		{"Identity.Key", "identity.key", func(c *config.Config) { c.Identity.Key = a.path("moved/node.key") }},
		{"Authority.PassphraseFile", "authority.passphrase_file", func(c *config.Config) { c.Authority.PassphraseFile = a.path("passphrase") }},
		{"Peers.Name", "peer b: added", peer(func(p *config.Peer) { *p = b.peer() })},
		{"Peers.Address", "peer b: ", peer(func(p *config.Peer) { p.Address = takenPort(t) })},
		{"Peers.Cost", "peer b: cost", peer(func(p *config.Peer) { p.Cost = time.Second })},
		{"Peers.Backup", "peer b: backup", peer(func(p *config.Peer) { p.Backup = true })},
		{"Peers.Bandwidth", "peer b: bandwidth", peer(func(p *config.Peer) { p.Bandwidth = 1e6 })},
		{"Peers.Tags", "peer b: tags", peer(func(p *config.Peer) { p.Tags = routing.TagsOf("slow") })},
		{"Uplinks.Name", "uplink far: added", uplink(func(u *config.Uplink) { u.Name = "far" })},
		{"Uplinks.Interface", "uplink far: changed", uplink(func(u *config.Uplink) { u.Interface = "absent0" })},
		{"Uplinks.Gateway", "uplink far: changed", uplink(func(u *config.Uplink) { u.Gateway = network[0].Addr() })},
		{"Uplinks.Cost", "uplink far: changed", uplink(func(u *config.Uplink) { u.Cost = time.Second })},
		{"Uplinks.Backup", "uplink far: changed", uplink(func(u *config.Uplink) { u.Backup = true })},
		{"Uplinks.Bandwidth", "uplink far: changed", uplink(func(u *config.Uplink) { u.Bandwidth = 1e6 })},
		{"Uplinks.Tags", "uplink far: changed", uplink(func(u *config.Uplink) { u.Tags = "slow" })},
		{"Traffic.Name", "traffic bulk: added", traffic(func(t *config.Traffic) { t.Name = "bulk" })},
		{"Traffic.Protocol", "traffic bulk: changed", traffic(func(t *config.Traffic) { t.Protocol = config.ProtocolTCP })},
		{"Traffic.Ports.First", "traffic bulk: changed", traffic(func(t *config.Traffic) { t.Ports = []config.PortRange{{First: 1, Last: 1}} })},
		{"Traffic.Ports.Last", "traffic bulk: changed", traffic(func(t *config.Traffic) { t.Ports = []config.PortRange{{First: 1, Last: 2}} })},
		{"Traffic.ToNodes", "traffic bulk: changed", traffic(func(t *config.Traffic) { t.ToNodes = []string{"b"} })},
		{"Traffic.ToGroups", "traffic bulk: changed", traffic(func(t *config.Traffic) { t.ToGroups = []string{"admin"} })},
		{"Traffic.ToCIDRs", "traffic bulk: changed", traffic(func(t *config.Traffic) { t.ToCIDRs = network })},
		{"Traffic.Paths", "traffic bulk: changed", traffic(func(t *config.Traffic) { t.Paths = config.PathsSpread })},
		{"Traffic.Strategy", "traffic bulk: changed", traffic(func(t *config.Traffic) { t.Strategy = "gossip" })},
		{"Plugins.Name", "plugin mine: added", plugin(func(p *config.Plugin) { p.Name = "mine" })},
		{"Strategies.Name", "strategies", strategy(func(s *config.Strategy) { s.Name = "mine" })},
		{"Strategies.Settings", `metric: "latency" → "hops"`, strategy(func(s *config.Strategy) { s.Settings = routing.Settings{"metric": routing.Text("hops")} })},
		{"Plugins.Command", "strategy mine: restarts", plugin(func(p *config.Plugin) { p.Command = []string{"other"} })},
		{"Plugins.Dir", "strategy mine: restarts", plugin(func(p *config.Plugin) { p.Dir = m.dir })},
		{"Plugins.User", "strategy mine: restarts", plugin(func(p *config.Plugin) { p.User = "other" })},
		{"Plugins.SHA256", "plugin mine: sha256", plugin(func(p *config.Plugin) { p.SHA256 = "00" })},
		{"Firewall.Allow.Protocol", "firewall: on", rule(func(r *config.Rule) { r.Protocol = config.ProtocolTCP })},
		{"Firewall.Allow.Ports.First", "firewall", rule(func(r *config.Rule) { r.Ports = []config.PortRange{{First: 1, Last: 1}} })},
		{"Firewall.Allow.Ports.Last", "firewall", rule(func(r *config.Rule) { r.Ports = []config.PortRange{{First: 1, Last: 2}} })},
		{"Firewall.Allow.Nodes", "firewall", rule(func(r *config.Rule) { r.Nodes = []string{"b"} })},
		{"Firewall.Allow.Groups", "firewall", rule(func(r *config.Rule) { r.Groups = []string{"admin"} })},
		{"Firewall.Allow.CIDRs", "firewall", rule(func(r *config.Rule) { r.CIDRs = network })},
		{"Firewall.Allow.ToNodes", "firewall", rule(func(r *config.Rule) { r.ToNodes = []string{"a"} })},
		{"Firewall.Allow.ToGroups", "firewall", rule(func(r *config.Rule) { r.ToGroups = []string{"admin"} })},
		{"Firewall.Allow.ToCIDRs", "firewall", rule(func(r *config.Rule) { r.ToCIDRs = network })},
		{"Multicast.Groups", "multicast.groups", func(c *config.Config) { c.Multicast.Groups = iprange.Multicast }},
		{"Multicast.Rate", "multicast.rate: 1000 → 5", func(c *config.Config) { c.Multicast.Rate = 5 }},
		{"NoPolicy", "policy.accept: true → false", func(c *config.Config) { c.NoPolicy = true }},
		{"Subnets.Accept", "subnets.accept", func(c *config.Config) { c.Subnets.Accept = false }},
		{"Subnets.Decline", "subnets.decline", func(c *config.Config) { c.Subnets.Decline = network }},
		{"Subnets.Fallback", "subnets.fallback", func(c *config.Config) { c.Subnets.Fallback = true }},
		{"Subnets.Admit", "subnets.admit", func(c *config.Config) { c.Subnets.Admit = network }},
		{"Subnets.Prefer", "subnets.prefer", func(c *config.Config) { c.Subnets.Prefer = network }},
		{"Subnets.Masquerade", "subnets.masquerade", func(c *config.Config) { c.Subnets.Masquerade = true }},
		{"Subnets.Priority", "subnets.priority", func(c *config.Config) { c.Subnets.Priority = 1 }},
		{"Exit.Via", "exit: on, via [b]", func(c *config.Config) { c.Exit = &config.Exit{Via: []string{"b"}} }},
		{"Exit.LAN", "exit.lan", func(c *config.Config) { c.Exit = &config.Exit{Via: []string{"b"}, LAN: true} }},
		{"Firewall.Allow.ToInternet", "firewall: changed", rule(func(r *config.Rule) { r.ToInternet = true })},
		{"DNS.Port", "dns: starts", func(c *config.Config) { c.DNS = &config.DNS{Domain: "plait", Port: 53} }},
		{"DNS.Domain", "for .corp", func(c *config.Config) { c.DNS = &config.DNS{Domain: "corp", Port: 53} }},
		{"DNS.NoResolver", "dns.resolver: true → false", func(c *config.Config) { c.DNS = &config.DNS{Domain: "corp", Port: 53, NoResolver: true} }},
		{"Records.Name", "record nas: added", func(c *config.Config) { c.Records = []config.Record{{Name: "nas"}} }},
		{"Records.Addresses", "record nas: none → " + a.address.String(), func(c *config.Config) {
			c.Records = []config.Record{{Name: "nas", Addresses: []netip.Addr{a.address}}}
		}},
		{"Records.Node", "→ b", func(c *config.Config) { c.Records = []config.Record{{Name: "nas", Node: "b"}} }},
		{"Proxy.SOCKS", "proxy.socks: starts", func(c *config.Config) { c.Proxy.SOCKS = "127.0.0.1:0" }},
		{"Expose.Port", "expose: starts", expose(func(e *config.Expose) { *e = config.Expose{Protocol: config.ProtocolTCP, Port: 80, To: takenPort(t)} })},
		{"Expose.To", "expose: starts", expose(func(e *config.Expose) { e.To = takenPort(t) })},
		{"Expose.Protocol", "expose: starts on udp", expose(func(e *config.Expose) { e.Protocol = config.ProtocolUDP })},
		{"Admin.Socket", "admin.socket", func(c *config.Config) { c.Admin.Socket = a.path("other.sock") }},
		{"Admin.HTTP", "admin.http: starts", func(c *config.Config) { c.Admin.HTTP = "127.0.0.1:0" }},
		{"Log.Level", "log.level", func(c *config.Config) { c.Log.Level-- }},
		{"Log.Format", "log.format", func(c *config.Config) { c.Log.Format = "json" }},
		{"Authority.Dir", "there is no CA in", func(c *config.Config) { c.Authority.Dir = a.path("moved") }},
	}
	// The first two are no settings. Discovery would send beacons, so it is
	// reloaded in namespaces, by the end-to-end tests.
	covered := []string{"Path", "Files", "Discovery.LAN", "Discovery.Port"}
	covered = append(covered, "WireGuard.Networks", "WireGuard.Endpoint", "WireGuard.Listen") // by TestEverySettingOfAGatewayReloads
	for _, row := range rows {
		covered = append(covered, row.field)
		outcome, err := a.tryReload(row.edit)
		if said := fmt.Sprint(outcome.Changes, err); !strings.Contains(said, row.says) {
			t.Errorf("%s: got %s, want %q", row.field, said, row.says)
		}
	}
	for _, field := range leaves("", reflect.TypeFor[config.Config]()) {
		if !slices.Contains(covered, field) {
			t.Errorf("nothing shows that %s reloads; give it a stage, and a row in this test", field)
		}
	}

	if s := a.Status(); len(s.Listen) > 0 || s.Offloads["udp_gso"] || !strings.Contains(a.output.String(), `"msg":"config reloaded"`) {
		t.Errorf("status = %+v", s)
	}
	await(t, "the setting to arrive", func() bool {
		report, _ := a.Inspect(t.Context(), "mine")
		return slices.Contains(report.Facts, status.Fact{Name: "metric", Value: "hops"})
	})
	if a.resolve(t.Context(), "a.corp") == nil || a.resolve(t.Context(), "a") == nil {
		t.Error("the proxy does not know names in the new domain")
	}
}

func editFirst[T any](list func(*config.Config) *[]T) func(func(*T)) func(*config.Config) {
	return func(edit func(*T)) func(*config.Config) {
		return func(c *config.Config) {
			items, first := list(c), make([]T, 1)
			copy(first, *items)
			edit(&first[0])
			*items = first
		}
	}
}
