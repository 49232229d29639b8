// Package multicast tests, on whole nodes in virtual time, who gets a datagram for a
// group, how often, and at what cost.
package multicast
