package config

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"runtime"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/plait-mesh/plait/core/internal/base/hcltext"
)

// maxSocketPath is the room in a sockaddr_un, less the zero that ends it.
func maxSocketPath() int {
	if runtime.GOOS == "linux" || runtime.GOOS == "windows" {
		return 107
	}
	return 103
}

func (l *loader) decodeSocket(admin *body) {
	c := l.config
	c.Admin.Socket = filepath.Join(c.StateDir, defaultSocket)
	at := l.root.where("state_dir")
	if set(admin, "socket", &c.Admin.Socket, pathIn(c.StateDir)) {
		at = admin.where("socket")
	}
	if size := len(c.Admin.Socket); size > maxSocketPath() {
		l.addf(at, `the admin socket path is too long: it has %d bytes, and the system allows %d; set a shorter one, such as admin { socket = "/run/plait/plait.sock" }, in place of %s`,
			size, maxSocketPath(), c.Admin.Socket)
	}
}

// Socket returns the admin socket of the node that runs the config at path. It
// does its best while the config is broken or deleted, since that is when an
// operator most needs to ask the node.
func Socket(path string) (string, error) {
	l := newLoader(path)
	if _, err := os.Stat(l.dir); err != nil {
		return "", fmt.Errorf("find the node's socket: there is no config at %s; name one with -c, or the socket with --socket", l.config.Path)
	}
	l.readAll()
	files := l.config.Files
	l.decode()
	if l.broken {
		l.salvage(files)
	}
	return l.config.Admin.Socket, nil
}

var socketLine = regexp.MustCompile(`(?im)^[ \t]*(?:admin[ \t]*\{[ \t]*)?((?:state_dir|socket)[ \t]*=[^\n]+)`)

// maxSocketLine is not in the pattern, where it would slow the start of every command.
const maxSocketLine = 1000

// salvage looks for the two settings line by line, where a syntax error has hidden them from the parser.
func (l *loader) salvage(files []string) {
	found := l.newBody("", l.root.at)
	for _, file := range files {
		text := l.texts[file]
		for _, match := range socketLine.FindAllStringSubmatchIndex(text, 4) {
			line, budget := text[match[2]:min(match[3], match[2]+maxSocketLine)], hcltext.MaxTokens
			if _, f := hcltext.Split(file, line, &budget); f != nil {
				continue
			}
			parsed, _ := hclsyntax.ParseConfig([]byte(line+"\n"), file, hcl.Pos{Line: 1, Column: 1, Byte: match[2]})
			found.add(parsed.Body.(*hclsyntax.Body), math.MaxInt)
		}
	}
	if l.root.attributes["state_dir"] == nil {
		set(found, "state_dir", &l.config.StateDir, pathIn(l.dir))
	}
	l.decodeSocket(found)
}
