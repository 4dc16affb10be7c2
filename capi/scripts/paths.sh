# Where things are. Sourced by every script of the C ABI.

capi=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
target=$(cargo metadata --manifest-path "$capi/Cargo.toml" --no-deps --format-version 1 |
    sed 's/.*"target_directory":"\([^"]*\)".*/\1/')

# What the static library needs.
system_libraries=(-lpthread -ldl -lm)

# exported_symbols SHARED_OBJECT
exported_symbols() {
    "${NM:-nm}" --dynamic --defined-only "$1" | awk '{ print $3 }' | LC_ALL=C sort
}
