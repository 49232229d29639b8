// Package scenarios has only tests: of whole nodes, in the virtual lab.
//
// A limit on a time is less than twice what the node takes, and within what the
// docs promise, so a twofold regression fails. "go test -v" prints the times.
package scenarios
