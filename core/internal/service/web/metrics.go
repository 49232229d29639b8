package web

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/plait-mesh/plait/core/status"
)

// family is a metric, before its labels have values.
type family struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

func gauge(name, help string, labels ...string) family {
	return family{prometheus.NewDesc("plait_"+name, help, labels, nil), prometheus.GaugeValue}
}

func counter(name, help string, labels ...string) family {
	return family{prometheus.NewDesc("plait_"+name, help, labels, nil), prometheus.CounterValue}
}

var (
	nodeInfo          = gauge("node_info", "The node's name and version; always 1.", "name", "version")
	startTime         = gauge("start_time_seconds", "When the node started, in Unix time.")
	certificateExpiry = gauge("certificate_expiry_timestamp_seconds", "When the node's certificate expires, in Unix time.")
	certificateDue    = gauge("certificate_due_timestamp_seconds", "When the node begins to warn of that expiry, in Unix time.")
	healthy           = gauge("healthy", "Whether /healthz passes.")
	ready             = gauge("ready", "Whether /readyz passes.")
	members           = gauge("members", "Nodes that links join to this one, itself included.")
	sessions          = gauge("sessions", "End-to-end sessions.")
	routes            = gauge("routes", "Destinations that have a route.")
	shortcuts         = gauge("shortcuts", "Destinations whose traffic takes a shortcut.")
	warnings          = gauge("warnings", "Warnings that plait status shows.")
	offloadEnabled    = gauge("offload_enabled", "Whether a kernel offload is in use.", "offload")
	packets           = counter("packets_total", "Packets sent, received or relayed.", "direction")
	trafficBytes      = counter("bytes_total", "Bytes sent, received or relayed.", "direction")
	drops             = counter("drops_total", "Packets and frames dropped.", "reason")
	reloads           = counter("reloads_total", "Attempts to load the config again.", "result")
	lastReload        = gauge("last_reload_successful", "Whether the last reload, if any, was applied.")
	configGeneration  = gauge("config_generation", "The generation of the config in force.")

	linkUp        = gauge("link_up", "Whether the link to a peer is up.", "peer")
	linkOnUDP     = gauge("link_udp", "Whether a link's frames travel on UDP rather than TCP.", "peer")
	linkRoundTrip = gauge("link_round_trip_seconds", "A link's round trip.", "peer")
	linkJitter    = gauge("link_jitter_seconds", "How far a link's typical round trip is from the usual one.", "peer")
	linkCost      = gauge("link_cost_seconds", "A link's round trip, raised by loss and by the operator.", "peer")
	linkLoss      = gauge("link_loss_ratio", "The share of frames lost on the way to a peer, or from it.", "peer", "direction")
	linkSuspect   = gauge("link_suspect", "Whether a link that is up has stopped answering.", "peer")
	linkAvoided   = gauge("link_avoided", "1 for the reason that a link is kept from the strategies, if it is.", "peer", "reason")
	linkBytes     = counter("link_bytes_total", "Bytes sent or received on a link.", "peer", "direction")

	pathState     = gauge("path_state", "1 for the part that a path has in its link.", "peer", "uplink", "state")
	pathRoundTrip = gauge("path_round_trip_seconds", "A path's round trip.", "peer", "uplink")
	pathLoss      = gauge("path_loss_ratio", "The share of frames lost on a path.", "peer", "uplink", "direction")
	pathBytes     = counter("path_bytes_total", "Bytes sent or received on a path.", "peer", "uplink", "direction")

	strategyState  = gauge("strategy_state", "1 for the state that a strategy is in.", "strategy", "state")
	strategyRoutes = gauge("strategy_routes", "Routes in a strategy's table.", "strategy")
	strategyLabels = gauge("strategy_labels", "Labels in a strategy's table.", "strategy")
	pluginUp       = gauge("plugin_up", "Whether a plugin's process runs and its strategy has not failed.", "strategy")

	actorUp       = gauge("actor_up", "Whether an actor runs, rather than waits for its restart.", "actor", "kind")
	actorRestarts = counter("actor_restarts_total", "Restarts of an actor.", "actor", "kind")
	actorMailbox  = gauge("actor_mailbox_messages", "Messages that wait for an actor.", "actor", "kind")
)

var avoidances = []status.Avoidance{
	status.AvoidedSuspect, status.AvoidedUnstable, status.AvoidedBackup, status.AvoidedLossy, status.AvoidedCostly, status.AvoidedNoRelay,
}

func metricsHandler(s Source) http.Handler {
	process := prometheus.NewRegistry()
	process.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	q := &question[prometheus.Gatherer]{ask: func() (prometheus.Gatherer, error) {
		var r reading
		node, actors := s.Status(), s.Actors()
		r.addNode(node)
		r.addRoutes(s.Routes())
		r.addPeers(s.Peers())
		r.addActors(actors)
		r.add(healthy, oneIf(len(faultsOf(node, actors)) == 0))
		registry := prometheus.NewRegistry()
		return prometheus.Gatherers{registry, process}, registry.Register(r)
	}}
	return q.handler(func(w http.ResponseWriter, r *http.Request, g prometheus.Gatherer) {
		// One bad series, such as a peer listed twice, must not cost the whole scrape.
		promhttp.HandlerFor(g, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError}).ServeHTTP(w, r)
	})
}

