name: CI

on: [push, pull_request, workflow_call]

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    # The Linux host is built from Debian's kernel and usbipd.
    container:
      image: node:22-bookworm
      options: --init
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      # It installs esptool and actionlint from conda-forge.
      - uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-binary-path: /usr/local/bin/micromamba
          init-shell: none
      - run: chown -R "$(id -u)" . && .ci/run

  # The README's test command, on the other systems that users have.
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 22
      - run: npx -y deno@2.9.6 task test
