package topology

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// rocketfuel reads weights.intra and latencies.intra, whose rows are two routers and
// a number. A router is named for its place, as in "San+Jose,+CA4062".
type rocketfuel struct {
	// latencies is set if the numbers are one-way delays in milliseconds. Weights have no unit.
	latencies bool
}

// isRocketfuel looks for rows that spaces part, although their names hold commas.
func isRocketfuel(name, head string) bool {
	const figure = ` +[\d.]+ *$`
	if strings.HasSuffix(name, ".intra") || regexp.MustCompile(`(?m)^ *(\S*\pL,\+\pL\S* +\S+|\S+ +\S*\pL,\+\pL\S*)`+figure).MatchString(head) {
		return true
	}
	// Without the plus signs one row might be a CSV's, as in "Oslo,New York,Line 2".
	plain, rows := regexp.MustCompile(`^ *[^\s,"]+,[^\s,"]+ +[^\s,"]+,[^\s,"]+`+figure), strings.Split(head, "\n")
	return !slices.ContainsFunc(rows[:min(len(rows), 100)], func(row string) bool { return row != "" && !plain.MatchString(row) })
}

func (r rocketfuel) read(text string, b *builder) error {
	return eachLine(text, func(line int, content string) error {
		fields := strings.Fields(content)
		if len(fields) == 0 || strings.HasPrefix(fields[0], "#") {
			return nil
		}
		figure, err := strconv.ParseFloat(fields[len(fields)-1], 64)
		if len(fields) != 3 || err != nil {
			return errorAt(line, "%s is not two routers and a number, as a row of Rocketfuel is; in an edge list, quote the names", quote(strings.TrimSpace(content)))
		}
		for _, id := range fields[:2] {
			node := entry{line: line, id: id}
			node.values.set("label", strings.ReplaceAll(id, "+", " "))
			if err := b.mention(node); err != nil {
				return err
			}
		}
		e := entry{line: line, source: fields[0], target: fields[1]}
		if r.latencies {
			e.values[attrRoundTrip] = decimal(2 * figure)
		}
		return b.addLink(e)
	})
}
