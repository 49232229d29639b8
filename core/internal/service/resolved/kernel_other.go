//go:build !linux

package resolved

import "errors"

func listensHere(string) (bool, error) { return false, nil }

func interfaceIndex(string) (int32, error) { return 0, errors.ErrUnsupported }
