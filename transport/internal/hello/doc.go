// Package hello holds the first message of a link.
package hello

//go:generate protoc --go_out=. --go_opt=paths=source_relative hello.proto
