package topology

import (
	"bufio"
	"fmt"
	"io"
	"strings"
)

// Graphviz reads backslashes and entities in a label as markup.
var (
	dotID    = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`, "\x00", `\0`)
	dotLabel = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;")
)

// WriteDOT writes the graph for Graphviz, with the links' figures as their labels.
func (g *Graph) WriteDOT(w io.Writer) error {
	out := bufio.NewWriter(w)
	fmt.Fprint(out, `graph plait {
  graph [layout=neato, overlap=false];
  node [shape=box, style=rounded, fontname="sans-serif"];
  edge [color=gray50, fontname="sans-serif", fontsize=10];
`)
	for _, n := range g.Nodes {
		fmt.Fprintf(out, "  \"%s\" [label=\"%s\"];\n", dotID.Replace(n.ID), dotLabel.Replace(n.name()))
	}
	for _, l := range g.Links {
		fmt.Fprintf(out, `  "%s" -- "%s"`, dotID.Replace(g.Nodes[l.A].ID), dotID.Replace(g.Nodes[l.B].ID))
		if label := l.caption(); label != "" {
			fmt.Fprintf(out, ` [label="%s"`, dotLabel.Replace(label))
			if tooltip := g.tooltip(l); tooltip != label {
				fmt.Fprintf(out, `, tooltip="%s"`, dotLabel.Replace(tooltip))
			}
			if l.Condition != "" {
				fmt.Fprint(out, ", style=dashed")
			}
			fmt.Fprint(out, "]")
		}
		fmt.Fprint(out, ";\n")
	}
	fmt.Fprint(out, "}\n")
	return out.Flush()
}
