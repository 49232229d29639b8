package status

import (
	"encoding/json"
	"strings"
)

// Path is one of a link's connections. There is one for each uplink.
type Path struct {
	// Uplink and PeerUplink name what it crosses at each end, if anything.
	Uplink     string `json:"uplink"`
	PeerUplink string `json:"peer_uplink"`
	// Local is this end's address, and Address the other's.
	Local   string    `json:"local"`
	Address string    `json:"address"`
	State   PathState `json:"state"`
	Carrier Carrier   `json:"carrier"`
	RTTMs   float64   `json:"rtt_ms"`
	LossOut float64   `json:"loss_out"`
	LossIn  float64   `json:"loss_in"`
	RxBytes uint64    `json:"rx_bytes"`
	TxBytes uint64    `json:"tx_bytes"`
}

// Name is that of its uplink, or of the two that it crosses, such as "fibre+cable".
func (p Path) Name() string { return strings.Trim(p.Uplink+"+"+p.PeerUplink, "+") }

// PathState is a path's part in its link.
type PathState string

// The states.
const (
	// PathLead carries the link's messages and its ordinary traffic.
	PathLead PathState = "lead"
	// PathReady carries only traffic that is spread or duplicated.
	PathReady PathState = "ready"
	// PathStandby carries nothing while a better one works.
	PathStandby PathState = "standby"
	PathSuspect PathState = "suspect"
)

// TracePath is one way to a destination.
type TracePath struct {
	// Strategy is empty for a shortcut.
	Strategy  string `json:"strategy"`
	Shortcut  bool   `json:"shortcut"`
	Alternate bool   `json:"alternate"`
	// Uplink is the one that its first link crosses, at either end.
	Uplink  string `json:"uplink"`
	Hops    []Hop  `json:"hops"`
	Reached bool   `json:"reached"`
	// Default is set if traffic takes it that no traffic block matches, and Carries
	// names the blocks whose traffic does.
	Default bool     `json:"default"`
	Carries []string `json:"carries"`
}

// Names is a list of nodes, joined by commas so that what holds one stays comparable.
// In JSON it is an array.
type Names string

// NamesOf joins the names.
func NamesOf(names ...string) Names { return Names(strings.Join(names, ",")) }

// List returns the names.
func (n Names) List() []string {
	if n == "" {
		return []string{}
	}
	return strings.Split(string(n), ",")
}

// MarshalJSON implements [json.Marshaler].
func (n Names) MarshalJSON() ([]byte, error) { return json.Marshal(n.List()) }

// UnmarshalJSON implements [json.Unmarshaler].
func (n *Names) UnmarshalJSON(data []byte) error {
	var names []string
	err := json.Unmarshal(data, &names)
	*n = NamesOf(names...)
	return err
}
