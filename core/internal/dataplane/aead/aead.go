// Package aead picks and keys the cipher of lanes and sessions.
package aead

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"runtime"

	"golang.org/x/crypto/chacha20poly1305"
	"golang.org/x/sys/cpu"
)

// HasAES tells whether Go uses this processor's instructions for AES-GCM, which it does
// in no 32-bit program.
var HasAES = runtime.GOARCH == "amd64" && cpu.X86.HasAES && cpu.X86.HasPCLMULQDQ ||
	cpu.ARM64.HasAES && cpu.ARM64.HasPMULL || cpu.S390X.HasAESGCM

// New derives a cipher from a secret, for one purpose: AES-256-GCM if both ends
// have the instructions, and ChaCha20-Poly1305 if not. Both take a 12-byte
// nonce, and add a 16-byte tag.
func New(secret []byte, purpose string, bothHaveAES bool) cipher.AEAD {
	if bothHaveAES {
		return must(cipher.NewGCM(must(aes.NewCipher(derive(secret, purpose+" aes")))))
	}
	return must(chacha20poly1305.New(derive(secret, purpose+" chacha")))
}

func derive(secret []byte, purpose string) []byte {
	return must(hkdf.Key(sha256.New, secret, nil, "plait "+purpose, 32))
}

// must is for calls that fail only on a wrong key size, and ours is fixed.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
