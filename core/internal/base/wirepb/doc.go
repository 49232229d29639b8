// Package wirepb holds the messages that nodes exchange. A node ignores fields
// that it does not know, so a new version may add them freely; a change that
// old nodes cannot ignore needs a new wire version in the link's hello.
package wirepb

import "google.golang.org/protobuf/proto"

//go:generate protoc --go_out=. --go_opt=paths=source_relative wire.proto

// Marshal encodes a message. That can fail only on a string that is not UTF-8,
// and every string that we send has been checked or made here.
func Marshal(message proto.Message) []byte {
	data, err := proto.MarshalOptions{Deterministic: true}.Marshal(message)
	if err != nil {
		panic(err)
	}
	return data
}
