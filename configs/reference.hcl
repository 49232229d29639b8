# Every setting of a Plait node. Those in force here have their default values,
# so this file means the same as an empty one. Lines behind "//" are examples
# of what is off by default.
#
# Relative paths start at this file's folder. env("NAME") and file("path") work
# in any value. "plait reload" applies a change to a running node, except to
# the settings marked "restart": it refuses those by name.

# Where links are accepted, over TCP and UDP. [] is for a node that only dials out.
listen = [":7524"]

# Ways in that no local address shows, such as a forwarded port:
# ["vpn.example.org:7524"].
advertise = []

# Let traffic bypass its relays where UDP gets straight through.
shortcuts = true

# false: carry nobody else's traffic, as on a laptop.
relay = true

# What the node keeps between runs, and by default its admin socket.
state_dir = "." # restart

# New paths and renewed files reload. A certificate with another name, id or
# addresses needs a restart.
identity {
  ca   = "ca.crt" # may hold several CAs
  cert = "node.crt"
  key  = "node.key"
}

# Serve a CA's folder: admit invited machines, renew certificates, and hand out
# what "plait ca" signs. One node of a network has this block.
// authority {
//   dir             = "/var/lib/plait/ca"
//   passphrase_file = "/run/credentials/plait.service/ca" # if ca.key has one
// }

interface {
  # "tun" needs CAP_NET_ADMIN, "userspace" needs no privilege, "none" only relays.
  mode     = "tun"    # restart
  name     = "plait0" # restart
  queues   = 0        # restart; up to 64, and 0 goes by the number of cores
  mtu      = 1380     # 1280 to 9000
  offloads = true     # let the kernel segment and coalesce
}

# A node to keep a link with, by the name in its certificate. Only one end of a
# link needs the block. The port defaults to 7524.
// peer "office" {
//   address   = "office.example.org:7524"
//   cost      = "40ms"        # added to what is measured
//   backup    = true          # used only while there is no other path
//   bandwidth = "20Mbit"      # for strategies
//   tags      = ["satellite"] # for strategies
// }

# The machine's ways out, the preferred first. Each link has a path over each.
# With no block, the machine's routes decide.
// uplink "mobile" {
//   interface = "wwan0"
//   gateway   = "192.0.2.1" # only if no default route leads out of the interface
//   backup    = true        # used only while no other uplink works
//   cost      = "40ms"      # this and the next two are as for a peer
//   bandwidth = "20Mbit"
//   tags      = ["metered"]
// }

# Paths for one kind of outbound traffic. The first block that matches counts,
# and one with no conditions matches all.
// traffic "voice" {
//   protocol  = "udp"
//   ports     = [5060, "10000-20000"] # at either end
//   to_nodes  = ["office"]            # a destination matches any of these three
//   to_groups = ["phones"]
//   to_cidrs  = ["192.168.7.0/24"]
//   paths     = "duplicate"           # or "spread", or "best"
//   strategy  = "gossip"              # one that this node runs
// }

# How to route. Several blocks are an order of preference. Each strategy
# declares its own settings, and "plait strategies" lists them.
strategy "gossip" {
  metric = "latency" # or "hops"
}

# A program that makes strategy "mine" available. With sha256, only those very
# bytes run. A daemon that is root runs it as user.
// plugin "mine" {
//   command = ["./plait-mine"]
//   sha256  = "0000000000000000000000000000000000000000000000000000000000000000"
//   user    = "nobody"
// }

# With no firewall block, members reach everything. With one, only replies and
# what a rule allows get in. A rule matches a sender in any of its nodes, groups
# and cidrs, and every sender if it has none of the three.
// firewall {
//   allow {
//     protocol = "tcp" # or "udp", "icmp", "any"
//     ports    = [22, "8000-8099"]
//     nodes    = ["laptop"]
//     groups   = ["admin"]
//     cidrs    = ["10.99.1.0/24"]
//
//     to_nodes  = ["office"] # where to; with none of these four, anywhere
//     to_groups = ["servers"]
//     to_cidrs  = ["192.168.7.50"]
//
//     to_internet = true # on an exit, all that lies beyond it
//   }
// }

# The network's signed policy adds to this config.
policy {
  accept = true # false: this node keeps to its own config, and only passes the policy on
}

# Routes to the LANs that other nodes' certificates grant.
subnets {
  accept   = true
  decline  = []    # ranges to leave out, such as ["192.168.0.0/16"]
  prefer   = []    # ranges to take though a network of this machine contains them
  fallback = false # true: with no router in reach, use the machine's own routes
  admit    = []    # local networks that may reach this node's overlay addresses

  # For a node that is a router itself.
  masquerade = false # true: turn forwarding on, and hide the mesh behind this machine's address
  priority   = 0     # of a subnet's routers, the highest serves
}

# Carry datagrams for these groups to the members that listen. It needs mode "tun".
// multicast {
//   groups = ["224.0.0.251", "ff02::fb", "239.0.0.0/8"]
//   rate   = 1000 # packets a second that this node sends, and takes from each member
// }

# Reach the internet through members whose certificates grant an exit.
// exit {
//   via = ["office", "home"] # in order of preference
//   lan = true               # false shuts the machine's own networks too
// }

# Answer for NAME.plait on the node's overlay addresses.
// dns {
//   domain   = "plait"
//   port     = 53
//   resolver = true # tell systemd-resolved, where it runs
// }

# More names: printer.plait for a host that is no member, and wiki.plait for one that is.
// record "printer" {
//   address = "192.168.7.50" # or a list
// }
// record "wiki" {
//   node = "office"
// }

# Find other nodes of this network by beacons on the LAN.
discovery {
  lan  = false
  port = 7526
}

# In userspace mode: a SOCKS5 proxy into the mesh, on loopback only.
// proxy {
//   socks = "127.0.0.1:1080"
// }

# In userspace mode: a local service that the mesh may reach, one block a port.
// expose {
//   protocol = "tcp" # or "udp"
//   port     = 80
//   to       = "127.0.0.1:8080"
// }

# Be the gateway for phones and other machines that run a stock WireGuard app.
# "plait wireguard add NAME" makes a client.
// wireguard {
//   network  = "10.98.0.0/24"          # in a subnet of the certificate; or a list, with an IPv6 range
//   endpoint = "vpn.example.org:51820" # what clients dial
//   listen   = ":51820"                # UDP; by default the endpoint's port
// }

admin {
  socket = "plait.sock" # in state_dir, mode 0600
  # A read-only page, /metrics, /healthz and /readyz. It asks for no password.
  // http = "127.0.0.1:7525"
}

log {
  level  = "info" # or "debug", "warn", "error"
  format = "text" # or "json"
}
