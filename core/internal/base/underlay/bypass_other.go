//go:build !linux

package underlay

// setMark has nothing to do where there is no TUN device.
func setMark(uintptr, int) {}
