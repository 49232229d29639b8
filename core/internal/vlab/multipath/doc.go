// Package multipath tests whole nodes that have more than one way: alternates, uplinks,
// and traffic that is spread or duplicated. It has no code but those tests.
package multipath
