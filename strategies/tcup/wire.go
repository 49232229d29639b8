package tcup

import (
	"encoding/binary"
	"errors"
	"math"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/plait-mesh/plait/core/routing"
)

const version = 1

type kind uint8

const (
	broadcast kind = 1 + iota
	unicast
	callUp
	hangUp
	callEstablish
	callError
	linkState
)

// The encodings of a Link State's address.
const (
	addressName = 1
	addressIPv4 = 4
	addressIPv6 = 6
)

const (
	headerSize = 8
	maxAddress = 253 + len(":65535")
)

// message is any of the seven. After the header come the 32-bit fields that
// words lists for its kind, and then data, if the kind has any.
type message struct {
	kind kind
	id   uint16
	hops uint8 // how often it may still be forwarded

	to, from    routing.NodeID
	channel     routing.Label
	timeout     uint32 // milliseconds
	errorNumber uint32
	distance    uint32
	addressType uint32
	data        []byte
}

// words returns the fields of the message's kind in wire order, and their count.
func (m *message) words() ([4]*uint32, int) {
	to, from, channel := (*uint32)(&m.to), (*uint32)(&m.from), (*uint32)(&m.channel)
	switch m.kind {
	case broadcast:
		return [4]*uint32{to, from}, 2
	case unicast, hangUp, callEstablish:
		return [4]*uint32{channel}, 1
	case callUp:
		return [4]*uint32{to, from, &m.timeout, channel}, 4
	case callError:
		return [4]*uint32{channel, &m.errorNumber}, 2
	case linkState:
		return [4]*uint32{&m.distance, from, &m.addressType}, 3
	}
	return [4]*uint32{}, 0
}

func (m message) encode() []byte {
	words, count := m.words()
	size := headerSize + 4*count + len(m.data)
	b := append(make([]byte, 0, size), version, byte(m.kind))
	b = binary.BigEndian.AppendUint16(b, m.id)
	b = binary.BigEndian.AppendUint32(b, uint32(m.hops)<<24|uint32(size))
	for _, word := range words[:count] {
		b = binary.BigEndian.AppendUint32(b, *word)
	}
	return append(b, m.data...)
}

var (
	errVersion = errors.New("not version 1")
	errKind    = errors.New("unknown message type")
	errLength  = errors.New("wrong length")
	errField   = errors.New("a field is out of range")
)

// decode checks all that can be checked without state. The result shares b.
func decode(b []byte) (message, error) {
	if len(b) < headerSize || len(b) > routing.MaxMessage {
		return message{}, errLength
	}
	if b[0] != version {
		return message{}, errVersion
	}
	m := message{kind: kind(b[1]), id: binary.BigEndian.Uint16(b[2:]), hops: b[4]}
	words, count := m.words()
	if count == 0 {
		return message{}, errKind
	}
	fixed := headerSize + 4*count
	hasData := m.kind == broadcast || m.kind == unicast || m.kind == linkState
	if int(binary.BigEndian.Uint32(b[4:])&0xffffff) != len(b) || len(b) < fixed || len(b) > fixed && !hasData {
		return message{}, errLength
	}
	for i, word := range words[:count] {
		*word = binary.BigEndian.Uint32(b[headerSize+4*i:])
	}
	if len(b) > fixed {
		m.data = b[fixed:]
	}
	if !m.valid() {
		return message{}, errField
	}
	return m, nil
}

func (m *message) valid() bool {
	switch m.kind {
	case broadcast:
		return m.from.Valid() && m.to != routing.Nobody
	case callUp:
		return m.from.Valid() && m.to.Valid() && m.from != m.to && m.channel != 0
	case callError:
		return m.channel != 0 && m.errorNumber != 0
	case linkState:
		_, ok := decodeAddress(m.addressType, m.data)
		return ok && m.from.Valid() && m.distance <= math.MaxUint8
	}
	return m.channel != 0
}

// key identifies a flooded message: its first 20 bytes, padded with zeros,
// without the fields that change from hop to hop.
type key [20]byte

func keyOf(encoded []byte) (k key) {
	copy(k[:], encoded)
	k[4] = 0
	if kind(k[1]) == linkState {
		clear(k[headerSize : headerSize+4])
	}
	return k
}

// encodeAddress picks the shortest encoding of a host:port.
func encodeAddress(endpoint string) (addressType uint32, data []byte) {
	a, err := netip.ParseAddrPort(endpoint)
	if err != nil {
		return addressName, []byte(endpoint)
	}
	ip := a.Addr().Unmap()
	data = binary.BigEndian.AppendUint16(ip.AsSlice(), a.Port())
	if ip.Is4() {
		return addressIPv4, data
	}
	return addressIPv6, data
}

// decodeAddress returns a host:port that is fit to dial and to print.
func decodeAddress(addressType uint32, data []byte) (endpoint string, ok bool) {
	switch {
	case addressType == addressIPv4 && len(data) == 4+2, addressType == addressIPv6 && len(data) == 16+2:
		ip, _ := netip.AddrFromSlice(data[:len(data)-2])
		port := binary.BigEndian.Uint16(data[len(data)-2:])
		ip = ip.Unmap()
		return netip.AddrPortFrom(ip, port).String(), port != 0 && !ip.IsUnspecified() && !ip.IsMulticast()
	case addressType == addressName && len(data) <= maxAddress:
		host, port, err := net.SplitHostPort(string(data))
		if err != nil || host == "" || strings.ContainsFunc(host, notInHostname) {
			return "", false
		}
		number, err := strconv.ParseUint(port, 10, 16)
		return net.JoinHostPort(host, port), err == nil && number != 0
	}
	return "", false
}

func notInHostname(r rune) bool {
	letter := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z'
	return !letter && (r < '0' || r > '9') && r != '.' && r != '-' && r != '_'
}
