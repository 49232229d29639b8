//go:build !linux

package underlay

// routeBySource has nothing to do where the kernel picks a route by the source address.
func routeBySource(uint32, []Uplink, []int, *Survey) {}
