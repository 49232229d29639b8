package routing

import "strconv"

// Mention stands for a node in the text of a [Report].
func Mention(node NodeID) string {
	return "{node:" + strconv.FormatUint(uint64(node), 10) + "}"
}
