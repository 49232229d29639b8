# The config of node office. Every setting has a default: the node listens on port
# 7524, TCP and UDP, and finds its credentials in this folder.
# After an edit, "plait check" finds mistakes and "plait reload" applies it.

peer "gone" {
  address = "localhost:7524"
}
