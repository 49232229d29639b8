package topology

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Any two words make a link, so a list without a known header has to show that it
// is one: by its names, by the shape of its rows, and by the graph that they make.

const (
	// maxWords is how many words a name may have outside quotes.
	maxWords = 8
	// maxStars is how many unconnected stars may be all that there is of a network.
	maxStars = 3
	// withHeader says how to overrule these checks.
	withHeader = `an edge list is taken at its word under the header "source,target"`
)

// syntax matches what belongs to another format rather than to a name: marks
// alone, a key with its colon or equals sign, or an arrow.
var syntax = regexp.MustCompile(`^[[:punct:]]+$|[^:]:$|=[^=]|->|<-| -- |^[-*] `)

func notEdgeList(line int, reason string) error {
	return unknownFormat(line, "%s, so this file's format is unknown; %s", reason, withHeader)
}

// doubtRows refuses rows that are more likely something else than links.
func doubtRows(rows []row) error {
	narrowest, widest := rows[0], rows[0]
	for _, r := range rows {
		for _, name := range []string{r.field(0), r.field(1)} {
			if !couldBeName(name) && !strings.Contains(r.text, `"`+name[:1]) {
				return notEdgeList(r.line, quote(name)+" is no name for a node")
			}
		}
		if r.width() < narrowest.width() {
			narrowest = r
		} else if r.width() > widest.width() {
			widest = r
		}
	}
	switch spread := widest.width() - narrowest.width(); {
	case isMatrix(rows) || isMatrix(rows[1:]):
		return notEdgeList(rows[0].line, "the rows form a matrix")
	case spread > 0 && listsNeighbours(rows, widest):
		return notEdgeList(widest.line, quote(widest.text)+" looks like a node and all its neighbours")
	case spread > 2:
		return notEdgeList(widest.line, quote(widest.text)+" has many more columns than "+quote(narrowest.text))
	}
	return nil
}

func couldBeName(name string) bool {
	if !strings.ContainsFunc(name, func(r rune) bool { return r < '0' || r > '9' && r < 'A' || r > 'Z' && r < 'a' || r > 'z' }) {
		return true // as most are, and quickly told
	}
	for _, pair := range []string{"()", "[]", "{}"} {
		if strings.Count(name, pair[:1]) != strings.Count(name, pair[1:]) {
			return false
		}
	}
	return !syntax.MatchString(name) && len(strings.Fields(name)) <= maxWords
}

// width counts the fields that are not empty.
func (r row) width() (count int) {
	for _, field := range r.fields {
		if field != "" {
			count++
		}
	}
	return count
}

// isMatrix looks for a square of numbers, perhaps after a name in each row, with nothing on its diagonal.
func isMatrix(rows []row) bool {
	if len(rows) < 3 {
		return false
	}
	names := len(rows[0].fields) - len(rows)
	if names != 0 && names != 1 {
		return false
	}
	for i, r := range rows {
		if diagonal := r.field(names + i); len(r.fields) < names+len(rows)-1 || !isZero(diagonal) && diagonal != "" && diagonal != "-" {
			return false
		}
	}
	return true
}

// listsNeighbours reports whether most further columns name nodes. One further
// number proves nothing, since a weight may equal a node's number.
func listsNeighbours(rows []row, widest row) bool {
	if widest.width() == 3 && number.MatchString(widest.field(2)) {
		return false
	}
	nodes := map[string]bool{"": true}
	for _, r := range rows {
		nodes[r.field(0)], nodes[r.field(1)] = true, true
	}
	known, all := 0, 0
	for _, r := range rows {
		for _, field := range r.fields[min(2, len(r.fields)):] {
			if all++; nodes[field] {
				known++
			}
		}
	}
	return 2*known > all
}

// doubtGraph refuses what a table of other things turns into, such as hosts and their
// addresses: pairs and stars that nothing joins. It warns where it had to guess.
func doubtGraph(g *Graph, header *row, rows []row, b *builder) error {
	degrees := make([]int, len(g.Nodes))
	for _, l := range g.Links {
		degrees[l.A]++
		degrees[l.B]++
	}
	// In a forest of stars every link has a leaf, and there is one node more than links for each star.
	onlyStars := !slices.ContainsFunc(g.Links, func(l Link) bool { return degrees[l.A] > 1 && degrees[l.B] > 1 })
	stars := len(slices.DeleteFunc(slices.Clone(degrees), func(d int) bool { return d == 0 })) - len(g.Links)
	wordy := slices.IndexFunc(rows, func(r row) bool {
		return max(strings.Count(r.field(0), " "), strings.Count(r.field(1), " ")) > 2 ||
			slices.ContainsFunc(r.fields[2:], func(field string) bool { return field != "" && !number.MatchString(field) })
	})
	first := rows[0]
	switch {
	case onlyStars && stars > maxStars, stars > 1 && stars == len(g.Links) && (wordy >= 0 || header != nil):
		return notEdgeList(first.line, "the first two columns do not join up into a network")
	case header != nil:
		b.warnings.add(header.line, "header", "the header has no source and target, so %s and %s are taken for them", quote(header.field(0)), quote(header.field(1)))
	case len(rows) > 2 && countsTheRest(first, len(g.Nodes), len(rows)-1):
		b.warnings.add(first.line, "header", "%s is read as a link; if it counts the nodes and links, remove it", quote(first.text))
	case len(g.Links) > 2 && slices.Max(degrees) > 1 && degrees[0] == 1 && degrees[1] == 1 && g.Links[0].B == 1:
		b.warnings.add(first.line, "header", `%s is read as a link that no other joins; if it is a header, write "source" and "target"`, quote(first.text))
	case wordy >= 0 && rows[wordy].width() > 2:
		b.warnings.add(rows[wordy].line, "header", "there is no header, so the first two columns are taken for a link's ends and the rest is ignored")
	}
	return nil
}

// countsTheRest allows for the two nodes that the row itself may have added.
func countsTheRest(r row, nodes, links int) bool {
	said, err := strconv.Atoi(r.field(0))
	return err == nil && nodes-2 <= said && said <= nodes && r.field(1) == strconv.Itoa(links) && r.width() == 2
}
