#!/bin/sh
# numba ignores a cache that it cannot write to, and the image's own files may be read-only.
set -eu
if ! { mkdir -p "$NUMBA_CACHE_DIR" && cp -R "$SHIFTWATCH_KERNELS/." "$NUMBA_CACHE_DIR"; }; then
    echo "shiftwatch: cannot write to $NUMBA_CACHE_DIR, so this start is slow; mount a tmpfs there" >&2
fi
exec shiftwatch "$@"
