name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:
    inputs:
      newest-effect:
        description: Test with the newest Effect 4, in place of the locked version
        type: boolean
        default: false

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    # .ci/run installs Debian 12's packages, as root. This image supplies npm, and `npm ci` brings the tests' own Node.
    container:
      image: node:24-bookworm
      options: --init --shm-size=1g
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - name: Let the package check clone the checkout, which another user owns
        run: |
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
          git config --global --add safe.directory "$GITHUB_WORKSPACE/.git"
      - if: inputs.newest-effect
        run: bash scripts/update-effect.sh
      - run: .ci/run
