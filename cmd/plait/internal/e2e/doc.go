// Package e2e holds the end-to-end tests, which run the built plait binary on
// real TUN devices in the network namespaces of package lab. They need root.
// What needs no kernel is tested in virtual time, in core/internal/vlab/scenarios.
//
// Each file has one theme. A test waits with a generous deadline and logs the
// time that it measured, which "go test -v" shows.
package e2e
