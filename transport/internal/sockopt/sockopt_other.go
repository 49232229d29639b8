//go:build !linux

package sockopt

// CanShare tells whether SharePort works here.
const CanShare = false

// SharePort does nothing here.
func SharePort(uintptr) {}

// ControlStream does nothing here.
func ControlStream(uintptr) {}
