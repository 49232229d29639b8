// Package proto holds plait_plugin.proto, the wire protocol of plugins, for
// authors who work in languages other than Go and Python.
package proto

//go:generate protoc --go_out=../internal/pb --go_opt=paths=source_relative --go-grpc_out=../internal/pb --go-grpc_opt=paths=source_relative --python_out=../python plait_plugin.proto
