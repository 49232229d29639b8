// Package enrolpb holds the messages of package enrol.
package enrolpb

//go:generate protoc --go_out=. --go_opt=paths=source_relative enrol.proto
