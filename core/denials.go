package core

import (
	"log/slog"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/dataplane/firewall"
)

// denialLog is the actor that logs the firewall's denials, so that no packet waits for the log.
type denialLog struct {
	denials *firewall.Denials
	log     *slog.Logger
}

// logDenials starts it. It stops with the tree.
func (n *Node) logDenials() {
	a := actor.New(n.services, actor.Spec[denialLog]{
		Name: "denials", Kind: "service", New: func() denialLog { return denialLog{&n.plane.Denials, n.log} },
	})
	n.plane.Denials.Due = a.Wake
	a.Start()
}

func (l denialLog) Step() time.Duration {
	for _, d := range l.denials.TakeDue() {
		l.log.Info("denied by the firewall", "member", d.Member, "source", d.Source, "protocol", d.Protocol, "destination", d.Destination, "port", d.Port)
	}
	return actor.Never
}
