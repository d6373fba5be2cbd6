#!/usr/bin/env bash
# Copies the manual into packages/core before it is packed, because npm packs nothing from outside a package's folder.
# Git ignores the copies, as it does dist.
set -euo pipefail
cd "$(dirname "$0")/.."

for name in README.md CONTRIBUTING.md docs examples; do
  rm -rf "packages/core/$name"
  cp -R "$name" packages/core/
done
