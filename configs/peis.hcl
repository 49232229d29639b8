# Route by distance vectors, over the fewest hops or the least cost.
# The strategy's values are the defaults; all of them reload. See docs/strategies/peis.md.
strategy "peis" {
  metric     = "hops" # or "cost", which heeds latency, loss and a peer's cost
  period     = "10s"  # time between whole tables; a lost host is deleted after three
  batch      = "20ms" # least time between triggered updates
  dial_delay = "1s"   # length of a turn to dial another cluster that was heard on the LAN
}

# Uncomment this to send and hear beacons, so that separate clusters on one
# local network find each other and merge.
# discovery {
#   lan = true
# }
