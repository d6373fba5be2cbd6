#!/usr/bin/env bash
# Installs Reprise into empty projects, as users do: from the two tarballs, and from git (the last commit).
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$root"

npm run -s build
npm pack --silent --workspaces --pack-destination "$work"

# Only this script needs these two, so they are not in every contributor's install.
npm install --loglevel=error --ignore-scripts --prefix "$work/tools" publint@0.3.25 @arethetypeswrong/cli@0.18.5
tools=$work/tools/node_modules/.bin
for tarball in "$work"/*.tgz; do
  "$tools/publint" run --strict "$tarball"
  "$tools/attw" --profile esm-only --format ascii "$tarball"
done

effect=$(node -p 'require("effect/package.json").version')

options=(--strict --skipLibCheck --module nodenext --target es2022 --lib esnext,dom)

# A library's declarations may name our entry points, and nothing behind them.
check_declarations() {
  rm -rf declared
  node_modules/.bin/tsc "${options[@]}" --declaration --emitDeclarationOnly --outDir declared library.ts
  declared=$(cat declared/library.d.ts)
  if grep -E 'node_modules|/internal|/dist/|/src/|@reprise/schedules|\bany\b' <<<"$declared"; then
    echo "A consumer's declarations name our internals, or have lost a type" >&2
    exit 1
  fi
}

# The whole manual is installed, and its links work there. An install from git has schedules inside core.
check_manual() {
  for name in README.md CONTRIBUTING.md LICENSE docs examples; do
    diff <(cd "$root" && git ls-files "$name" | sort) <(cd node_modules/@reprise/core && find "$name" -type f | sort)
  done
  schedules=$(find node_modules -type d -path '*/@reprise/schedules')
  node "$root/scripts/check-links.ts" node_modules/@reprise/core "$schedules"
}

try_install() {
  mkdir "$work/$1" && cd "$work/$1" && shift
  echo '{ "type": "module", "private": true }' >package.json
  npm install --loglevel=error --allow-git=root "effect@$effect" expect-type "$@"
  copies=$(find node_modules -path '*/effect/package.json' -not -path '*/@*/effect/*' | wc -l)
  [ "$copies" -eq 1 ] || { echo "Expected one copy of effect, found $copies" >&2; exit 1; }
  check_manual
  cp "$root"/scripts/{consumer,library}.ts .
  for file in "$root"/packages/core/test/types/*.ts; do
    sed 's/from "vitest"/from "expect-type"/' "$file" >"$(basename "$file")"
  done
  for typescript in 5.9 7; do
    npm install --loglevel=error --allow-git=root "typescript@$typescript"
    node_modules/.bin/tsc --version
    node_modules/.bin/tsc --noEmit "${options[@]}" ./*.ts
    check_declarations
  done
  node consumer.ts
}

try_install tarballs "$work"/*.tgz
try_install git "git+file://$root"
