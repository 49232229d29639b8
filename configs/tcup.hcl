# Set up a call when traffic needs one, and hang up when it goes idle.
# These are the defaults; all of them reload. See docs/strategies/tcup.md.
strategy "tcup" {
  idle_timeout = "1m"  # how long a new call may go without traffic
  first_hops   = 4     # links that the first Call Up may cross; retries go further
  max_hops     = 255   # links that the last Call Up, and a broadcast, may cross
  steer        = true  # before flooding, try the link on which the callee was just heard
  max_calls    = 16384 # calls that may end at or pass through this node
  min_links    = 1     # with fewer links than this, dial cached addresses; 0 never does
}
