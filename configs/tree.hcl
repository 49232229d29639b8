# Route along one spanning tree. Links outside it stand by until the tree splits.
# These are the defaults; all of them reload. See docs/strategies/tree.md.
strategy "tree" {
  settle = "50ms" # how long a choice of parent must stand before the tree follows it
  batch  = "20ms" # least time between two rounds of announcements
  linger = "3s"   # how long routes may go on using a link that has left the tree
  period = "10s"  # time between checks that neighbours agree
}