// reading is the node's metrics at one moment, as a [prometheus.Collector].
type reading []prometheus.Metric

// Describe names nothing, which the registry takes to mean that the metrics vary.
func (reading) Describe(chan<- *prometheus.Desc) {}

// Collect sends every metric.
func (r reading) Collect(out chan<- prometheus.Metric) {
	for _, m := range r {
		out <- m
	}
}

func (r *reading) add(f family, value float64, labels ...string) {
	m, err := prometheus.NewConstMetric(f.desc, f.kind, value, labels...)
	if err != nil {
		m = prometheus.NewInvalidMetric(f.desc, err)
	}
	*r = append(*r, m)
}

func (r *reading) addNode(n status.Node) {
	r.add(nodeInfo, 1, n.Name, n.Version)
	r.add(startTime, float64(n.Started.Unix()))
	r.add(certificateExpiry, float64(n.CertificateExpiry.Unix()))
	r.add(certificateDue, float64(n.CertificateDue.Unix()))
	r.add(ready, oneIf(len(n.NotReady) == 0))
	r.add(members, float64(n.Members))
	r.add(sessions, float64(n.Sessions))
	r.add(warnings, float64(len(n.Warnings)))
	for name, on := range n.Offloads {
		r.add(offloadEnabled, oneIf(on), name)
	}
	for direction, count := range map[string]status.Count{"sent": n.Traffic.Sent, "received": n.Traffic.Received, "relayed": n.Traffic.Relayed} {
		r.add(packets, float64(count.Packets), direction)
		r.add(trafficBytes, float64(count.Bytes), direction)
	}
	for reason, count := range n.Drops {
		r.add(drops, float64(count), reason)
	}
	r.add(reloads, float64(n.Reloads.Applied), "applied")
	r.add(reloads, float64(n.Reloads.Failed), "failed")
	r.add(lastReload, oneIf(n.Reloads.LastFailure == ""))
	r.add(configGeneration, float64(n.ConfigGeneration))
	for _, s := range n.Strategies {
		for _, state := range []status.StrategyState{status.Active, status.Draining, status.Failed} {
			r.add(strategyState, oneIf(s.State == state), s.Name, string(state))
		}
		r.add(strategyRoutes, float64(s.Routes), s.Name)
		r.add(strategyLabels, float64(s.Labels), s.Name)
		if s.Plugin {
			r.add(pluginUp, oneIf(s.PID != 0 && s.State != status.Failed), s.Name)
		}
	}
}

func (r *reading) addRoutes(list []status.Route) {
	direct := 0.0
	for _, route := range list {
		direct += oneIf(route.Shortcut)
	}
	r.add(routes, float64(len(list)))
	r.add(shortcuts, direct)
}

func (r *reading) addPeers(peers []status.Peer) {
	for _, p := range peers {
		r.add(linkUp, oneIf(p.State == status.Up), p.Name)
		r.add(linkBytes, float64(p.TxBytes), p.Name, "sent")
		r.add(linkBytes, float64(p.RxBytes), p.Name, "received")
		if p.State == status.Up {
			r.add(linkOnUDP, oneIf(p.Carrier == status.UDP), p.Name)
			r.add(linkRoundTrip, p.RTTMs/1000, p.Name)
			r.add(linkJitter, p.JitterMs/1000, p.Name)
			r.add(linkCost, p.CostMs/1000, p.Name)
			r.add(linkLoss, p.LossOut, p.Name, "sent")
			r.add(linkLoss, p.LossIn, p.Name, "received")
			r.add(linkSuspect, oneIf(p.Suspect), p.Name)
			for _, reason := range avoidances {
				r.add(linkAvoided, oneIf(p.Avoided == reason), p.Name, string(reason))
			}
			r.addPaths(p)
		}
	}
}

// addPaths leaves out a path that crosses no uplink, and one that another is replacing.
func (r *reading) addPaths(peer status.Peer) {
	if peer.Paths == nil {
		return
	}
	seen := map[string]bool{"": true}
	for _, p := range *peer.Paths {
		if seen[p.Name()] {
			continue
		}
		seen[p.Name()] = true
		for _, state := range []status.PathState{status.PathLead, status.PathReady, status.PathStandby, status.PathSuspect} {
			r.add(pathState, oneIf(p.State == state), peer.Name, p.Name(), string(state))
		}
		r.add(pathRoundTrip, p.RTTMs/1000, peer.Name, p.Name())
		r.add(pathLoss, p.LossOut, peer.Name, p.Name(), "sent")
		r.add(pathLoss, p.LossIn, peer.Name, p.Name(), "received")
		r.add(pathBytes, float64(p.TxBytes), peer.Name, p.Name(), "sent")
		r.add(pathBytes, float64(p.RxBytes), peer.Name, p.Name(), "received")
	}
}

func (r *reading) addActors(actors []status.Actor) {
	for _, a := range actors {
		r.add(actorUp, oneIf(a.Running), a.Path, a.Kind)
		r.add(actorRestarts, float64(a.Restarts), a.Path, a.Kind)
		r.add(actorMailbox, float64(a.Mailbox), a.Path, a.Kind)
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
