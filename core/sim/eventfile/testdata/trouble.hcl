version  = 1
duration = "90s"

traffic "voice" {
  from = "0"
  to   = "3"
  rate = 50
  size = 200
}

cut "1" "2" { at = "10s" }
restore "1" "2" { at = "20s" }

degrade "4" "5" {
  at        = "30s"
  loss      = "10%"
  delay     = "40ms"
  bandwidth = "2Mbit"
}

restart "2" { at = "40s" }

leave "1" {
  at     = "50s"
  silent = true
}

join "laptop" {
  at    = "60s"
  peers = ["0", "2"]
}

switch "peis" { at = "70s" }
