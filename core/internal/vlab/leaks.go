package vlab

import (
	"regexp"
	"runtime"
	"strings"
	"testing/synctest"
	"time"
)

var bubbleOf = regexp.MustCompile(`^goroutine .*(synctest bubble \d+)[]\s,]`)

// Goroutines returns the stacks of the lab's goroutines, but for the test's own, once
// all are waiting.
func (l *Lab) Goroutines() (stacks []string) {
	synctest.Wait()
	dump := make([]byte, 1<<18)
	size := runtime.Stack(dump, true)
	for size == len(dump) {
		dump = make([]byte, 4*len(dump))
		size = runtime.Stack(dump, true)
	}
	all := strings.Split(string(dump[:size]), "\n\n")
	own := bubbleOf.FindStringSubmatch(all[0])
	if own == nil {
		l.Fatalf("this goroutine's stack names no bubble:\n%s", all[0])
	}
	for _, stack := range all[1:] {
		bubble := bubbleOf.FindStringSubmatch(stack)
		if bubble != nil && bubble[1] == own[1] && !strings.Contains(stack, "\ntesting/synctest.") {
			stacks = append(stacks, stack)
		}
	}
	return stacks
}

// Heap returns the bytes in use after a collection, less the lab's log. It counts the
// whole program's, so no other test may be running.
func (l *Lab) Heap() int {
	synctest.Wait()
	runtime.GC()
	runtime.GC() // which empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc) - l.journal.size()
}

func (l *Lab) checkNothingIsLeft() {
	time.Sleep(time.Millisecond) // for protoactor's throttle on dead letters
	if left := l.Goroutines(); len(left) > 0 {
		l.Errorf("%d goroutines are left after every node has closed, such as:\n%s", len(left), strings.Join(left[:min(len(left), 5)], "\n\n"))
	}
}
