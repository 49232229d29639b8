// Package tapwire carries Ethernet frames between two TAP devices, under the
// conditions of package netem. It stands in for the netem qdisc, which not every
// kernel has.
package tapwire
