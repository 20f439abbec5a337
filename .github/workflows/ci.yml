name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install --prefer-binary ".[test]"
      - name: The main job, in a folder with a letter beyond ASCII
        shell: pwsh
        run: |
          $PSNativeCommandUseErrorActionPreference = $true
          $folder = (New-Item -ItemType Directory (Join-Path $env:RUNNER_TEMP "M`u{fc}ller")).FullName
          popstep run germany-2000 -o "$folder/germany.nc" --report
          popstep verify "$folder/germany.nc"
          popstep export "$folder/germany.nc" -o "$folder/germany.xlsx" --year 2050
      - run: python -m pytest -n 2
      - name: The random cases in the checked mode
        if: runner.os == 'Linux'
        run: .ci/checked

  lint:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install ".[dask,lint]"
      - run: ruff check . && ruff format --check . && mypy && lint-imports

  main-job:
    strategy:
      fail-fast: false
      matrix:
        versions: [lowest, newest]
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install uv
      - run: .ci/main-job ${{ matrix.versions }}
