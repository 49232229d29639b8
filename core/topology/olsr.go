package topology

import (
	"encoding/json"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

const (
	// olsrHeader heads the topology table of olsrd's txtinfo plugin.
	olsrHeader = `Dest(\.|ination) IP\s+Last hop IP\s`
	// olsrScale is an ETX of 1 in the jsoninfo of releases that write whole numbers.
	olsrScale = 1024
	// olsrBroken is the ETX of a link that carries nothing.
	olsrBroken = 4096
)

// olsrEdge is a link as its last hop, the source, announces it.
type olsrEdge struct {
	entry
	// The link quality is the share of frames that the source receives. The neighbour's
	// is the share of its own that arrive. Any of these may be missing.
	quality, neighbourQuality, etx string
}

func (e olsrEdge) addTo(b *builder) error {
	for _, end := range []string{e.source, e.target} {
		if _, err := netip.ParseAddr(end); err != nil {
			return unknownFormat(e.line, "a link of OLSR joins two IP addresses, and %s is none", quote(end))
		}
		if err := b.mention(entry{line: e.line, id: end}); err != nil {
			return err
		}
	}
	etx, err := strconv.ParseFloat(e.etx, 64)
	if e.etx == "INFINITE" || err == nil && etx >= olsrBroken || isZero(e.quality) || isZero(e.neighbourQuality) {
		b.dropBroken(e.entry)
		return nil
	}
	e.values[attrQualityForward], e.values[attrQualityReverse] = e.neighbourQuality, e.quality
	if e.quality == "" {
		e.values[attrETX] = e.etx
	}
	return b.addLink(e.entry)
}

// olsrLink reads an item of jsoninfo's "topology".
func (p *jsonReader) olsrLink(first json.Token) error {
	e := olsrEdge{entry: entry{line: p.line}}
	err := p.fields(first, "a link", map[string]*string{
		"lastHopIP": &e.source, "destinationIP": &e.target,
		"linkQuality": &e.quality, "neighborLinkQuality": &e.neighbourQuality, "tcEdgeCost": &e.etx,
	})
	if err != nil {
		return err
	}
	// The releases that write the ETX itself give it decimals, and the qualities beside it.
	unscaled := strings.Contains(e.etx, ".") && e.quality != ""
	if cost, err := strconv.ParseFloat(e.etx, 64); err == nil && cost >= olsrScale && !unscaled {
		e.etx = decimal(cost / olsrScale)
	}
	return e.addTo(p.builder)
}

// readOLSRText reads the topology table of txtinfo. The other tables hold nothing more of the graph.
func readOLSRText(text string, b *builder) error {
	header := regexp.MustCompile("^" + olsrHeader)
	var columns []string // those after the two addresses; nil outside the table
	found := false
	err := eachLine(text, func(line int, content string) error {
		fields := strings.Fields(content)
		switch start := header.FindString(content); {
		case start != "":
			columns, found = append([]string{}, strings.Fields(content[len(start):])...), true
			return nil
		case strings.HasPrefix(content, "Table:"):
			columns = nil
			return nil
		case columns == nil || len(fields) == 0 || strings.HasPrefix(content, "#"):
			return nil
		case len(fields) < 2+len(columns):
			return errorAt(line, "%s lacks some of its table's columns; is the file cut short?", quote(strings.TrimSpace(content)))
		}
		e := olsrEdge{entry: entry{line: line, source: fields[1], target: fields[0]}}
		for i, name := range columns {
			switch name {
			case "LQ":
				e.quality = fields[2+i]
			case "NLQ", "ILQ":
				e.neighbourQuality = fields[2+i]
			case "Cost", "ETX":
				e.etx = fields[2+i]
			}
		}
		return e.addTo(b)
	})
	if err == nil && !found {
		return errorAt(1, "these tables lack OLSR's topology; ask txtinfo for /topology or /all")
	}
	return err
}
