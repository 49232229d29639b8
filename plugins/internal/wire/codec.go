package wire

import (
	"fmt"

	"google.golang.org/grpc/encoding"
	protocodec "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/plait-mesh/plait/plugins/internal/pb"
)

// Codec returns gRPC's protobuf codec, held to [MaxParts]. A limit on bytes is
// not enough: two bytes on the wire can decode to a hundred in memory.
func Codec() encoding.CodecV2 { return codec{encoding.GetCodecV2(protocodec.Name)} }

type codec struct{ encoding.CodecV2 }

func (c codec) Unmarshal(data mem.BufferSlice, into any) error {
	// Each part takes two bytes at least, so a short message needs no count.
	if message, ok := into.(proto.Message); ok && data.Len() > 2*MaxParts {
		if countParts(data.Materialize(), message.ProtoReflect().Descriptor()) > MaxParts {
			return fmt.Errorf("it has more than %d actions and other parts", MaxParts)
		}
	}
	return c.CodecV2.Unmarshal(data, into)
}

// Weight estimates the bytes of memory that a reply's actions take.
func Weight(reply *pb.Reply) int {
	const partSize = 32
	data, _ := proto.Marshal(reply) // It was decoded, so it encodes.
	return len(data) + partSize*countParts(data, reply.ProtoReflect().Descriptor())
}

// countParts counts the messages and strings in an encoded message. It stops at
// malformed input, as the decoder will. No message of the protocol contains
// itself, which bounds the recursion.
func countParts(data []byte, shape protoreflect.MessageDescriptor) int {
	parts := 0
	for len(data) > 0 && parts <= MaxParts {
		number, kind, tagLength := protowire.ConsumeTag(data)
		if tagLength < 0 {
			break
		}
		data = data[tagLength:]
		length := protowire.ConsumeFieldValue(number, kind, data)
		if length < 0 {
			break
		}
		if field := shape.Fields().ByNumber(number); kind == protowire.BytesType {
			parts++
			switch content, _ := protowire.ConsumeBytes(data); {
			case field == nil:
			case field.Message() != nil:
				parts += countParts(content, field.Message())
			case field.IsPacked():
				parts += len(content) // no number is shorter than a byte
			}
		} else if field != nil && field.IsList() {
			parts++
		}
		data = data[length:]
	}
	return parts
}
