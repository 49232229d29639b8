//go:build !linux

package configwatch

// beingWritten cannot tell here, which leaves the wait for the files to rest.
func beingWritten(string) bool { return false }
