name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.10", resolution: lowest-direct }
          - { python: "3.10", resolution: highest }
          - { python: "3.13", resolution: highest }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: .ci/run
        if: matrix.resolution == 'highest'
      - run: bash tests/run.sh
        if: matrix.resolution != 'highest'
        env:
          UV_RESOLUTION: ${{ matrix.resolution }}
