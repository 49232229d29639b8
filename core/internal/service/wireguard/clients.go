package wireguard

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/transport/identity"
)

const maxClients = 1024

// client is one that the gateway has stored.
type client struct {
	Name      string       `json:"name"`
	Key       key          `json:"public_key"`
	Addresses []netip.Addr `json:"addresses"`
	Added     time.Time    `json:"added"`
	// Path is how it was last heard from.
	Path path `json:"path,omitzero"`

	// removed marks one that is cut off, but still in the file because that could not be written.
	removed bool
}

// within returns those of its addresses that lie in some networks.
func (c client) within(networks []netip.Prefix) []netip.Addr {
	return slices.DeleteFunc(slices.Clone(c.Addresses), func(address netip.Addr) bool { return !iprange.Covers(networks, address) })
}

// Request asks for a client. Its private key stays with whoever asks.
type Request struct {
	Name      string `json:"name"`
	PublicKey string `json:"public_key"`
	// Addresses has those that are not left to the gateway.
	Addresses []netip.Addr `json:"addresses"`
	// Replace allows a name that is taken. That client's key is dropped, and its addresses are kept.
	Replace bool `json:"replace"`
}

// Added is a new client.
type Added struct {
	Name      string
	Addresses []netip.Addr
	// GatewayKey is the public one, in base64.
	GatewayKey string
}

// Add stores a client, and then serves it.
func (s *Service) Add(request Request, now time.Time) (Added, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.tunnel == nil {
		return Added{}, errNoGateway
	}
	next, added, err := s.state.with(request, s.networks, now)
	if err == nil {
		err = s.commit(next)
	}
	if err != nil {
		return Added{}, err
	}
	s.Log.Info("WireGuard client added", "name", added.Name, "addresses", added.Addresses)
	return Added{added.Name, added.Addresses, next.Key.public().String()}, nil
}

// Remove cuts a client off before it returns, even if it cannot store that.
func (s *Service) Remove(name string) (status.WireGuardClient, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := s.state.index(strings.ToLower(name))
	switch {
	case s.tunnel == nil:
		return status.WireGuardClient{}, errNoGateway
	case i < 0:
		return status.WireGuardClient{}, fmt.Errorf(`there is no WireGuard client %.70q; "plait wireguard list" shows them`, name)
	}
	s.state.Clients[i].removed = true
	row := s.describe(s.state.Clients[i], s.tunnel.observe())
	s.apply()
	next := s.state
	next.Clients = slices.Delete(slices.Clone(next.Clients), i, i+1)
	if err := s.commit(next); err != nil {
		return row, fmt.Errorf("%s is cut off, but would return at a restart: %w, and remove it again", row.Name, err)
	}
	s.Log.Info("WireGuard client removed", "name", row.Name)
	return row, nil
}

func (s *Service) commit(next state) error {
	next.Serial++
	if err := s.Store.save(next); err != nil {
		return err
	}
	s.state, s.saveErr = next, nil
	s.apply()
	return nil
}

// List describes the clients, by name.
func (s *Service) List() ([]status.WireGuardClient, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.tunnel == nil {
		return nil, errNoGateway
	}
	rows, seen := []status.WireGuardClient{}, s.tunnel.observe()
	for _, c := range s.state.Clients {
		rows = append(rows, s.describe(c, seen))
	}
	slices.SortFunc(rows, func(a, b status.WireGuardClient) int { return strings.Compare(a.Name, b.Name) })
	return rows, nil
}

func (s *Service) describe(c client, seen map[key]activity) status.WireGuardClient {
	a := seen[c.Key]
	row := status.WireGuardClient{
		Name: c.Name, Addresses: c.Addresses, PublicKey: c.Key.String(), Added: c.Added, Served: !c.removed && len(c.within(s.networks)) > 0,
		Endpoint: a.path.Remote, ReceivedBytes: a.received, SentBytes: a.sent,
	}
	if a.handshake != 0 {
		row.LastHandshake = new(time.Unix(a.handshake, 0).UTC())
	}
	return row
}

func (s state) index(name string) int {
	return slices.IndexFunc(s.Clients, func(c client) bool { return c.Name == name })
}

