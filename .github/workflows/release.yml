# Builds the addon for each platform and packs everything. A version tag also publishes.
name: Release

on:
  push:
    tags: ['v*']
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
          # An old Ubuntu, since the addon needs a glibc as new as the one that it was linked with.
          - { platform: linux-x64, runner: ubuntu-22.04 }
          - { platform: linux-arm64, runner: ubuntu-22.04-arm }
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
      - run: npx vitest run packages/kernels test/backends.test.ts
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
      # After the set-up, so that the Linux addon from above replaces the one built here.
      - uses: actions/download-artifact@v4
        with:
          pattern: addon-*
          merge-multiple: true
          path: packages/kernels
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
      - name: Check the tag against the version
        run: test -f "out/packages/privgrad-${GITHUB_REF_NAME#v}.tgz"
      - name: Publish
        env:
          NPM_TOKEN: ${{ secrets.NPM_TOKEN }}
        run: |
          registry=$(npm config get registry)
          npm config set "${registry#*:}:_authToken" "$NPM_TOKEN"
          node scripts/publish.mjs out/packages
