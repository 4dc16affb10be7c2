# Builds and runs C and C++ programs against an installed libtally. Sourced by the test scripts.
#
# A program passes if it exits with 0. Comments at the start of a line in its source adjust that:
#   // pkg-config: gobject-2.0     packages that it needs; only test-system runs it
#   // flags: -DNAME -lm           more compiler and linker arguments
#   // launcher: mpiexec -n 2      what to start it with
#   // valgrind: no, REASON        leave it out of the valgrind run
#   // emulator: no, REASON        leave it out under an emulator
#
# TALLY_TEST_RUNNER, if set, is the emulator that starts each program.

source "$(dirname "${BASH_SOURCE[0]}")/paths.sh"

CC=${CC:-cc} CXX=${CXX:-c++}
warnings=(-Wall -Wextra -Werror -pedantic)
read -ra runner <<<"${TALLY_TEST_RUNNER-}"
passed=0 failed=0
profile=(--debug)
filters=()

# Prints the comment at the top of the script, and exits.
show_help() {
    sed -n '2,/^[^#]/s/^# \?//p' "$0"
    exit
}

# parse_arguments "$@"
parse_arguments() {
    for argument; do
        case $argument in
        --release) profile=() ;;
        -h | --help) show_help ;;
        -*) echo "unknown option '$argument'; try --help" >&2 && exit 2 ;;
        *) filters+=("$argument") ;;
        esac
    done
}

# selected NAME: whether the command line asks for it.
selected() {
    ((${#filters[@]})) || return 0
    for filter in "${filters[@]}"; do [[ $1 != *"$filter"* ]] || return 0; done
    return 1
}

# stage NAME [INSTALL_ARGUMENT..]: installs a build in the target folder, and sets $prefix and $out.
stage() {
    prefix=$target/capi/$1 out=$target/capi/$1/programs
    rm -rf "$prefix/include"
    DESTDIR='' "$capi/install" --prefix "$prefix" "${profile[@]}" "${@:2}" >/dev/null
    mkdir -p "$out"
}

# directive FILE KEY
directive() { sed -n "s|^// $2: ||p" "$1"; }

# compiler FILE ARGUMENT..: runs the compiler for that file's language.
compiler() {
    case $1 in
    *.cpp | *.hpp) $CXX -std=c++17 "${warnings[@]}" "${@:2}" ;;
    *) $CC -std=c11 "${warnings[@]}" "${@:2}" ;;
    esac
}

# link_arguments shared|static: sets $link.
link_arguments() {
    case $1 in
    shared) link=(-L"$prefix/lib" -ltally -Wl,-rpath,"$prefix/lib") ;;
    static) link=("$prefix/lib/libtally.a" "${system_libraries[@]}") ;;
    esac
}

# run_program FILE "LINKAGE.." [WRAPPER..]: compiles it once, then links and runs it each way.
# shellcheck disable=SC2046,SC2086
run_program() {
    local file=$1 program packages cflags='' libs='' linkage link
    program=$out/$(basename "$(dirname "$file")")-$(basename "$file" | tr . -)
    packages=$(directive "$file" pkg-config)
    if [[ -n $packages ]]; then
        cflags=$(pkg-config --cflags $packages | sed 's/\(^\| \)-I/ -isystem /g') || return
        libs=$(pkg-config --libs $packages) || return
    fi
    cflags+=" $(grep -o -- '-D[A-Z_]*' "$prefix/lib/pkgconfig/tally.pc")"
    compiler "$file" -g -O1 -pthread -I"$prefix/include/tally" -I"$capi/tests/c" $cflags \
        $(directive "$file" flags) -c "$file" -o "$program.o" || return
    for linkage in $2; do
        echo "with the $linkage library:"
        link_arguments $linkage
        compiler "$file" -pthread "$program.o" "${link[@]}" $libs $(directive "$file" flags) \
            -o "$program-$linkage" || return
        timeout 300 $(directive "$file" launcher) "${runner[@]}" "${@:3}" "$program-$linkage" || return
    done
}

# unload shared|static [WRAPPER..]: closes a plugin with that library before a thread exits.
unload() {
    local sources=$capi/tests/unload includes=(-I"$prefix/include/tally" -I"$capi/tests/c") link
    link_arguments "$1"
    compiler .c "${includes[@]}" -fPIC -shared "$sources/plugin.c" "${link[@]}" -o "$out/plugin-$1.so" &&
        compiler .c "${includes[@]}" -pthread "$sources/host.c" -ldl -o "$out/host" &&
        timeout 300 "${runner[@]}" "${@:2}" "$out/host" "$out/plugin-$1.so"
}

# late shared|static: opens many plugins with that library, after threads have started.
late() {
    local sources=$capi/tests/unload includes=(-I"$prefix/include/tally" -I"$capi/tests/c") link copy
    link_arguments "$1"
    compiler .c "${includes[@]}" -fPIC -shared -s "$sources/plugin.c" "${link[@]}" -o "$out/late-0.so" &&
        compiler .c "${includes[@]}" -pthread "$sources/late.c" -ldl -o "$out/late" || return
    for copy in {1..7}; do cp "$out/late-0.so" "$out/late-$copy.so" || return; done
    # With no room in glibc's reserve of static thread-local storage, with the usual, and with plenty.
    for reserve in 0 512 200000; do
        GLIBC_TUNABLES=glibc.rtld.optional_static_tls=$reserve \
            timeout 300 "${runner[@]}" "$out/late" "$out"/late-?.so || return
    done
}

# check NAME COMMAND..: one test. Its output is shown only if it fails.
check() {
    selected "$1" || return 0
    local output
    if output=$("${@:2}" 2>&1 </dev/null); then
        echo "test $1 ... ok"
        passed=$((passed + 1))
    else
        printf 'test %s ... FAILED (exit status %s)\n%s\n' "$1" $? "$output"
        failed=$((failed + 1))
    fi
}

# programs: sets $plain and $packaged to the tests and examples without and with a pkg-config line.
programs() {
    local file
    plain=() packaged=()
    for file in "$capi"/{tests/c,examples}/*.{c,cpp}; do
        [[ -e $file ]] || continue
        if [[ -z $(directive "$file" pkg-config) ]]; then plain+=("$file"); else packaged+=("$file"); fi
    done
}

finish() {
    echo "capi: $passed passed, $failed failed"
    ((failed == 0 && passed > 0))
}
