package why

import (
	"context"
	"sync"
	"time"
)

const (
	hedges     = 6
	hedgeEvery = 300 * time.Millisecond
)

// hedge starts several tries without waiting for each, so that neither loss nor a long
// round trip passes for silence. It returns the first answer, and ends the other tries.
func hedge[T any](ctx context.Context, apart time.Duration, try func(context.Context) (T, bool)) (first T, answered bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var (
		trying sync.WaitGroup
		once   sync.Once
	)
	for left := hedges; left > 0 && ctx.Err() == nil; left-- {
		trying.Go(func() {
			if answer, ok := try(ctx); ok {
				once.Do(func() { first, answered = answer, true })
				cancel()
			}
		})
		select {
		case <-ctx.Done():
		case <-time.After(apart):
		}
	}
	trying.Wait()
	return first, answered
}
