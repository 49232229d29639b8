//go:build linux

package main

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
)

// tincMTU allows for a sequence number, an Ethernet header, padding to a whole
// cipher block, and a 4-byte MAC.
const tincMTU = (underlayRoom-4)/16*16 - 1 - 14 - 4

var tincSettings = fmt.Sprintf("MTU %d, no firewall, AES-128-CBC with SHA-256, %d MiB socket buffers", tincMTU, socketBuffer>>20)

func startTinc(tr *track) {
	for i, h := range tr.hosts {
		key, err := rsa.GenerateKey(rand.Reader, 2048)
		tr.Check(err, "make a tinc key")
		// With path MTU discovery, tinc sends large packets over TCP until its probes are done.
		public := fmt.Sprintf("Subnet = %v/32\nCipher = aes-128-cbc\nDigest = sha256\nPMTUDiscovery = no\nIndirectData = %s\n%s",
			overlay(i), map[bool]string{true: "yes", false: "no"}[tr.relayed],
			pem.EncodeToMemory(&pem.Block{Type: "RSA PUBLIC KEY", Bytes: x509.MarshalPKCS1PublicKey(&key.PublicKey)}))
		for j, holder := range tr.hosts {
			hosts := tr.Path(holder.Name, "hosts")
			tr.Check(os.MkdirAll(hosts, 0o700), "make a folder for tinc")
			address := ""
			if j == i+1 {
				address = fmt.Sprintf("Address = %v\n", tr.port(i, j).IPv4)
			}
			tr.WriteFile(filepath.Join(hosts, h.Name), address+public)
		}
		private := pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})
		tr.Check(os.WriteFile(tr.Path(h.Name, "rsa_key.priv"), private, 0o600), "write a tinc key")
	}
	for i, h := range tr.hosts {
		config := fmt.Sprintf("Name = %s\nInterface = tinc0\nAddressFamily = ipv4\nUDPRcvBuf = %[2]d\nUDPSndBuf = %[2]d\nReplayWindow = 256\n",
			h.Name, socketBuffer)
		if i > 0 {
			config += "ConnectTo = " + tr.hosts[i-1].Name + "\n"
		}
		tr.WriteFile(tr.Path(h.Name, "tinc.conf"), config)
		daemon := h.Spawn(*tr.programs["tincd"], "--no-detach", "--config", tr.Path(h.Name), "--pidfile", tr.Path(h.Name, "pid"))
		daemon.AwaitLog("Ready")
		tr.daemons = append(tr.daemons, daemon)
		tr.raise(i, "tinc0", tincMTU)
	}
}
