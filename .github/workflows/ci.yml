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
      - uses: actions/checkout@v4
      - run: chown -R "$(id -u)" . && .ci/run
