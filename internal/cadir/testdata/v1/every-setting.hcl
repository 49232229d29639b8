listen = [":7524"]

advertise = []

shortcuts = true

state_dir = "."

identity {
  ca   = "ca.crt"
  cert = "node.crt"
  key  = "node.key"
}

interface {
  mode     = "userspace"
  name     = "plait0"
  queues   = 0
  mtu      = 1380
  offloads = true
}

peer "office" {
  address = "office.example.org:7524"
}

strategy "gossip" {
  metric = "latency"
}

plugin "mine" {
  command = ["./plait-mine"]
  sha256  = "0000000000000000000000000000000000000000000000000000000000000000"
  user    = "nobody"
}

firewall {
  allow {
    protocol = "tcp"
    ports    = [22, "8000-8099"]
    nodes    = ["laptop"]
    groups   = ["admin"]
    cidrs    = ["10.99.1.0/24"]
  }
}

subnets {
  accept  = true
  decline = []
}

dns {
  domain = "plait"
  port   = 53
}

discovery {
  lan  = false
  port = 7526
}

proxy {
  socks = "127.0.0.1:1080"
}

expose {
  protocol = "tcp"
  port     = 80
  to       = "127.0.0.1:8080"
}

admin {
  socket = "/run/plait.sock"
  http = "127.0.0.1:7525"
}

log {
  level  = "info"
  format = "text"
}
