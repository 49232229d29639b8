# "make help" lists the targets.

# Tools are run at a fixed version, and stay out of go.mod, which plugin authors inherit.
LINT_VERSION = 2.12.2
GOLANGCI_LINT ?= go run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$(LINT_VERSION)
NFPM ?= go run github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0

# The nearest tag, or else a version that sorts before every release.
VERSION ?= $(or $(patsubst v%,%,$(shell git describe --tags --match 'v[0-9]*' 2>/dev/null)),\
	$(shell TZ=UTC git log -1 --date=format-local:%Y%m%d%H%M%S --format=0.0.0+%cd.g%h 2>/dev/null),0.0.0)
ARCHITECTURES ?= amd64 arm64 armv7 mips mipsle
# Go's settings for an architecture, where GOARCH alone will not do. Most MIPS routers have no FPU.
TARGET_armv7 = GOARCH=arm GOARM=7
TARGET_mips = GOARCH=mips GOMIPS=softfloat
TARGET_mipsle = GOARCH=mipsle GOMIPS=softfloat
# Debian's names for those that get a package.
DEBIAN_amd64 = amd64
DEBIAN_arm64 = arm64
DEBIAN_armv7 = armhf
# A count, since at the end of a duration Go's fuzzer may report its own deadline as a failure.
FUZZTIME ?= 50000x
# For "make recovery": how often to run each case, and which, as in ONLY=failover/gossip.
# For "make scale", ONLY is a strategy.
RUNS ?= 3
ONLY ?=

# The race detector needs a C compiler everywhere but on macOS.
RACE = $(if $(filter 1 darwin,$(shell go env CGO_ENABLED GOOS)),-race,\
	$(warning no C compiler was found, so the tests run without the race detector))
# This nearly halves the time to compile code that is not to be run.
UNOPTIMISED = -gcflags 'all=-N -l -dwarf=false'
# These packages play hours of virtual time, which the race detector slows tenfold. So "make test" runs
# them without it, and then only their random faults (the Sweep tests) with it.
SCENARIOS = /vlab/(scenarios|reallinks|multipath|prediction|policy|scale)$$
# gRPC's tracing page is never served, but its templates keep the linker from dropping any method.
LEAN = -tags=grpcnotrace
RELEASE_BUILD = CGO_ENABLED=0 go build $(LEAN) -trimpath -ldflags '-s -w -X main.release=$(VERSION)'
E2E = ./cmd/plait/internal/e2e
# What runs as 386: the forwarding path and all that faces the kernel, then real daemons.
QUICK = /(transport|offload|dataplane|actor|netif|resolved|measure|liveness|routing|sim)(/|$$)
QUICK_E2E = TrafficCrossesTwoRelays/mixed|TheRecipeFor(ASubnet|AnExit|WireGuard)|CurlWorks|HasAPathOverEachUplink|KilledPlugin
COMPAT = ./cmd/plait/internal/compat
FIRST_RELEASE = $(shell sed -n 's/^const FirstRelease = "\(.*\)"/\1/p' cmd/plait/internal/lab/release.go)

.PHONY: build test test-386 compat compat-modules lint cross sweep storm scale recovery bench fuzz generate dist dist-test clean help

build: ## build bin/plait
	go build $(LEAN) -o bin/ ./cmd/plait

test: ## run all tests with the race detector; those that need root or a tool skip without it
	go test $(strip $(RACE)) $$(go list ./... | grep -v -E '$(SCENARIOS)')
	go test $$(go list ./... | grep -E '$(SCENARIOS)')
	go test $(strip $(RACE)) -run Sweep $$(go list ./... | grep -E '$(SCENARIOS)')

test-386: export GOARCH = 386
test-386: export CGO_ENABLED = 0
test-386: ## run the quick tests, and a few with real daemons, as 32-bit programs
	go test $$(go list ./... | grep -E '$(QUICK)')
	go test -run '$(QUICK_E2E)' $(E2E)

compat: compat-modules ## test against the first release, which is built from the git history (root)
	CI=true go test -count 1 $(COMPAT)

