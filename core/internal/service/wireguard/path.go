package wireguard

import (
	"net/netip"
	"strings"
)

// path is where a client is, and which address of this machine it has dialled, if that
// is known. Answers leave from there, as the client's NAT would let in no others.
type path struct {
	Remote netip.AddrPort `json:"endpoint"`
	Local  netip.Addr     `json:"dialled,omitzero"`
}

// String is how a path passes through the library's configuration protocol.
func (p path) String() string {
	if !p.Local.IsValid() {
		return p.Remote.String()
	}
	return p.Remote.String() + " " + p.Local.String()
}

func parsePath(text string) (p path) {
	remote, local, _ := strings.Cut(text, " ")
	p.Remote, _ = netip.ParseAddrPort(remote)
	p.Local, _ = netip.ParseAddr(local)
	return p
}

// endpoint is a path as the library wants it. It does not change once made.
type endpoint struct {
	path
	control []byte // asks for Local as the source
}

func (p path) endpoint() *endpoint { return &endpoint{p, sourceControl(p.Local)} }

func (*endpoint) ClearSrc()             {}
func (e *endpoint) SrcIP() netip.Addr   { return e.Local }
func (e *endpoint) SrcToString() string { return e.Local.String() }
func (e *endpoint) DstIP() netip.Addr   { return e.Remote.Addr() }
func (e *endpoint) DstToString() string { return e.String() }

func (e *endpoint) DstToBytes() []byte {
	data, _ := e.Remote.MarshalBinary() // it cannot fail
	return data
}
