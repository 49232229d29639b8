// Package python carries the SDK for plugins that are written in Python.
package python

import "embed"

// SDK holds the module "plait" and the generated code that it imports. The host
// puts them on every script's path, so a plugin can be a single file.
//
//go:embed plait.py plait_plugin_pb2.py
var SDK embed.FS
