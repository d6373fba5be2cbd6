#!/usr/bin/env bash
# Moves the lock files to the newest Effect 4, and the newest @effect packages for it. It installs nothing.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)

for folder in "$root" "$root/integration"; do
  cd "$folder"
  mapfile -t names < <(grep -oP '(?<="node_modules/)(effect|@effect/[^/"]+)(?=")' package-lock.json)
  npm update --package-lock-only --omit-lockfile-registry-resolved "${names[@]}"
  npm ls --package-lock-only "${names[@]}"
done