compat-modules: ## fetch the modules of the first release and of apidiff, which those tests need
	go mod download -C $(COMPAT)/testdata/apidiff
	set -e; dir=$$(mktemp -d); trap 'rm -rf "$$dir"' EXIT; \
		for file in go.mod go.sum; do git show $(FIRST_RELEASE):$$file >"$$dir/$$file"; done; \
		go mod download -C "$$dir"

lint: ## run the linters and check the formatting
	$(GOLANGCI_LINT) run --allow-parallel-runners

cross: ## check that all compiles for macOS and Windows
	CGO_ENABLED=0 GOOS=darwin GOARCH=arm64 go build $(UNOPTIMISED) ./...
	CGO_ENABLED=0 GOOS=windows GOARCH=amd64 go build $(UNOPTIMISED) ./...

sweep: ## simulate every strategy and scenario at full size, also on the files in PLAIT_TOPOLOGIES, and play 1,000 schedules of faults
	PLAIT_SWEEP=full go test -timeout 3h ./strategies/...
	PLAIT_SWEEP=full go test -timeout 3h -run Sweep $$(go list ./... | grep -v '/plait/strategies')

storm: ## restart and freeze 100 real daemons (root)
	PLAIT_STORM=full CI=true go test -count 1 -timeout 30m -v -run Storm $(E2E)

scale: ## print a node's costs among 10, 100 and 1,000 in virtual time, and storm 250 real daemons (root, 14 GB)
	PLAIT_SCALE=full GOMEMLIMIT=13GiB go test -count 1 -timeout 2h -v -run 'Growth/$(ONLY)' ./core/internal/vlab/scale
	PLAIT_STORM=250 CI=true go test -count 1 -timeout 1h -v -run Storm $(E2E)

recovery: ## print how long failover, roaming and the like take, and the cost of an idle link (root)
	CI=true go test -timeout 1h -run '^$$' -bench 'Recovery/$(ONLY)' -benchtime $(RUNS)x $(E2E)

bench: ## compare with other VPNs (root); see "make bench BENCHFLAGS=-help"
	@CGO_ENABLED=0 GOFLAGS="$$(go env GOFLAGS) $(LEAN)" go run ./cmd/plait/internal/bench $(BENCHFLAGS)

fuzz: ## run each fuzz target for FUZZTIME
	@set -e; grep -r --include '*_test.go' -o '^func Fuzz[A-Za-z0-9_]*' . | while IFS=': ' read -r file _ target; do \
		echo "$$target in $${file%/*}"; \
		go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) "$${file%/*}"; \
	done

generate: ## regenerate the protobuf code (protoc)
	GOBIN="$(CURDIR)/bin" go install google.golang.org/protobuf/cmd/protoc-gen-go
	GOBIN="$(CURDIR)/bin" go install google.golang.org/grpc/cmd/protoc-gen-go-grpc@v1.6.2
	PATH="$(CURDIR)/bin:$$PATH" go generate ./...

dist: ## put static Linux binaries, .debs, man pages and completions in dist/
	rm -rf dist
	mkdir -p dist/completions
	$(RELEASE_BUILD) -o dist/plait ./cmd/plait
	dist/plait manual dist/man
	gzip -9n dist/man/*
	set -e; for shell in bash zsh fish; do dist/plait completion $$shell >dist/completions/plait.$$shell; done
	rm dist/plait
	configs/debian/changelog.sh $(VERSION) dist/debian
	$(MAKE) --no-print-directory $(ARCHITECTURES:%=dist/plait-linux-%)
	cd dist && sha256sum plait* >SHA256SUMS

# One architecture's part of "make dist".
dist/plait-linux-%:
	GOOS=linux $(or $(TARGET_$*),GOARCH=$*) $(RELEASE_BUILD) -o $@ ./cmd/plait
	$(if $(DEBIAN_$*),ARCH=$* DEBIAN_ARCH=$(DEBIAN_$*) VERSION=$(VERSION) \
		$(NFPM) package --config configs/debian/nfpm.yaml --packager deb --target dist)

dist-test: dist ## try the .deb under systemd, and run the demo under qemu-user and from "go install" (root)
	PLAIT_DIST="$(CURDIR)/dist" go test -count 1 -timeout 30m -v -run Install $(E2E)

clean: ## remove bin/ and dist/
	rm -rf bin dist

help: ## list the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-15s %s\n", $$1, $$2 }' Makefile
