// Package plait carries the part of this module's source that a plugin builds against,
// so that "plait plugin new" needs no checkout. The daemon is in the package core.
package plait

import "embed"

// Sources holds go.mod, the plugin protocol, the Go SDK, and the folders from which the
// SDK may import. Which files those are may change in any release.
//
// It is here because a package can embed only what lies beneath it. In core/internal it
// takes what the running parts drive, and not those parts, which need the daemon.
//
//go:embed go.mod go.sum
//go:embed plugins/*.go plugins/internal plugins/proto/*.proto strategies/strategytest
//go:embed core/routing core/sim core/status/*.go core/topology/*.go
//go:embed core/internal/base/*/*.go core/internal/dataplane/*/*.go core/internal/gossip/*/*.go
//go:embed core/internal/member/directory/*.go core/internal/peer/*/*.go core/internal/session/*/*.go
//go:embed core/internal/strategy/*/*.go internal/iprange/*.go internal/netem/*.go internal/textfile/*.go transport/atomicfile/*.go transport/identity/*.go
var Sources embed.FS
