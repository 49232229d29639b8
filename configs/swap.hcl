# Trade locations on a ring until greedy search works, and pin the paths found.
# These are the defaults; all of them reload. See docs/strategies/swap.md.
strategy "swap" {
  rule          = "sandberg" # or "mutual": swap only when both nodes gain
  interval      = "500ms"    # time between swap requests while they help
  walk          = 6          # links that a swap request crosses
  relay         = false      # pass DHT messages on, but keep no entries
  store_size    = 4096       # stored DHT entries; the oldest make way
  cache_timeout = "1m"       # how long a cached DHT entry lasts
  blackhole     = "3s"       # longest that a node counts as unreachable after a miss
  idle_timeout  = "1m"       # how long a newly pinned path may go without traffic
  max_paths     = 16384      # pinned paths that may end at or pass through this node
}
