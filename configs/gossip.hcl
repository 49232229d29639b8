# Learn the whole map, and take the shortest paths. A config without a strategy block runs this.
# These are the defaults; all of them reload. See docs/strategies/gossip.md.
strategy "gossip" {
  metric       = "latency" # or "hops"
  hysteresis   = 0.25      # share by which a link's latency must move before it is published again
  forget_after = "1m"      # how long the record of an unreachable node is kept
}
