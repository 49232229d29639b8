# The Debian package. "make dist" sets ARCH, DEBIAN_ARCH and VERSION, and builds what is in dist/.
name: plait
arch: ${DEBIAN_ARCH}
version: ${VERSION}
version_schema: none
section: net
priority: optional
maintainer: The Plait project
homepage: https://github.com/plait-mesh/plait
description: |
  encrypted mesh VPN with pluggable routing
  Plait joins machines into one private network, and relays between those that
  cannot reach each other. Its routing strategy can be changed under traffic.
contents:
  - src: dist/plait-linux-${ARCH}
    dst: /usr/bin/plait
    expand: true
    file_info: {mode: 0755}
  - dst: /etc/plait
    type: dir
    file_info: {mode: 0755}
  - src: configs/plait.service
    dst: /lib/systemd/system/plait.service
  - src: dist/man/*.1.gz
    dst: /usr/share/man/man1/
  - src: dist/completions/plait.bash
    dst: /usr/share/bash-completion/completions/plait
  - src: dist/completions/plait.zsh
    dst: /usr/share/zsh/vendor-completions/_plait
  - src: dist/completions/plait.fish
    dst: /usr/share/fish/vendor_completions.d/plait.fish
  - src: configs/prometheus/alerts.yml
    dst: /usr/share/plait/alerts.yml
  - src: configs/*.hcl
    dst: /usr/share/doc/plait/examples/
  - src: docs/*.md
    dst: /usr/share/doc/plait/
  - src: docs/strategies/*.md
    dst: /usr/share/doc/plait/strategies/
  - src: dist/debian/changelog*.gz
    dst: /usr/share/doc/plait/
  - src: configs/debian/lintian-overrides
    dst: /usr/share/lintian/overrides/plait
scripts:
  preinstall: configs/debian/preinst
  postinstall: configs/debian/postinst
  preremove: configs/debian/prerm
  postremove: configs/debian/postrm
