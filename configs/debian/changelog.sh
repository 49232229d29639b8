#!/bin/sh
# Usage: changelog.sh VERSION FOLDER
# Writes the package's changelog. Debian takes a version with a hyphen for one of its
# own revisions, and wants another name for the file then.
set -e
case $1 in
*-*) file=changelog.Debian.gz ;;
*) file=changelog.gz ;;
esac
mkdir -p "$2"
gzip -9n >"$2/$file" <<END
plait ($1) unstable; urgency=medium

  * Version $1. The git history lists its changes.

 -- The Plait project <>  $(date -uR -d "$(git log -1 --format=%cD 2>/dev/null || echo now)")
END
