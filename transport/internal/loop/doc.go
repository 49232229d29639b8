// Package loop reads sockets and device queues on as few threads as will do. It
// is for Linux.
//
// Waking a thread costs more than encrypting many packets, and each packet that
// is delivered tends to cause another at once, such as a TCP acknowledgement. So
// one thread serves all sources in turn, and finds that next packet without a
// wake. Only when it is short of processor time does it pass a source to another
// thread, which passes it back when the load is over. A source has one thread at
// a time, so its packets stay in order.
//
// The sources are kept from the Go runtime's poller, which would wake a thread for
// each packet that comes or goes, even while the reader is busy.
package loop
