// Package compat tests this checkout against the first release, which it builds
// from the git history. "Old" is that release, and "new" is this checkout.
//
// It covers what stays compatible: links between old and new daemons, plugins
// built with either SDK, stored files, commands, JSON, metrics and the Go API.
// A failure here is a break for users, so mend the code rather than the test.
//
// "make compat" fetches the modules that the tests need, and runs them. Those
// that start daemons need root.
package compat
