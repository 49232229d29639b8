// Package pb is the Go code generated from plugins/proto.
package pb
