# shellcheck shell=bash
# What the benchmark scripts share. A script sources this file, measures each figure several times,
# and prints a Markdown table, which bench/suite/all copies into docs/benchmarks.md. Whether each
# threshold holds goes to standard error.
#
#   table_header
#   for _ in $(seq "$repeats"); do
#       record speed "$(ratio "$(ours)" "$(theirs)")"
#   done
#   row "our speed over theirs" ">=" 0.85 speed
#
# REPEATS sets how often (5), TMPDIR the drive (/var/tmp), and BUILD the build folder (build).
# A script that takes a FOLDER of traces uses $WEIR_TEST_DATA/traces when it is given none.

# A script may reach this file through several others, and must get only one scratch folder.
! declare -F record_each >/dev/null || return 0

set -euo pipefail
shopt -s inherit_errexit
export LC_ALL=C

root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
build=${BUILD:-$root/build}

# shellcheck disable=SC2034 # for the scripts
weir=$build/weir repeats=${REPEATS:-5}

# A folder for the script's files, removed when it ends.
scratch=$(mktemp -d -p "${TMPDIR:-/var/tmp}" weir-targets-XXXXXX)
trap 'rm -rf "$scratch"' EXIT
mkdir "$scratch/samples"

die() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# calculate EXPRESSION: prints the value of an awk expression.
calculate() {
    awk "BEGIN { printf \"%.12g\\n\", ($1) }"
}

# ratio A B
ratio() {
    calculate "($1) / ($2)"
}

# record NAME VALUE: adds one sample of a figure. It works from a subshell too.
record() {
    [[ $2 =~ ^-?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?$ ]] || die "$1 measured \"$2\", which is no number"
    echo "$2" >>"$scratch/samples/$1"
}

# record_each PREFIX: records each line "NAME VALUE" of standard input, with PREFIX before NAME.
record_each() {
    local name value
    while read -r name value; do
        record "$1$name" "$value"
    done
}

# last NAME: its latest sample.
last() {
    tail -n 1 "$scratch/samples/$1"
}

# median NAME
median() {
    sort -g "$scratch/samples/$1" | awk '
        { sample[NR] = $1 }
        END { printf "%.12g\n", (sample[int((NR + 1) / 2)] + sample[int(NR / 2) + 1]) / 2 }'
}

# rounded VALUE: four significant digits, or a whole number with separators from 1,000 up.
rounded() {
    awk -v value="$1" 'BEGIN { printf (value >= 1000 ? "%.0f\n" : "%.4g\n"), value }' |
        sed -E ':more; s/^([0-9]+)([0-9]{3})/\1,\2/; t more'
}

# spread NAME [UNIT]: "median UNIT (min-max)", or just the value if all samples show the same.
spread() {
    local middle lowest highest
    middle=$(rounded "$(median "$1")")${2:+ $2}
    lowest=$(rounded "$(sort -g "$scratch/samples/$1" | sed -n 1p)")
    highest=$(rounded "$(sort -g "$scratch/samples/$1" | tail -n 1)")

    if [[ $lowest == "$highest" ]]; then
        echo "$middle"
    else
        echo "$middle ($lowest-$highest)"
    fi
}

table_header() {
    echo "| what | median (min-max) |"
    echo "|---|---|"
}

# context_row WHAT NAME [UNIT]: a row of the table, for a figure that has no threshold.
context_row() {
    local measured
    measured=$(spread "$2" "${3:-}")
    echo "| $1 | $measured |"
}

# check WHAT <=|>=|== THRESHOLD NAME [UNIT]: says on standard error whether the median is within
# the threshold.
check() {
    local measured middle verdict=holds
    measured=$(spread "$4" "${5:-}")
    middle=$(median "$4")

    [[ $(calculate "$middle $2 $3") == 1 ]] || verdict=FAILS
    echo "$verdict: $1: $measured $2 $(rounded "$3")${5:+ $5}" >&2
}

# row WHAT <=|>=|== THRESHOLD NAME [UNIT]: a row of the table, and its check.
row() {
    context_row "$1" "$4" "${5:-}"
    check "$@"
}

# detail WHAT NAME [UNIT]: a figure for whoever runs the script, which stays out of the table.
detail() {
    context_row "$@" >&2
}

# footprint TRACE.csv.zst [REQUESTS]: the bytes of the values of the trace's distinct keys.
footprint() {
    zstd -dc <"$1" | awk -F, -v requests="${2:-0}" '
        requests && NR > requests + 1 { next }
        NR == 1 { for (i = 1; i <= NF; i++) column[$i] = i; next }
        !seen[$column["key"]]++ { bytes += ("size" in column) ? $column["size"] : 4096 }
        END { printf "%.0f\n", bytes }'
}
