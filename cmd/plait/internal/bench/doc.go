// Bench measures Plait beside other VPNs in network namespaces, and prints the
// tables of docs/performance.md. It needs root, ethtool, ip, iperf3, nft and ping.
//
//	make bench
//	make bench BENCHFLAGS='-rows stream,relayed -contenders plait,nebula -rounds 1'
//
// In each round every contender gets a fresh network in turn, and the order
// rotates, so that a machine whose speed drifts favours nobody. Only ratios
// within one run mean anything.
package main
