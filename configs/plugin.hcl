# Routes with the example plugin "avoid", and with gossip if that fails.
# Build it into this folder first:
#
#   go build -o configs/ ./plugins/examples/avoid

plugin "avoid" {
  command = ["./avoid"]
  user    = "nobody" # who it runs as, when Plait runs as root

  # Refuses any other program. "sha256sum avoid" prints the value.
  # sha256 = "..."
}

# The plugin declares these settings, and "plait check" checks them.
strategy "avoid" {
  nodes  = ["office"]
  groups = ["mobile"]
}

# Gossip also takes what the plugin has no route for, through any node. Remove
# this block if traffic must rather be dropped than cross an avoided node.
strategy "gossip" {}