// with returns the state that has one more client, or one in place of another.
func (s state) with(request Request, networks []netip.Prefix, now time.Time) (state, client, error) {
	name, err := identity.ParseName(request.Name)
	if err != nil {
		return s, client{}, errors.New(strings.Replace(err.Error(), "node name", "client's name", 1))
	}
	c := client{Name: name, Added: now.UTC().Truncate(time.Second)}
	if err := c.Key.UnmarshalText([]byte(request.PublicKey)); err != nil {
		return s, c, err
	}
	var before []netip.Addr
	s.Clients = slices.Clone(s.Clients)
	if i := s.index(name); i >= 0 && !request.Replace {
		return s, c, fmt.Errorf("WireGuard client %s exists, and its file cannot be shown again; --replace makes a new file, and ends the old one", name)
	} else if i >= 0 {
		before = s.Clients[i].Addresses
		s.Clients = slices.Delete(s.Clients, i, i+1)
	}
	if c.Addresses, err = s.assign(networks, request.Addresses, before); err != nil {
		return s, c, err
	}
	s.Clients = append(s.Clients, c)
	return s, c, s.check()
}

// assign finds an address in each network: the chosen one, the one from before, or a new one.
func (s *state) assign(networks []netip.Prefix, chosen, before []netip.Addr) (addresses []netip.Addr, err error) {
	for _, network := range networks {
		wishes := slices.Concat(chosen, before)
		if i := slices.IndexFunc(wishes, network.Contains); i >= 0 && iprange.Assignable(network, wishes[i]) {
			addresses = append(addresses, wishes[i])
		} else if address := s.nextFree(network); address.IsValid() {
			addresses = append(addresses, address)
		} else {
			return nil, fmt.Errorf("wireguard.network %s has no free address; remove a client, or widen it", network)
		}
	}
	for _, address := range chosen {
		if !slices.Contains(addresses, address) {
			return nil, fmt.Errorf("a client cannot have %s; choose one host address in each wireguard.network, %v", address, networks)
		}
	}
	return addresses, nil
}

// nextFree goes on from the address that it gave last, so that a removed client's, which
// a firewall may still name, is the last to be used again. It passes over the first host
// address, which people take for a router's.
func (s *state) nextFree(network netip.Prefix) netip.Addr {
	taken := map[netip.Addr]bool{}
	for _, c := range s.Clients {
		for _, address := range c.Addresses {
			taken[address] = true
		}
	}
	address := network.Addr().Next()
	if i := slices.IndexFunc(s.Last, network.Contains); i >= 0 {
		address = s.Last[i]
	}
	for range len(taken) + 1 {
		if address = address.Next(); !iprange.Assignable(network, address) {
			address = network.Addr().Next().Next()
		}
		if iprange.Assignable(network, address) && !taken[address] {
			s.Last = append(slices.DeleteFunc(slices.Clone(s.Last), func(last netip.Addr) bool { return last.Is4() == address.Is4() }), address)
			return address
		}
	}
	return netip.Addr{}
}

// check holds a state to its limit, and to one client for each name, key and address.
func (s state) check() error {
	if len(s.Clients) > maxClients {
		return fmt.Errorf("a gateway has at most %d WireGuard clients; remove one", maxClients)
	}
	owners := map[string]string{"the key " + s.Key.public().String(): "the gateway"}
	for _, c := range s.Clients {
		if name, err := identity.ParseName(c.Name); err != nil || name != c.Name || c.Key == (key{}) || !soundAddresses(c.Addresses) {
			return fmt.Errorf("WireGuard client %.70q needs a name, a key, and one or two addresses", c.Name)
		}
		if strings.ContainsFunc(c.Path.Remote.Addr().Zone()+c.Path.Local.Zone(), unicode.IsSpace) {
			return fmt.Errorf("WireGuard client %s has a malformed endpoint", c.Name)
		}
		claims := []string{"the name " + c.Name, "the key " + c.Key.String()}
		for _, address := range c.Addresses {
			claims = append(claims, "the address "+address.String())
		}
		for _, claim := range claims {
			if owner, taken := owners[claim]; taken {
				return fmt.Errorf("%s has %s already", owner, claim)
			}
			owners[claim] = "WireGuard client " + c.Name
		}
	}
	return nil
}

func soundAddresses(list []netip.Addr) bool {
	return (len(list) == 1 || len(list) == 2) && !slices.Contains(list, netip.Addr{})
}
