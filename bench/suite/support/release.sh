# shellcheck shell=bash
# For scripts that compare this version with the last release in one run. It builds the release from
# the git history, unless RELEASE_BUILD names a folder where it is built already.
# shellcheck source=bench/suite/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../lib.sh"

release_commit=e42110d959e15dcdb2a294e218de9e5a49d22f6d
release_build=${RELEASE_BUILD:-$build/release/build}

if [[ ! -e $release_build/weir ]]; then
    mkdir -p "$build/release"
    git -C "$root" archive "$release_commit" | tar -x -C "$build/release"
    cmake -S "$build/release" -B "$release_build" -DWEIR_BUILD_TESTS=OFF >/dev/null
    cmake --build "$release_build" --parallel "$(nproc)" --target weir weir_shared >/dev/null
fi

# compile_for_both NAME: builds bench/suite/NAME.c, which may use only weir.h of the library.
compile_for_both() {
    cc -O2 -D_GNU_SOURCE -I"$root" "$root/bench/suite/$1.c" "$root/tests/support/cache.c" \
        -L"$build" -lweir -lm -pthread -o "$scratch/$1"
}

# on_this NAME ARGUMENT... and on_release NAME ARGUMENT...: run that program on either library.
on_this() {
    rm -f "$scratch"/device*
    LD_LIBRARY_PATH=$build "$scratch/$1" "${@:2}"
}

on_release() {
    rm -f "$scratch"/device*
    LD_LIBRARY_PATH=$release_build "$scratch/$1" "${@:2}"
}

# compare LABEL NAME ARGUMENT...: runs the program on both. For each figure F that it prints, this
# records LABEL-new-F, LABEL-old-F and their ratio LABEL-F.
compare() {
    local name value
    on_release "${@:2}" | record_each "$1-old-"
    on_this "${@:2}" >"$scratch/figures"
    while read -r name value; do
        record "$1-new-$name" "$value"
        record "$1-$name" "$(ratio "$value" "$(last "$1-old-$name") + 1e-12")"
    done <"$scratch/figures"
}
