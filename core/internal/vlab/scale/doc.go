// Package scale measures what a node pays as its network grows. It has only tests.
package scale
