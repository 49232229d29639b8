package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/agext/levenshtein"
)

// nearest returns the choice that word is most likely a slip for, if any.
func nearest(word string, choices []string) string {
	word = strings.ToLower(clip(word, 64))
	best, least := "", 2+len(word)/4
	for _, choice := range choices {
		lower := strings.ToLower(choice)
		distance := levenshtein.Distance(word, lower, nil)
		if distance == 2 && slices.Equal(slices.Sorted(slices.Values([]byte(word))), slices.Sorted(slices.Values([]byte(lower)))) {
			distance = 1 // two letters swapped
		}
		if len(word) >= 3 && (strings.HasPrefix(lower, word) || strings.HasPrefix(word, lower)) {
			distance = min(distance, least-1)
		}
		if distance < least {
			best, least = choice, distance
		}
	}
	return best
}

// suggest ends a message about a word that is none of the choices.
func suggest(word string, choices []string) string {
	if best := nearest(word, choices); best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	if len(choices) == 0 {
		return "there are none"
	}
	return "the choices are " + strings.Join(choices, ", ")
}
