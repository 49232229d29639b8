package cadir

import (
	"strings"
	"testing"
	"time"
)

func init() { workFactor = 2 }

func saying(passphrase string) func() (string, error) {
	return func() (string, error) { return passphrase, nil }
}

func TestAPassphraseGuardsTheKey(t *testing.T) {
	start(t)
	key, _, err := At("ca", nil).Key()
	check(t, err)
	check(t, At("ca", nil).SetPassphrase("open sesame"))
	for name, content := range snapshot(t) {
		if strings.HasPrefix(name, "ca") && strings.Contains(content, "PRIVATE KEY") {
			t.Errorf("%s has a plain key", name)
		}
	}
	_, err = At("ca", nil).Revoke([]string{"a"}, time.Now())
	wantError(t, err, "has a passphrase")
	_, err = At("ca", saying("sesame")).Revoke([]string{"a"}, time.Now())
	wantError(t, err, "the passphrase is wrong")
	_, _, err = Read("ca")
	check(t, err)

	asked := 0
	folder := At("ca", func() (string, error) { asked++; return "open sesame", nil })
	_, err = folder.Revoke([]string{"a"}, time.Now())
	check(t, err)
	check(t, folder.SetPassphrase(""))
	if plain, _, err := At("ca", nil).Key(); err != nil || !plain.Equal(key) || asked != 1 {
		t.Errorf("the key is not back after %d prompts: %v", asked, err)
	}
}
