name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    # Debian has Chromium as a package, where Ubuntu has only a snap.
    container: python:${{ matrix.python }}-bookworm
    timeout-minutes: 70
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run

  weekly:
    if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'
    runs-on: ubuntu-latest
    container: python:3.11-bookworm
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        check: [lowest, providers, released, stacks]
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # `.ci/released` reads the docs of the last release.
      - run: git config --global --add safe.directory "$PWD"
      - if: matrix.check == 'released'
        run: pip install -q -e '.[dev]'
      - run: .ci/${{ matrix.check }}
