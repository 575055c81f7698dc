#!/usr/bin/env bash
# Run a command with Quarto on the path, installing it from conda-forge if need be.
set -euo pipefail
home="$(cd "$(dirname "$0")/.." && pwd)/build/quarto"
command -v quarto > /dev/null && exec "$@"
if ! command -v micromamba > /dev/null; then
  echo "This needs Quarto 1.9 or later: install it from https://quarto.org/docs/get-started/." >&2
  exit 1
fi
[ -x "$home/bin/quarto" ] || micromamba create --yes --quiet --prefix "$home" -c conda-forge "quarto>=1.9"
exec micromamba run --prefix "$home" "$@"
