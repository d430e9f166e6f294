# Builds the addon for each platform and packs everything. A tag such as release-2027-01-15 also publishes.
name: Release

on:
  push:
    tags: ['release-*']
  workflow_dispatch:

permissions:
  contents: read

jobs:
  addon:
    name: Addon for ${{ matrix.platform }}
    runs-on: ${{ matrix.runner }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { platform: linux-x64, runner: ubuntu-24.04 }
          - { platform: linux-arm64, runner: ubuntu-24.04-arm }
          - { platform: darwin-arm64, runner: macos-15 }
          - { platform: darwin-x64, runner: macos-15-intel }
          - { platform: win32-x64, runner: windows-2022 }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: rustup toolchain install stable --profile minimal --no-self-update
      - run: node scripts/setup.mjs
      - run: cargo test --quiet --locked
        working-directory: packages/kernels/native
      # The set-up would overwrite this build, so no later step may run it.
      - name: Rebuild for glibc 2.28
        if: runner.os == 'Linux'
        run: |
          python3 -m venv "$RUNNER_TEMP/zig"
          "$RUNNER_TEMP/zig/bin/pip" install cargo-zigbuild==0.24.1 ziglang==0.17.1
          PATH="$RUNNER_TEMP/zig/bin:$PATH" node packages/kernels/scripts/build-native.mjs --portable
      - run: npx vitest run packages/kernels test/backends.slow.test.ts
      - uses: actions/upload-artifact@v4
        with:
          name: addon-${{ matrix.platform }}
          path: packages/kernels/privgrad.${{ matrix.platform }}.node
          if-no-files-found: error

  pack:
    needs: addon
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: bash .ci/run
        env:
          PRIVGRAD_TEST_REINSTALLS: 1
      # After the set-up, so that the Linux addon from above replaces the one built here.
      - uses: actions/download-artifact@v4
        with:
          pattern: addon-*
          merge-multiple: true
          path: packages/kernels
      - run: node packages/kernels/scripts/check-glibc.mjs packages/kernels/privgrad.linux-*.node
      - run: node scripts/pack.mjs out/packages
      - uses: actions/upload-artifact@v4
        with:
          name: tarballs
          path: out/packages

  publish:
    if: github.ref_type == 'tag'
    needs: pack
    runs-on: ubuntu-24.04
    environment: npm
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - uses: actions/download-artifact@v4
        with:
          name: tarballs
          path: out/packages
      - name: Publish
        env:
          NPM_TOKEN: ${{ secrets.NPM_TOKEN }}
        run: |
          registry=$(npm config get registry)
          npm config set "${registry#*:}:_authToken" "$NPM_TOKEN"
          node scripts/publish.mjs out/packages
