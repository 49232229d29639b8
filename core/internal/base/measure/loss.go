package measure

import "time"

const lossWindow = 4 * time.Second

// Loss estimates the share of pings that get no answer. The zero value is ready.
type Loss struct {
	sent, answered float64 // halved at the end of each window
	share          float64
	windowEnd      time.Duration
}

// Sent counts a ping.
func (l *Loss) Sent(now time.Duration) {
	if now >= l.windowEnd {
		if l.sent > 0 {
			l.share = max(1-l.answered/l.sent, 0)
		}
		l.sent, l.answered, l.windowEnd = l.sent/2, l.answered/2, now+lossWindow
	}
	l.sent++
}

// Answered counts a pong.
func (l *Loss) Answered() { l.answered++ }

// Share is from 0 to 1, as of the last window that has ended.
func (l *Loss) Share() float64 { return l.share }
