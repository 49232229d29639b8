// Package wire is what both ends of the plugin protocol share: the handshake,
// the limits, and the translation between routing's types and protobuf.
package wire

import (
	"strings"

	"github.com/hashicorp/go-plugin"
)

// Version is the protocol's version in the handshake line.
const Version = 1

// Handshake keeps a plugin from being run by hand, or by another product.
var Handshake = plugin.HandshakeConfig{
	ProtocolVersion:  Version,
	MagicCookieKey:   "PLAIT_PLUGIN",
	MagicCookieValue: "strategy",
}

// Service is the strategy's name in go-plugin's set of plugins.
const Service = "strategy"

// Limits of the protocol.
const (
	MaxBytes  = 32 << 20 // in one Batch or Reply
	MaxParts  = 1 << 20  // messages and strings in one Reply
	MaxEvents = 256      // in one Batch
)

// Window is HTTP/2's flow-control window. A fixed one spares each round trip
// the ping with which gRPC would otherwise tune it.
const Window = 1 << 20

// Text makes a string fit for protobuf, which refuses all but UTF-8.
func Text(s string) string { return strings.ToValidUTF8(s, "\uFFFD") }

// each converts a list, and leaves an empty one nil.
func each[From, To any](list []From, convert func(From) To) []To {
	if len(list) == 0 {
		return nil
	}
	converted := make([]To, len(list))
	for i, item := range list {
		converted[i] = convert(item)
	}
	return converted
}
