// Package reallinks has no code. Its tests put whole nodes on links that stall, lose,
// queue or cost money, each beside the bare link where there is no other way.
package reallinks
