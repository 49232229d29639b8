package web

import (
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// policy lets the page load only its own files, and makes the browser refuse
// to parse any string as markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// guard passes on only requests that read, and that are addressed to this node.
func guard(listenAddress string, next http.Handler) http.HandlerFunc {
	listening := hostOf(listenAddress)
	return func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "no-store")
		switch {
		case !ownHost(hostOf(r.Host), listening):
			http.Error(w, "the Host header names another site; use the address in admin.http, or localhost", http.StatusForbidden)
		case r.Method != http.MethodGet && r.Method != http.MethodHead:
			h.Set("Allow", "GET, HEAD")
			http.Error(w, "this server is read-only", http.StatusMethodNotAllowed)
		default:
			next.ServeHTTP(w, r)
		}
	}
}

// hostOf leaves out the port, which a tunnel may change.
func hostOf(address string) string {
	return strings.TrimSuffix(strings.ToLower((&url.URL{Host: address}).Hostname()), ".")
}

// ownHost stops DNS rebinding, where another site points its name at this node
// so that its scripts may read the answers. An address cannot be rebound, so a
// server that listens on all of them answers to any.
func ownHost(host, listening string) bool {
	address, err := netip.ParseAddr(host)
	if err != nil {
		return host == "localhost" || host != "" && host == listening
	}
	own, _ := netip.ParseAddr(listening)
	return address.IsLoopback() || address == own || own.IsUnspecified() || listening == ""
}

// sameOrigin keeps other sites from making a visitor's browser set work going.
func sameOrigin(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		switch r.Header.Get("Sec-Fetch-Site") {
		case "", "none", "same-origin":
			next.ServeHTTP(w, r)
		default:
			http.Error(w, "only the node's own page may ask this", http.StatusForbidden)
		}
	}
}

// ownPageOrScript is sameOrigin for a request that sets the node to work. A browser
// sends Sec-Fetch-Site only to loopback or over TLS, and a page can hide its Referer.
// But it cannot hide the browser's engine, nor add a header without asking this
// server first, which never agrees. Scripts need no header.
func ownPageOrScript(next http.Handler) http.HandlerFunc {
	return sameOrigin(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := r.Header
		fromBrowser := strings.Contains(r.UserAgent(), "Gecko") || h.Get("Origin") != "" || r.Referer() != ""
		if fromBrowser && h.Get("Sec-Fetch-Site") == "" && h.Get("X-Requested-With") != "plait" {
			http.Error(w, `only the node's own page may ask this; a script that looks like a browser must send "X-Requested-With: plait"`, http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	}))
}

// fromLoopback reports whether a client is on this machine. One that a proxy says it forwards is not.
func fromLoopback(r *http.Request) bool {
	forwarded := slices.ContainsFunc([]string{"Forwarded", "X-Forwarded-For", "X-Real-Ip", "Via"}, func(name string) bool { return r.Header.Get(name) != "" })
	client, err := netip.ParseAddrPort(r.RemoteAddr)
	return err == nil && client.Addr().IsLoopback() && !forwarded
}

// limit turns requests away while most are being served.
func limit(most int, next http.Handler) http.HandlerFunc {
	slots := make(chan struct{}, most)
	return func(w http.ResponseWriter, r *http.Request) {
		select {
		case slots <- struct{}{}:
			defer func() { <-slots }()
			next.ServeHTTP(w, r)
		default:
			w.Header().Set("Retry-After", "1")
			http.Error(w, "too many requests at once; try again", http.StatusTooManyRequests)
		}
	}
}
